package cli

import (
	"slices"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"example.com/capsule/cmd/capsule/internal/ui"
)

// A Flag is one flag of a command, bound to the field that receives its value.
type Flag struct {
	Name, Short, Alias string
	Value              string   // how help shows the value, such as FILE; empty for a switch
	Choices            []string // the only values allowed, in lower case, if there are such
	Usage              string
	Group              string // the heading under which help lists it; see Group

	// Exactly one of these is set. No flag takes an empty value, so an empty field means that the
	// flag was not given.
	Bool   *bool     // a switch
	String *string   // a value that can be given once
	List   *[]string // a value that can be given many times
}

// JSON returns the --json flag.
func JSON(field *bool) Flag {
	return Flag{Name: "json", Bool: field, Usage: "print the result as JSON"}
}

// Force returns the --force flag.
func Force(field *bool) Flag {
	return Flag{Name: "force", Bool: field, Usage: "replace the output if it exists"}
}

// Output returns the --output flag.
func Output(field *string, usage string) Flag {
	return Flag{Name: "output", Short: "o", Value: "FILE", String: field, Usage: usage}
}

// Quiet returns the --quiet flag, which acts on the console itself.
func Quiet(console *ui.Console) Flag {
	return Flag{Name: "quiet", Short: "q", Bool: &console.Quiet, Usage: "no progress and no notes; warnings and errors still show"}
}

// Verbose returns the --verbose flag, which acts on the console itself.
func Verbose(console *ui.Console) Flag {
	return Flag{Name: "verbose", Short: "v", Bool: &console.Verbose, Usage: "add the technical details to the report"}
}

var helpFlag = Flag{Name: "help", Short: "h", Usage: "show this help"}

// FlagsWithHelp returns the flags of c, followed by --help.
func (c Command) FlagsWithHelp() []Flag { return append(slices.Clone(c.Flags), helpFlag) }

// WithUsage returns f with another line of help, for a command in which it means something else.
func (f Flag) WithUsage(usage string) Flag {
	f.Usage = usage
	return f
}

// Given reports whether the flag was on the command line.
func (f Flag) Given() bool {
	switch {
	case f.Bool != nil:
		return *f.Bool
	case f.List != nil:
		return len(*f.List) > 0
	}
	return *f.String != ""
}

// Spellings returns the ways to write f, the main one last.
func (f Flag) Spellings() (all []string) {
	if f.Short != "" {
		all = append(all, "-"+f.Short)
	}
	if f.Alias != "" {
		all = append(all, "--"+f.Alias)
	}
	return append(all, "--"+f.Name)
}

// Synopsis returns how help shows f, such as "-r, --recipient KEY...".
func (f Flag) Synopsis() string {
	short, more := "    ", ""
	if f.Short != "" {
		short = "-" + f.Short + ", "
	}
	if f.List != nil {
		more = "..."
	}
	return strings.TrimRight(short+"--"+f.Name+" "+f.Value+more, " ")
}

// bind returns the flag of urfave/cli that stores the value in f's field.
func (f Flag) bind() urfave.Flag {
	switch {
	case f.Bool != nil:
		return &urfave.BoolFlag{Name: f.Name, Destination: f.Bool}
	case f.List != nil:
		store := func(_ *urfave.Context, values []string) error {
			*f.List = values
			return nil
		}
		return &urfave.StringSliceFlag{Name: f.Name, KeepSpace: true, Action: store}
	}
	return &urfave.StringFlag{Name: f.Name, Destination: f.String}
}

// Group puts flags under a heading in the help. Flags outside any group are the usual ones, and are
// listed first.
func Group(heading string, flags ...Flag) []Flag {
	flags = slices.Clone(flags)
	for i := range flags {
		flags[i].Group = heading
	}
	return flags
}
