package cli

import (
	"io"

	urfave "github.com/urfave/cli/v2"
)

// printHelp has urfave/cli fill in a template, and align the columns that tabs separate.
func (c Command) printHelp(w io.Writer) {
	layout := commandHelp
	if len(c.path) == 0 {
		layout = programHelp
	} else if c.Run == nil {
		layout = groupHelp
	}
	urfave.HelpPrinter(w, layout, c)
}

const commandHelp = `Usage:
  {{.Title}} {{.Arguments}}

{{.Detail}}

Flags:
{{range .FlagsWithHelp}}  {{.Synopsis}}{{"\t"}}{{.Usage}}
{{end}}`

const groupHelp = `Usage:
  {{.Title}} COMMAND [FLAG...] [ARGUMENT...]

{{with .Detail}}{{.}}

{{end}}Commands:
{{range .Subcommands}}  {{.Name}}{{"\t"}}{{.Summary}}
{{end}}`

const programHelp = `capsule seals files into one signed, optionally encrypted ZIP, and verifies it.

` + groupHelp + `
Examples:
` + examplesHelp + `
Exit codes:
` + exitCodesHelp + `
Run "capsule COMMAND --help" for a command's flags, "capsule --version" for the version.
`

const examplesHelp = `  capsule seal case42 --recipient self
  capsule verify case42.capsule
  capsule extract case42.capsule out
`

const exitCodesHelp = `    0  done; for a check, valid and signed as required
    1  invalid, unsupported, not for this key, or not signed as required
    2  usage, I/O, or an unusable key
    3  sealed with omissions, under --keep-going
  130  interrupted; nothing was written
`
