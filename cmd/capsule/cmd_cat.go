package main

import (
	"context"
	"io"
	"slices"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
)

type catOptions struct {
	reading keys.ReadFlags
	trust   keys.TrustFlags
	literal bool
}

func catCommand(e *env) cli.Command {
	var opts catOptions
	return cli.Command{
		Name: "cat", Arguments: "FILE PATH", MinArgs: 2, MaxArgs: 2,
		Summary: "print one file of a capsule",
		Detail: "Verifies a capsule, and writes the bytes of one of its files to standard output.\n" +
			"On a terminal, control characters are shown as escapes.",
		Flags: slices.Concat(
			[]cli.Flag{literalFlag(&opts.literal)},
			e.keys.ReadFlags(&opts.reading),
			[]cli.Flag{opts.reading.AwaitingFlag(), cli.Quiet(e.console)},
			cli.Group(trustHeading, opts.trust.Flags()...),
		),
		Run: func(ctx context.Context, args []string) error { return runCat(ctx, e, opts, args[0], args[1]) },
	}
}

func literalFlag(field *bool) cli.Flag {
	return cli.Flag{Name: "literal", Bool: field, Usage: "take PATH as the exact name, with no escapes or wildcards"}
}

func runCat(ctx context.Context, e *env, opts catOptions, name, path string) error {
	r, err := openTrusted(ctx, e, name, opts.reading, opts.trust)
	if err != nil {
		return err
	}
	find := r.FindShown
	if opts.literal {
		find = r.Find
	}
	it, err := find(path)
	if err != nil {
		return err
	}
	var out io.Writer = e.console.Out
	if ui.IsTerminal(e.console.Stdout) {
		safe := text.NewSafeWriter(e.console.Out)
		defer safe.Close()
		out = safe
	}
	if err := r.Copy(ctx, out, it); err != nil {
		return err
	}
	if it.Status != evidence.Whole {
		e.console.Warn("warning: %s", report.DescribeFault(it))
	}
	return nil
}
