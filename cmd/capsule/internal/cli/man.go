package cli

import (
	"context"
	"strings"
)

func (p *Program) manCommand() Command {
	return Command{
		Name: "man", Summary: "print the manual page",
		Detail: "Prints the help of every command as one page in roff. Read it with:\n\n" +
			"  capsule man | man -l -",
		Run: func(context.Context, []string) error {
			p.printManual()
			return nil
		},
	}
}

const manOpening = `.TH CAPSULE 1 "" "capsule %s" "User Commands"
.nh
.ad l
.SH NAME
capsule \- seal files into one signed, optionally encrypted ZIP, and verify it
.SH SYNOPSIS
.B capsule
.IR COMMAND " [" FLAG "...] [" ARGUMENT ...]
.SH DESCRIPTION
Anyone can check that a capsule is unchanged since it was signed, and a recipient can get its files back.
Flags go after the command, before or after its arguments.
KEY is a public key, or a file that holds one.
.SH COMMANDS
`

const manClosing = `.SH ENVIRONMENT
.TP
.B AWS_PROFILE, AWS_REGION, AWS_ENDPOINT_URL, AWS_ACCESS_KEY_ID, ...
As for the AWS CLI. They are read only if a capsule or a set is named as s3://BUCKET/KEY.
.TP
.B CAPSULE_KEY
The file of the default key. Otherwise it is capsule/id_ed25519 in the user's configuration folder.
.TP
.B CAPSULE_PASSPHRASE
The passphrase of a key.
.TP
.B CAPSULE_PLUGIN_TIMEOUT
How long an age plugin may stay silent, such as 5m. The default is a minute.
.TP
.B SSH_AUTH_SOCK
The ssh\-agent that signs when the key is a .pub file.
.TP
.B SOURCE_DATE_EPOCH
Replaces the clock, and makes a plain capsule reproducible.
.SH EXIT STATUS
.nf
%s.fi
.SH EXAMPLES
.nf
%s.fi
.SH SEE ALSO
The docs folder that comes with capsule.
`

func (p *Program) printManual() {
	p.console.Printf(manOpening, p.version)
	for _, c := range p.Commands() {
		if c.Run == nil {
			continue
		}
		p.console.Printf(".SS %s\n", roff(strings.TrimSpace(c.Title()+" "+c.Arguments)))
		for paragraph := range strings.SplitSeq(c.Detail, "\n\n") {
			if strings.Contains("\n"+paragraph, "\n ") { // laid out by hand
				p.console.Printf(".PP\n.nf\n%s\n.fi\n", roff(paragraph))
			} else {
				p.console.Printf(".PP\n%s\n", roff(paragraph))
			}
		}
		for _, f := range c.Flags {
			p.console.Printf(".TP\n.B %s\n%s\n", roff(strings.TrimSpace(f.Synopsis())), roff(f.Usage))
		}
	}
	p.console.Printf(manClosing, roff(exitCodesHelp), roff(examplesHelp))
}

// roff keeps text from being taken for requests, and keeps what is typed as it is typed.
func roff(text string) string {
	text = strings.NewReplacer(`\`, `\e`, "-", `\-`, `"`, `\(dq`, "'", `\(aq`, "~", `\(ti`, "\n.", "\n\\&.").Replace(text)
	if strings.HasPrefix(text, ".") {
		return `\&` + text
	}
	return text
}
