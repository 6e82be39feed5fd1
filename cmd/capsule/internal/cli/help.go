package cli

import (
	"cmp"
	"slices"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"example.com/capsule/cmd/capsule/internal/ui"
)

// widestHelp keeps the lines short enough to read on a wide terminal.
const widestHelp = 100

// printHelp has urfave/cli fill in a template. Help that goes to a pipe is wrapped too, since it is
// only ever read by people.
func (c Command) printHelp(console *ui.Console) {
	template := commandHelp
	if len(c.path) == 0 {
		template = programHelp
	} else if c.Run == nil {
		template = groupHelp
	}
	layout := helpLayout{width: min(cmp.Or(ui.Width(console.Stdout), ui.UsualWidth), widestHelp)}
	for _, f := range c.FlagsWithHelp() {
		layout.fit(f.Synopsis())
	}
	if c.Run == nil {
		layout.column = 0
		for _, sub := range c.Subcommands {
			layout.fit(sub.Name)
		}
	}
	urfave.HelpPrinterCustom(console.Out, template, c, map[string]any{"prose": layout.prose, "row": layout.row})
}

// A helpLayout wraps paragraphs, and rows of two columns.
type helpLayout struct {
	width  int
	column int // where the second column starts
}

// fit makes room for a term in the first column, unless that would leave too little for the second.
func (l *helpLayout) fit(term string) {
	if needed := len("  " + term + "  "); needed <= l.width*3/7 {
		l.column = max(l.column, needed)
	}
}

// row puts the meaning beside the term, or below it if the term is too long.
func (l helpLayout) row(term, meaning string) string {
	term = "  " + term
	margin := strings.Repeat(" ", l.column)
	if len(term)+2 > l.column {
		return term + "\n" + ui.Wrap(margin, meaning, l.column, l.width)
	}
	return ui.Wrap(term+margin[len(term):], meaning, l.column, l.width)
}

// prose fills each paragraph anew. Lines that start with a space were laid out by hand, such as
// examples, and stay as they are.
func (l helpLayout) prose(text string) string {
	var lines, words []string
	endParagraph := func() {
		if len(words) > 0 {
			lines = append(lines, ui.Wrap("", strings.Join(words, " "), 0, l.width))
			words = nil
		}
	}
	for line := range strings.SplitSeq(text, "\n") {
		if line == "" || line[0] == ' ' {
			endParagraph()
			lines = append(lines, line)
		} else {
			words = append(words, line)
		}
	}
	endParagraph()
	return strings.Join(lines, "\n")
}

// A FlagGroup is the flags that help lists under one heading.
type FlagGroup struct {
	Heading string
	Flags   []Flag
}

// FlagGroups returns the usual flags, and then each group in the order of its first flag.
func (c Command) FlagGroups() []FlagGroup {
	groups := []FlagGroup{{Heading: "Flags"}}
	for _, f := range c.FlagsWithHelp() {
		heading := cmp.Or(f.Group, groups[0].Heading)
		i := slices.IndexFunc(groups, func(g FlagGroup) bool { return g.Heading == heading })
		if i < 0 {
			i = len(groups)
			groups = append(groups, FlagGroup{Heading: heading})
		}
		groups[i].Flags = append(groups[i].Flags, f)
	}
	return groups
}

const commandHelp = `Usage:
  {{.Title}} {{.Arguments}}

{{prose .Detail}}
{{range .FlagGroups}}
{{.Heading}}:
{{range .Flags}}{{row .Synopsis .Usage}}
{{end}}{{end}}`

const groupHelp = `Usage:
  {{.Title}} COMMAND [FLAG...] [ARGUMENT...]

{{with .Detail}}{{prose .}}

{{end}}Commands:
{{range .Subcommands}}{{row .Name .Summary}}
{{end}}`

const programHelp = `{{prose "capsule seals files into one signed, optionally encrypted ZIP, and verifies it."}}

` + groupHelp + `
Examples:
` + examplesHelp + `
Exit codes:
` + exitCodesHelp + `
{{prose "Run \"capsule COMMAND --help\" for a command's flags, or \"capsule --version\"."}}
`

const examplesHelp = `  capsule seal case42 --recipient self
  capsule verify case42.capsule
  capsule extract case42.capsule out
  capsule seal /var/log --recipient lab.pub --output s3://cases/web1.capsule
`

const exitCodesHelp = `    0  done; for a check, valid and signed as required
    1  invalid, unsupported, not for this key, or not signed as required
    2  usage, I/O, or an unusable key
    3  sealed with omissions under --keep-going, or salvaged from damage
  130  interrupted; nothing was written
`
