package main

import (
	"context"
	"errors"
	"slices"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
)

type extractOptions struct {
	reading                          keys.ReadFlags
	trust                            keys.TrustFlags
	sameOwner, rename, literal, json bool
}

func extractCommand(e *env) cli.Command {
	var opts extractOptions
	return cli.Command{
		Name: "extract", Arguments: "FILE DIR [PATH...]", MinArgs: 2, MaxArgs: cli.Unlimited,
		Summary: "verify a capsule and write its files into a folder",
		Detail: "Verifies the whole capsule, and writes its tree into DIR, which must be new or\n" +
			"empty: DIR/payload/..., DIR/program.md and so on. PATHs, as ls shows them, choose\n" +
			"files and folders, as do patterns such as '*.log'. If anything fails, DIR is left as it was.",
		Flags: slices.Concat(e.keys.ReadFlags(&opts.reading), []cli.Flag{opts.reading.AwaitingFlag()}, cli.Group(trustHeading, opts.trust.Flags()...), []cli.Flag{
			{Name: "rename", Bool: &opts.rename, Usage: "change names that Windows or macOS cannot hold, and list the changes"},
			{Name: "same-owner", Bool: &opts.sameOwner, Usage: "restore owners, groups and ACLs, which usually needs root"},
			literalFlag(&opts.literal), cli.Verbose(e.console), cli.JSON(&opts.json), cli.Quiet(e.console),
		}),
		Run: func(ctx context.Context, args []string) error {
			return runExtract(ctx, e, opts, args[0], args[1], args[2:])
		},
	}
}

type extractJSON struct {
	report.VerdictJSON
	Extracted  *report.TallyJSON     `json:"extracted"`
	Shortfalls []shortfallJSON       `json:"shortfalls"`
	Renamed    []report.RenamingJSON `json:"renamed"`
}

type shortfallJSON struct {
	Path   string `json:"path"`
	Reason string `json:"reason"`
}

func runExtract(ctx context.Context, e *env, opts extractOptions, name, dir string, paths []string) (err error) {
	extraction := capsule.ExtractOptions{Paths: paths, PathsAsShown: !opts.literal, Patterns: !opts.literal, SameOwner: opts.sameOwner, Rename: opts.rename}
	if extraction.Options, err = e.keys.ReadOptions(ctx, opts.reading); err != nil {
		return err
	}
	trust, err := e.keys.Trust(opts.trust)
	if err != nil {
		return err
	}
	extraction.Policy = trust.Policy
	c, err := e.inputs.OpenCapsuleOrSet(ctx, name)
	if err != nil {
		return err
	}

	if err := checkDirIsNoPath(ctx, e, c, extraction.Options, dir, paths); err != nil {
		return err
	}

	ctx, stop := files.Interruptible(ctx)
	defer stop()
	e.keys.NoteTokenUse(c, extraction.Options)
	var done func()
	extraction.Progress, done = e.console.Track()
	result, err := c.Extract(ctx, dir, extraction)
	done()
	if err == nil {
		files.DelaySignalsAfterCommit()
	} else if result == nil {
		return err
	}
	o := report.NewOutcome(name, result.Report, err, trust)
	if opts.json {
		j := extractJSON{VerdictJSON: o.JSON(), Renamed: report.RenamingsJSON(result.Renamed)}
		if err == nil {
			j.Extracted = new(report.TallyJSON(result.Items))
		}
		for _, short := range result.Shortfalls {
			j.Shortfalls = append(j.Shortfalls, shortfallJSON{report.JSONName(short.Name), short.Reason})
		}
		if err := e.console.PrintJSON(j); err != nil {
			return err
		}
	} else if err == nil && !e.console.Quiet {
		report.Print(e.console, o)
	}
	if errors.Is(err, capsule.ErrUntrusted) {
		return report.Untrusted(e.console, o)
	} else if err != nil {
		return err
	}
	if !opts.json {
		report.PrintRenamings(e.console, result.Renamed)
	}
	e.console.Note("extracted %s into %q", report.DescribeTally(result.Items), dir)
	e.console.WarnEach(report.DescribeShortfalls(result.Shortfalls))
	return e.console.ConfirmPrinted("the capsule is extracted into %q, but the report could not be printed", dir)
}
