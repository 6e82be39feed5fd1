package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/capsule/cmd/capsule/internal/ui"
)

// errHelp means that the arguments ask for the command's help.
var errHelp = errors.New("help was asked for")

// flagsFirst checks the flags in args, and moves them to the front, each as --name or --name=value.
//
// Left to itself, urfave/cli would take a flag that follows an argument for another argument, keep
// only the last value of a repeated flag, and take the next flag for a missing value. Each of those
// could silently drop a recipient or a required signer. Its errors would also repeat a secret key
// that was pasted by mistake.
func (c Command) flagsFirst(args []string) ([]string, error) {
	var flags, arguments []string
	seen := map[string]bool{}
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		if arg == "--" {
			break
		}
		if arg == "-" || !strings.HasPrefix(arg, "-") {
			arguments = append(arguments, arg)
			continue
		}
		name, value, attached := strings.Cut(arg, "=")
		f, known := c.lookup(arg)
		switch {
		case !known:
			err := fmt.Errorf("%s has no flag %s", c.verb(), ui.QuoteArgument(name))
			return nil, withSuggestion(err, c.suggestFlag(name))
		case f.Name == helpFlag.Name:
			return nil, errHelp
		case f.Bool != nil && attached:
			return nil, fmt.Errorf("--%s takes no value", f.Name)
		case f.Bool != nil:
			flags = append(flags, "--"+f.Name)
			continue
		}
		if !attached && len(args) > 0 && c.canBeValue(args[0]) {
			value, args = args[0], args[1:]
		}
		if f.Choices != nil {
			value = strings.ToLower(value)
		}
		switch {
		case value == "":
			return nil, fmt.Errorf("--%s needs a value: %s", f.Name, f.Value)
		case seen[f.Name] && f.List == nil:
			return nil, fmt.Errorf("--%s is given twice, but takes one value", f.Name)
		case f.Choices != nil && !slices.Contains(f.Choices, value):
			return nil, fmt.Errorf("--%s is %s, not %s", f.Name, strings.Join(f.Choices, " or "), ui.QuoteArgument(value))
		}
		seen[f.Name] = true
		flags = append(flags, "--"+f.Name+"="+value)
	}
	return slices.Concat(flags, []string{"--"}, arguments, args), nil
}

// lookup finds the flag that arg names, with one dash or two.
func (c Command) lookup(arg string) (Flag, bool) {
	name, _, _ := strings.Cut(arg, "=")
	name, dashed := strings.CutPrefix(name, "-")
	name = strings.TrimPrefix(name, "-")
	if !dashed || name == "" {
		return Flag{}, false
	}
	for _, f := range c.FlagsWithHelp() {
		if name == f.Name || name == f.Short || name == f.Alias {
			return f, true
		}
	}
	return Flag{}, false
}

// canBeValue reports whether arg can be the value of the flag before it.
func (c Command) canBeValue(arg string) bool {
	_, isFlag := c.lookup(arg)
	return !isFlag && arg != "--"
}
