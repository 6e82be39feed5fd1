package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

func completionCommand() command {
	return command{
		name: "completion", arguments: "bash|zsh|fish", least: 1, most: 1, summary: "print a script for shell completion",
		detail: "Prints a script that completes commands and flags. Load it when the shell starts:\n\n" +
			"  source <(capsule completion bash)    # in ~/.bashrc\n" +
			"  source <(capsule completion zsh)     # in ~/.zshrc, after compinit\n" +
			"  capsule completion fish | source     # in ~/.config/fish/config.fish",
		run: (*session).completion,
	}
}

func completers() map[string]func(*console, []command) {
	return map[string]func(*console, []command){"bash": completeBash, "zsh": completeZsh, "fish": completeFish}
}

func (s *session) completion(args []string) error {
	complete := completers()[args[0]]
	if complete == nil {
		return fmt.Errorf("there is no completion for %q; choose bash, zsh or fish", args[0])
	}
	complete(s.console, commands())
	return nil
}

// words returns the only arguments of c, or "" if they are files.
func (c command) words() string {
	if c.name != "completion" {
		return ""
	}
	return strings.Join(slices.Sorted(maps.Keys(completers())), " ")
}

func completeBash(out *console, all []command) {
	var verbs []string
	out.printf("_capsule() {\n\tlocal word=${COMP_WORDS[COMP_CWORD]} flags= words=\n\tcase ${COMP_WORDS[1]} in\n")
	for _, c := range all {
		var flags []string
		var values string
		for _, o := range c.allOptions() {
			if flags = append(flags, "--"+o.name); o.choices != nil {
				values += fmt.Sprintf("\t\t[[ ${COMP_WORDS[COMP_CWORD-1]} == --%s ]] && words='%s'\n", o.name, strings.Join(o.choices, " "))
			}
		}
		verbs = append(verbs, c.name)
		out.printf("\t%s)\n\t\tflags='%s' words='%s'\n%s\t\t;;\n", c.name, strings.Join(flags, " "), c.words(), values)
	}
	out.printf("\tesac\n\t[[ $word == -* ]] && words=$flags\n\t((COMP_CWORD == 1)) && words='%s'\n", strings.Join(verbs, " "))
	out.printf("\tCOMPREPLY=($(compgen -W \"$words\" -- \"$word\"))\n}\ncomplete -o default -F _capsule capsule\n")
}

func completeZsh(out *console, all []command) {
	quote := strings.NewReplacer("'", `'\''`, "[", `\[`, "]", `\]`, ":", `\:`, "$", `\$`).Replace
	out.printf("#compdef capsule\n_capsule() {\n\tif ((CURRENT == 2)); then\n\t\tlocal -a verbs=(\n")
	for _, c := range all {
		out.printf("\t\t\t'%s:%s'\n", c.name, quote(c.summary))
	}
	out.printf("\t\t)\n\t\t_describe command verbs\n\t\treturn\n\tfi\n\tshift words\n\t((CURRENT--))\n\tcase $words[1] in\n")
	for _, c := range all {
		out.printf("\t%s) _arguments \\\n", c.name)
		for _, o := range c.allOptions() {
			repeat, value := "", ""
			if o.repeats {
				repeat = "*"
			}
			if o.choices != nil {
				value = fmt.Sprintf(":%s:(%s)", o.name, strings.Join(o.choices, " "))
			} else if o.value != "" {
				value = fmt.Sprintf(":%s:_files", o.name)
			}
			for _, spelling := range o.spellings() {
				out.printf("\t\t'%s%s[%s]%s' \\\n", repeat, spelling, quote(o.usage), value)
			}
		}
		if words := c.words(); words != "" {
			out.printf("\t\t':argument:(%s)' ;;\n", words)
		} else {
			out.printf("\t\t'*:file:_files' ;;\n")
		}
	}
	out.printf("\tesac\n}\nif [[ $funcstack[1] == _capsule ]]; then _capsule \"$@\"; else compdef _capsule capsule; fi\n")
}

func completeFish(out *console, all []command) {
	quote := strings.NewReplacer("'", `\'`, `\`, `\\`).Replace
	for _, c := range all {
		out.printf("complete -c capsule -n __fish_use_subcommand -f -a %s -d '%s'\n", c.name, quote(c.summary))
		within := fmt.Sprintf("complete -c capsule -n '__fish_seen_subcommand_from %s'", c.name)
		if words := c.words(); words != "" {
			out.printf("%s -f -a '%s'\n", within, words)
		}
		for _, o := range c.allOptions() {
			line := within + " -l " + o.name
			if o.short != "" {
				line += " -s " + o.short
			}
			if o.choices != nil {
				line += fmt.Sprintf(" -x -a '%s'", strings.Join(o.choices, " "))
			} else if o.value != "" {
				line += " -r"
			}
			out.printf("%s -d '%s'\n", line, quote(o.usage))
		}
	}
}
