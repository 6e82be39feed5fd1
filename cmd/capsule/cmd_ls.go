package main

import (
	"context"
	"errors"
	"slices"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/names"
)

type lsOptions struct {
	reading          keys.ReadFlags
	long, sums, json bool
}

func lsCommand(e *env) cli.Command {
	var opts lsOptions
	return cli.Command{
		Name: "ls", Arguments: "FILE", MinArgs: 1, MaxArgs: 1,
		Summary: "list a capsule's files",
		Detail: "Verifies a capsule, and lists its files, links and empty folders under their\n" +
			"original names. Odd bytes are shown as backslash escapes; cat and extract take\n" +
			"a name just as it is shown.",
		Flags: slices.Concat([]cli.Flag{
			{Name: "long", Short: "l", Bool: &opts.long, Usage: "list every item with its mode, owner, size and time, omissions too"},
			{Name: "sums", Bool: &opts.sums, Usage: `list the files as "sha256sum -c" reads them in the extracted folder`},
			{Name: "json", Bool: &opts.json, Usage: "print one line of JSON for each item"},
		}, e.keys.ReadFlags(&opts.reading), []cli.Flag{opts.reading.AwaitingFlag(), cli.Quiet(e.console)}),
		Run: func(ctx context.Context, args []string) error { return runLs(ctx, e, opts, args[0]) },
	}
}

func runLs(ctx context.Context, e *env, opts lsOptions, name string) error {
	if opts.sums && (opts.long || opts.json) {
		return errors.New("--sums is a format of its own, and does not go with --long or --json")
	}
	r, err := e.keys.Open(ctx, name, opts.reading)
	if err != nil {
		return err
	}
	occupied := map[string]bool{}
	for _, it := range r.Items() {
		if parent, _ := names.Parent(it.Name); !it.Status.Omitted() {
			occupied[parent] = true
		}
	}
	toTerminal := ui.IsTerminal(e.console.Stdout)
	for _, it := range r.Items() {
		switch {
		case opts.json:
			if err := e.console.PrintJSON(report.NewItemJSON(it)); err != nil {
				return err
			}
		case opts.long:
			report.PrintLong(e.console, it)
		case opts.sums && it.Stored():
			report.PrintSum(e.console, it, toTerminal)
		case !opts.sums && !it.Status.Omitted() && (it.Type != evidence.Folder || !occupied[it.Name]):
			e.console.Printf("%s\n", report.ShownName(it))
		}
	}
	report.WarnIncomplete(e.console, r.Report.Faulty, "--long lists them all")
	return nil
}
