// Package cli turns a tree of commands into a command line: parsing, help, the manual page and
// shell completion. urfave/cli stores the flags in their fields and lays out the help.
package cli

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"example.com/capsule/cmd/capsule/internal/ui"
)

// A Command is one verb, or a group of them.
type Command struct {
	Name    string
	Summary string // one line, for the list of commands
	Detail  string // paragraphs, for the command's own help

	// Arguments is how help shows them, such as "FILE DIR [PATH...]".
	Arguments        string
	MinArgs, MaxArgs int
	// ArgWords lists the possible arguments for shell completion, if they are not files.
	ArgWords []string
	// FileArgs says that the arguments are any number of files, which may have wildcards on Windows.
	FileArgs bool
	// ForwardsArgs says that all arguments but the first are another program's, and may be empty.
	ForwardsArgs bool

	Flags []Flag
	// Run is called once the flags are stored in their fields.
	Run func(ctx context.Context, args []string) error

	// Subcommands are the members of a group, which has no Flags and no Run.
	Subcommands []Command

	path []string // the words that lead here from "capsule"
}

// Unlimited as MaxArgs allows any number of arguments.
const Unlimited = math.MaxInt

// ErrArguments is for Run to return. It becomes the usage error for a wrong number of arguments.
var ErrArguments = errors.New("wrong number of arguments")

// A Program is the whole command line.
type Program struct {
	root    Command
	version string
	console *ui.Console
}

// NewProgram returns the program that has the given commands, and "completion" and "man".
func NewProgram(console *ui.Console, version string, commands ...Command) *Program {
	p := &Program{version: version, console: console}
	commands = append(commands, p.completionCommand(), p.manCommand())
	p.root = Command{Subcommands: commands}.withPath(nil)
	return p
}

// Commands returns every command, each group before its members.
func (p *Program) Commands() []Command { return p.root.flatten() }

// Run runs the command that args name. They do not include the program's own name.
func (p *Program) Run(ctx context.Context, args []string) error {
	if len(args) > 0 && slices.Contains([]string{"version", "-V", "--version"}, args[0]) {
		p.console.Printf("capsule %s%s\n", p.version, revision())
		return nil
	}
	c, args, err := p.root.find(args)
	if err != nil {
		return c.usageError(err)
	}
	args, err = c.flagsFirst(args)
	if errors.Is(err, errHelp) {
		c.printHelp(p.console)
		return nil
	} else if err != nil {
		return c.usageError(err)
	}
	return c.app(p.console).RunContext(ctx, append([]string{c.Name}, args...))
}

// find follows the leading words of args down from c, and returns the command that they name with
// the remaining arguments. It stops at a group only if help is asked for, or with an error.
func (c Command) find(args []string) (Command, []string, error) {
	if c.Run != nil {
		return c, args, nil
	}
	if len(args) == 0 {
		return c, nil, errors.New("no command was given")
	}
	word, rest := args[0], args[1:]
	for _, sub := range c.Subcommands {
		if sub.Name == word {
			return sub.find(rest)
		}
	}
	switch {
	case word == "help":
		return c.find(append(slices.Clone(rest), "--help"))
	case word == "-h" || word == "--help":
		return c, args, nil
	case strings.HasPrefix(word, "-"):
		return c, nil, errors.New("flags go after the command")
	}
	err := fmt.Errorf("there is no command %s", ui.QuoteArgument(strings.TrimSpace(c.verb()+" "+word)))
	return c, nil, withSuggestion(err, c.suggestCommand(word))
}

// app returns c as a program of urfave/cli, with the defaults turned off that would do harm here.
func (c Command) app(console *ui.Console) *urfave.App {
	app := &urfave.App{
		Name: c.Name, Writer: console.Out, ErrWriter: console.Stderr,
		// Otherwise a file named "help" or "h" would be taken for that command, and pass unchecked.
		HideHelp: true,
		// Paths and keys may hold commas.
		DisableSliceFlagSeparator: true,
		// The caller reports errors and exits.
		ExitErrHandler: func(*urfave.Context, error) {},
		OnUsageError:   func(_ *urfave.Context, err error, _ bool) error { return c.usageError(err) },
		Action:         func(parsed *urfave.Context) error { return c.run(parsed.Context, parsed.Args().Slice()) },
	}
	for _, f := range c.Flags {
		app.Flags = append(app.Flags, f.bind())
	}
	return app
}

// run checks the arguments and calls Run.
func (c Command) run(ctx context.Context, args []string) error {
	wrongArguments := c.usageError(fmt.Errorf("the usage is: %s %s", c.Title(), c.Arguments))
	if len(args) < c.MinArgs || len(args) > c.MaxArgs {
		return wrongArguments
	}
	if empty := slices.Index(args, ""); empty == 0 || empty > 0 && !c.ForwardsArgs {
		return c.usageError(errors.New("an argument is empty"))
	}
	var err error
	if c.FileArgs && runtime.GOOS == "windows" {
		args, err = expandWildcards(args, os.ReadDir)
	}
	if err == nil {
		err = c.Run(ctx, args)
	}
	if errors.Is(err, ErrArguments) {
		return wrongArguments
	}
	return err
}

// usageError points to the help, unless err has a better hint already.
func (c Command) usageError(err error) error {
	if _, hinted := errors.AsType[*ui.HintError](err); hinted {
		return err
	}
	if c.Run == nil {
		return ui.WithHint(err, `run "%s --help" for the commands`, c.Title())
	}
	return ui.WithHint(err, `run "%s --help"`, c.Title())
}

// withPath tells c and every command below it where it is in the tree.
func (c Command) withPath(path []string) Command {
	c.path = path
	for i, sub := range c.Subcommands {
		c.Subcommands[i] = sub.withPath(append(slices.Clip(path), sub.Name))
	}
	return c
}

func (c Command) flatten() []Command {
	all := []Command{c}
	for _, sub := range c.Subcommands {
		all = append(all, sub.flatten()...)
	}
	return all
}

// verb returns the words that follow "capsule" to name c.
func (c Command) verb() string { return strings.Join(c.path, " ") }

// Title returns how c is typed, such as "capsule legacy verify".
func (c Command) Title() string { return strings.TrimSpace("capsule " + c.verb()) }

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
