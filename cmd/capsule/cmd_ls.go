package main

import (
	"context"
	"crypto"
	"errors"
	"slices"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/text"
)

type lsOptions struct {
	reading                    keys.ReadFlags
	trust                      keys.TrustFlags
	hash                       string
	long, sums, bodyfile, json bool
}

func lsCommand(e *env) cli.Command {
	var opts lsOptions
	return cli.Command{
		Name: "ls", Arguments: "FILE [PATH...]", MinArgs: 1, MaxArgs: cli.Unlimited,
		Summary: "list a capsule's files",
		Detail: "Verifies a capsule, and lists its files, links and empty folders under their original names. " +
			"Odd bytes are shown as backslash escapes; cat and extract take a name just as it is shown. " +
			"A PATH limits the list to a file, to a folder, or to what matches a pattern such as '*.log'.",
		Flags: slices.Concat([]cli.Flag{
			{Name: "long", Short: "l", Bool: &opts.long, Usage: "list every item with its mode, owner, size and time, omissions too"},
			{Name: "sums", Bool: &opts.sums, Usage: `list the files as "sha256sum -c" reads them in the extracted folder`},
			{Name: "hash", Value: "NAME", String: &opts.hash, Usage: "the hash for --sums: md5, sha1 or sha256 (default: sha256)"},
			{Name: "bodyfile", Bool: &opts.bodyfile, Usage: "list the evidence with its times, as the Sleuth Kit's mactime reads it"},
			{Name: "json", Bool: &opts.json, Usage: "print one line of JSON for each item"},
		}, e.keys.ReadFlags(&opts.reading), []cli.Flag{opts.reading.AwaitingFlag(), cli.Quiet(e.console)}, cli.Group(trustHeading, opts.trust.Flags()...)),
		Run: func(ctx context.Context, args []string) error { return runLs(ctx, e, opts, args[0], args[1:]) },
	}
}

// check refuses flags that contradict each other, and returns the hash for --sums.
func (opts lsOptions) check() (crypto.Hash, error) {
	switch {
	case opts.sums && (opts.long || opts.json):
		return 0, errors.New("--sums is a format of its own, and does not go with --long or --json")
	case opts.bodyfile && (opts.sums || opts.long || opts.json):
		return 0, errors.New("--bodyfile is a format of its own, and does not go with --sums, --long or --json")
	case opts.hash == "":
		return crypto.SHA256, nil
	case !opts.sums:
		return 0, errors.New("--hash chooses the hash for --sums; --json shows all that were recorded")
	}
	hashes, err := parseHashes(opts.hash)
	if err != nil {
		return 0, err
	} else if len(hashes) > 1 {
		return 0, errors.New("--sums lists one hash at a time; --json shows all that were recorded")
	}
	return hashes[0], nil
}

func runLs(ctx context.Context, e *env, opts lsOptions, name string, paths []string) error {
	hash, err := opts.check()
	if err != nil {
		return err
	}
	r, err := openTrusted(ctx, e, name, opts.reading, opts.trust)
	if err != nil {
		return err
	}
	items := r.Items()
	if len(paths) > 0 {
		items, err = r.Select(paths...)
		if err != nil {
			return err
		}
	}
	if opts.sums {
		err = printSums(ctx, e.console, r, items, hash)
	} else {
		err = printItems(e.console, items, opts)
	}
	if err != nil {
		return err
	}
	if len(paths) > 0 && !opts.long && !opts.json && !slices.ContainsFunc(items, isPresent) {
		e.console.Warn("all that matches was left out of the capsule; --long says why")
	}
	report.WarnIncomplete(e.console, r.Report.Faulty, "--long lists them all")
	return nil
}

func isPresent(it *evidence.Item) bool { return !it.Status.Omitted() }

func isEvidence(it *evidence.Item) bool {
	return it.Name == evidence.Root || strings.HasPrefix(it.Name, evidence.Root+"/")
}

func printItems(console *ui.Console, items []*evidence.Item, opts lsOptions) error {
	occupied := map[string]bool{}
	for _, it := range items {
		if parent, _ := names.Parent(it.Name); isPresent(it) {
			occupied[parent] = true
		}
	}
	for _, it := range items {
		switch {
		case opts.json:
			if err := console.PrintJSON(report.NewItemJSON(it)); err != nil {
				return err
			}
		case opts.long:
			report.PrintLong(console, it)
		case opts.bodyfile:
			if isEvidence(it) {
				report.PrintBodyfile(console, it)
			}
		case isPresent(it) && (it.Type != evidence.Folder || !occupied[it.Name]):
			console.Printf("%s\n", report.ShownName(it))
		}
	}
	return nil
}

// printSums lists the files with their hashes. One that the seal did not record is computed from the
// verified content.
func printSums(ctx context.Context, console *ui.Console, r *files.Reader, items []*evidence.Item, kind crypto.Hash) error {
	toTerminal := ui.IsTerminal(console.Stdout)
	computed := 0
	for _, it := range items {
		if !it.Stored() {
			continue
		}
		sum := it.Sum(kind)
		if sum == nil {
			h := kind.New()
			if err := r.Copy(ctx, h, it); err != nil {
				return err
			}
			sum = h.Sum(nil)
			if isEvidence(it) {
				computed++
			}
		}
		report.PrintSum(console, it, sum, toTerminal)
	}
	if computed > 0 {
		console.Note("the seal recorded no %v for %s, so it was computed now from the verified content", kind, text.Count(computed, "file"))
	}
	return nil
}
