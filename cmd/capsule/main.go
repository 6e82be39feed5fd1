// Command capsule seals files into one signed, optionally encrypted ZIP, and
// verifies, lists and extracts such capsules. See docs/commands.md.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/legacycmd"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
)

// version is that of the newest section of CHANGELOG.md.
const version = "0.3.0"

// An env is what a command works with, apart from its own flags and arguments.
type env struct {
	console *ui.Console
	inputs  *files.Inputs
	keys    *keys.Loader
}

func newEnv(stdin io.Reader, stdout, stderr io.Writer) *env {
	console := ui.NewConsole(stdout, stderr)
	inputs := files.NewInputs(console, stdin)
	return &env{console: console, inputs: inputs, keys: keys.NewLoader(console, inputs)}
}

// newProgram lists the commands, in the order in which help shows them.
func newProgram(e *env) *cli.Program {
	return cli.NewProgram(e.console, version,
		sealCommand(e),
		verifyCommand(e),
		extractCommand(e),
		inspectCommand(e),
		lsCommand(e),
		catCommand(e),
		diffCommand(e),
		chainCommand(e),
		eventCommand(e),
		signCommand(e),
		stampCommand(e),
		rewrapCommand(e),
		bindCommand(e),
		protectCommand(e),
		repairCommand(e),
		salvageCommand(e),
		keygenCommand(e),
		keyCommand(e),
		legacycmd.Command(e.console, e.inputs, e.keys),
	)
}

func main() {
	// A closed pipe becomes an error like any other, so that cleaning up still happens.
	signal.Ignore(syscall.SIGPIPE)
	if len(os.Args) > 1 && os.Args[1] == "seal" {
		warmHeap()
	}
	os.Exit(run(os.Args, os.Stdin, os.Stdout, os.Stderr))
}

// run is the whole program but for the exit.
func run(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	e := newEnv(stdin, stdout, stderr)
	defer e.inputs.Close()
	err := files.CheckNoCredentials(args)
	if err == nil {
		err = newProgram(e).Run(context.Background(), args[min(1, len(args)):])
	}
	outErr := e.console.Flush()
	if errors.Is(outErr, syscall.EPIPE) {
		return int(ui.ExitError) // the reader has left, as head does, and needs no message
	} else if outErr != nil {
		err = fmt.Errorf("writing to standard output: %w", ui.Cause(outErr))
	}
	return int(report.Explain(e.console, e.keys.NameKeysIn(err)))
}
