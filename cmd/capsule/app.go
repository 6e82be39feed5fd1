package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// version is that of the newest section of CHANGELOG.md.
const version = "0.1.0"

// A session is one run of the program.
type session struct {
	*console
	stdin io.Reader
	flags *cli.Context
	// inputs are the files that have been read, which no output may replace.
	inputs     []input
	opened     []io.Closer
	passphrase *passphrase // from --passphrase-file, once it is read
}

type input struct {
	path   string
	info   fs.FileInfo
	secret bool
}

// A command is one verb. Help, parsing and shell completion all come from it.
type command struct {
	name, arguments string
	summary, detail string
	least, most     int // arguments; most is -1 for any number
	options         []option
	run             func(s *session, args []string) error
}

func commands() []command {
	return []command{
		sealCommand(), verifyCommand(), extractCommand(), inspectCommand(), lsCommand(),
		catCommand(), chainCommand(), keygenCommand(), keyCommand(), completionCommand(),
	}
}

const appHelp = `capsule seals files into one signed, optionally encrypted ZIP, and verifies it.

Usage:
  capsule COMMAND [FLAG...] [ARGUMENT...]

Commands:{{range .VisibleCommands}}
  {{.Name}}{{"\t"}}{{.Usage}}{{end}}

Examples:
  capsule seal case42 --recipient self
  capsule verify case42.capsule
  capsule extract case42.capsule out

Exit codes:
  0  done; for a check, valid and signed as required
  1  invalid, unsupported, not for this key, or not signed as required
  2  usage, I/O, or an unusable key
  3  sealed with omissions, under --keep-going

Run "capsule COMMAND --help" for a command's flags, "capsule --version" for the version.
`

func (s *session) dispatch(args []string) error {
	app := &cli.App{
		Name: "capsule", Version: version, CustomAppHelpTemplate: appHelp, HideHelpCommand: true,
		Writer: s.out, ErrWriter: s.stderr,
		DisableSliceFlagSeparator: true, // paths and keys may hold commas
		ExitErrHandler:            func(*cli.Context, error) {},
		OnUsageError:              func(_ *cli.Context, err error, _ bool) error { return err },
	}
	all := commands()
	for _, c := range all {
		app.Commands = append(app.Commands, s.cliCommand(c))
	}
	if len(args) < 2 {
		return withHint(errors.New("no command was given"), `run "capsule --help" for the commands`)
	}
	verb, rest := args[1], args[2:]
	if verb == "help" && len(rest) > 0 {
		verb, rest = rest[0], []string{"--help"}
	}
	switch i := slices.IndexFunc(all, func(c command) bool { return c.name == verb }); {
	case i >= 0:
		normal, err := all[i].normalise(rest)
		if err != nil {
			return all[i].usageError(err)
		}
		return app.Run(append([]string{app.Name, verb}, normal...))
	case verb == "help" || verb == "-h" || verb == "--help":
		return app.Run([]string{app.Name, "--help"})
	case verb == "version" || verb == "-V" || verb == "--version":
		s.printf("capsule %s%s\n", version, revision())
		return nil
	case strings.HasPrefix(verb, "-"):
		return withHint(errors.New("flags go after the command"), `run "capsule --help" for the commands`)
	}
	return withHint(fmt.Errorf("there is no command %s", quoteArgument(verb)), `run "capsule --help" for the commands`)
}

// revision names the commit that was built, if that is known.
func revision() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				return fmt.Sprintf(" (%.12s)", setting.Value)
			}
		}
	}
	return ""
}

func (s *session) cliCommand(c command) *cli.Command {
	cmd := &cli.Command{
		Name: c.name, Usage: c.summary, Description: c.help(), CustomHelpTemplate: "{{.Description}}",
		HideHelpCommand: true, // or a file named "help" or "h" would be taken for it, and pass unchecked
		OnUsageError:    func(_ *cli.Context, err error, _ bool) error { return c.usageError(err) },
		Action: func(flags *cli.Context) error {
			args := flags.Args().Slice()
			switch {
			case len(args) < c.least, c.most >= 0 && len(args) > c.most:
				return c.usageError(fmt.Errorf("the usage is: capsule %s %s", c.name, c.arguments))
			case slices.Contains(args, ""):
				return c.usageError(errors.New("an argument is empty"))
			}
			s.flags, s.quiet = flags, flags.Bool(quietOption.name)
			return c.run(s, args)
		},
	}
	for _, o := range c.options {
		cmd.Flags = append(cmd.Flags, o.cliFlag())
	}
	return cmd
}

func (c command) usageError(err error) error {
	return withHint(err, `run "capsule %s --help"`, c.name)
}

func (c command) help() string {
	var b strings.Builder
	fmt.Fprintf(&b, "Usage:\n  capsule %s %s\n\n%s\n\nFlags:\n", c.name, c.arguments, c.detail)
	for _, o := range c.allOptions() {
		fmt.Fprintf(&b, "  %s\t%s\n", o.synopsis(), o.usage)
	}
	return b.String()
}
