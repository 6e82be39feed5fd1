// Package legacycmd is "capsule legacy": the commands for SIE, SIGIL, PER and Kristal envelopes,
// and for the SIGIL gate and registry.
package legacycmd

import (
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/ui"
)

// An env is what a command works with, apart from its own flags and arguments.
type env struct {
	console *ui.Console
	inputs  *files.Inputs
	keys    *keys.Loader
}

// Command returns the group of all the legacy commands.
func Command(console *ui.Console, inputs *files.Inputs, loader *keys.Loader) cli.Command {
	e := &env{console: console, inputs: inputs, keys: loader}
	return cli.Command{
		Name: "legacy", Summary: "sign and verify SIE, SIGIL, PER and Kristal envelopes",
		Subcommands: []cli.Command{
			verifyAnyCommand(e),
			{Name: "sie", Summary: "signed instructions for agents", Subcommands: sieCommands(e)},
			{
				Name: "sigil", Summary: "SIGIL envelopes on MCP calls",
				Subcommands: append(sigilCommands(e), gateCommand(e), auditCommand(e), registryCommand(e)),
			},
			{Name: "per", Summary: "signed execution receipts", Subcommands: perCommands(e)},
			{Name: "kristal", Summary: "signed Exchanges and Runtime Pack manifests", Subcommands: kristalCommands(e)},
			keyCommand(e),
		},
	}
}
