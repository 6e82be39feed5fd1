package cli

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"example.com/capsule/cmd/capsule/internal/ui"
)

func (p *Program) completionCommand() Command {
	return Command{
		Name: "completion", Arguments: "bash|zsh|fish|powershell", MinArgs: 1, MaxArgs: 1, Summary: "print a script for shell completion",
		Detail: "Prints a script that completes commands and flags. Load it when the shell starts:\n\n" +
			"  source <(capsule completion bash)    # in ~/.bashrc\n" +
			"  source <(capsule completion zsh)     # in ~/.zshrc, after compinit\n" +
			"  capsule completion fish | source     # in ~/.config/fish/config.fish\n" +
			"  capsule completion powershell | Out-String | Invoke-Expression  # in $PROFILE",
		ArgWords: slices.Sorted(maps.Keys(completers)),
		Run:      func(_ context.Context, args []string) error { return p.printCompletion(args[0]) },
	}
}

var completers = map[string]func(*ui.Console, []Command){
	"bash": completeBash, "zsh": completeZsh, "fish": completeFish, "powershell": completePowerShell,
}

func (p *Program) printCompletion(shell string) error {
	complete := completers[shell]
	if complete == nil {
		return fmt.Errorf("there is no completion for %q; choose bash, zsh, fish or powershell", shell)
	}
	complete(p.console, p.Commands())
	return nil
}

// words returns what can follow c, or "" if its arguments are files.
func (c Command) words() string {
	words := slices.Clone(c.ArgWords)
	for _, sub := range c.Subcommands {
		words = append(words, sub.Name)
	}
	return strings.Join(words, " ")
}

// deepestFirst orders commands so that a shell's first match is the longest.
func deepestFirst(all []Command) []Command {
	return slices.SortedStableFunc(slices.Values(all), func(a, b Command) int { return len(b.path) - len(a.path) })
}

// pattern matches the words before the cursor, each followed by a space, that lead to c.
func (c Command) pattern() string { return "'" + c.Title()[len("capsule"):] + " '*" }

func completeBash(out *ui.Console, all []Command) {
	out.Printf("_capsule() {\n\tlocal word=${COMP_WORDS[COMP_CWORD]} flags= words=\n\tcase \" ${COMP_WORDS[*]:1:COMP_CWORD-1} \" in\n")
	for _, c := range deepestFirst(all) {
		var flags []string
		var values string
		for _, f := range c.FlagsWithHelp() {
			flags = append(flags, "--"+f.Name)
			if f.Choices != nil {
				values += fmt.Sprintf("\t\t[[ ${COMP_WORDS[COMP_CWORD-1]} == --%s ]] && words='%s'\n", f.Name, strings.Join(f.Choices, " "))
			}
		}
		out.Printf("\t%s)\n\t\tflags='%s' words='%s'\n%s\t\t;;\n", c.pattern(), strings.Join(flags, " "), c.words(), values)
	}
	out.Printf("\tesac\n\t[[ $word == -* ]] && words=$flags\n")
	out.Printf("\tCOMPREPLY=($(compgen -W \"$words\" -- \"$word\"))\n}\ncomplete -o default -F _capsule capsule\n")
}

func completeZsh(out *ui.Console, all []Command) {
	quote := strings.NewReplacer("'", `'\''`, "[", `\[`, "]", `\]`, ":", `\:`, "$", `\$`).Replace
	out.Printf("#compdef capsule\n_capsule() {\n\tlocal -a verbs\n\tcase \" ${words[2,CURRENT-1]} \" in\n")
	for _, c := range deepestFirst(all) {
		if c.Run == nil {
			out.Printf("\t%s) verbs=(\n", c.pattern())
			for _, sub := range c.Subcommands {
				out.Printf("\t\t'%s:%s'\n", sub.Name, quote(sub.Summary))
			}
			out.Printf("\t\t); _describe command verbs ;;\n")
			continue
		}
		out.Printf("\t%s) shift %d words; ((CURRENT -= %[2]d)); _arguments \\\n", c.pattern(), len(c.path))
		for _, f := range c.FlagsWithHelp() {
			repeat, value := "", ""
			if f.List != nil {
				repeat = "*"
			}
			if f.Choices != nil {
				value = fmt.Sprintf(":%s:(%s)", f.Name, strings.Join(f.Choices, " "))
			} else if f.Value != "" {
				value = fmt.Sprintf(":%s:_files", f.Name)
			}
			for _, spelling := range f.Spellings() {
				out.Printf("\t\t'%s%s[%s]%s' \\\n", repeat, spelling, quote(f.Usage), value)
			}
		}
		if words := c.words(); words != "" {
			out.Printf("\t\t':argument:(%s)' ;;\n", words)
		} else {
			out.Printf("\t\t'*:file:_files' ;;\n")
		}
	}
	out.Printf("\tesac\n}\nif [[ $funcstack[1] == _capsule ]]; then _capsule \"$@\"; else compdef _capsule capsule; fi\n")
}

func completeFish(out *ui.Console, all []Command) {
	quote := strings.NewReplacer("'", `\'`, `\`, `\\`).Replace
	out.Printf("function __capsule_typed\n\tset -l words (commandline -opc)\n\tstring match -q -- $argv[1] \"$words[2..-1] \"\nend\n")
	for _, c := range all {
		for _, sub := range c.Subcommands {
			out.Printf("complete -c capsule -n '__capsule_typed \"%s \"' -f -a %s -d '%s'\n", c.verb(), sub.Name, quote(sub.Summary))
		}
		if c.Run == nil {
			continue
		}
		within := fmt.Sprintf("complete -c capsule -n '__capsule_typed \"%s *\"'", c.verb())
		if words := c.words(); words != "" {
			out.Printf("%s -f -a '%s'\n", within, words)
		}
		for _, f := range c.FlagsWithHelp() {
			line := within + " -l " + f.Name
			if f.Short != "" {
				line += " -s " + f.Short
			}
			if f.Choices != nil {
				line += fmt.Sprintf(" -x -a '%s'", strings.Join(f.Choices, " "))
			} else if f.Value != "" {
				line += " -r"
			}
			out.Printf("%s -d '%s'\n", line, quote(f.Usage))
		}
	}
}
