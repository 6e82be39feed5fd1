package main

import (
	"context"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
)

type diffOptions struct {
	reading        keys.ReadFlags
	trust          keys.TrustFlags
	sources        sourceFlags
	metadata, json bool
}

func diffCommand(e *env) cli.Command {
	var opts diffOptions
	return cli.Command{
		Name: "diff", Arguments: "FILE PATH...", MinArgs: 1, MaxArgs: cli.Unlimited, FileArgs: true,
		Summary: "compare a capsule with what is on the disk",
		Detail: "Verifies a capsule, hashes the files at each PATH, and lists every item that was added, " +
			"removed or changed since the seal. Give the PATHs, and the flags that name them, as you gave " +
			"them to seal. Exits with 0 if nothing differs, and with 1 if something does.",
		Flags: slices.Concat(
			[]cli.Flag{{Name: "metadata", Bool: &opts.metadata, Usage: "also compare modes, owners and modification times"}},
			e.keys.ReadFlags(&opts.reading),
			[]cli.Flag{opts.reading.AwaitingFlag(), cli.JSON(&opts.json).WithUsage("print one line of JSON for each difference"), cli.Quiet(e.console)},
			cli.Group("What is compared", opts.sources.flags()...),
			cli.Group(trustHeading, opts.trust.Flags()...),
		),
		Run: func(ctx context.Context, args []string) error { return runDiff(ctx, e, opts, args[0], args[1:]) },
	}
}

type differenceJSON struct {
	Path      string          `json:"path"`
	PathBytes []byte          `json:"path_base64,omitzero"`
	Change    evidence.Change `json:"change"`
	Aspects   []string        `json:"aspects,omitzero"`
}

func runDiff(ctx context.Context, e *env, opts diffOptions, name string, paths []string) error {
	enableBackupPrivilege()
	if !opts.sources.namesAny(paths) {
		return cli.ErrArguments
	}
	sources, err := opts.sources.resolve(e, paths)
	if err != nil {
		return err
	}
	r, err := openTrusted(ctx, e, name, opts.reading, opts.trust)
	if err != nil {
		return err
	}
	if index := r.Report.Index; index != nil && index.Kind == capsule.SetOfCapsules {
		return ui.WithHint(fmt.Errorf("%q is a collection, whose members each have a tree of their own", name), "name the member to compare in its place")
	}
	result, err := compare(ctx, e.console, opts, slices.Values(r.Items()), sources)
	if err != nil {
		return err
	}
	result.Differences = withoutOwnFiles(result.Differences, ownFiles(name, r.Report))
	for _, d := range result.Differences {
		if err := printDifference(e.console, d, opts.json); err != nil {
			return err
		}
	}
	report.WarnIncomplete(e.console, r.Report.Faulty, ui.Invocation("ls", "--long", name)+" lists them all")
	return summarizeComparison(e.console, result)
}

func compare(ctx context.Context, console *ui.Console, opts diffOptions, recorded iter.Seq[*evidence.Item], sources []source) (*evidence.Comparison, error) {
	progress, done := console.Track()
	defer done()
	comparing := evidence.CompareOptions{Exclude: opts.sources.exclude, OneFileSystem: opts.sources.oneFileSystem, Metadata: opts.metadata, Progress: progress}
	result, err := evidence.Compare(ctx, recorded, comparing, evidenceSources(sources)...)
	return result, explainSameName(err)
}

// ownFiles finds the capsule on the disk or, for a set, its capsules and the folders that hold them.
// The key is the last element of each path.
func ownFiles(name string, verified *capsule.Report) map[string][]fs.FileInfo {
	own := map[string][]fs.FileInfo{}
	add := func(key, location string) {
		if info, err := os.Stat(location); err == nil {
			own[key] = append(own[key], info)
		}
	}
	if verified.Set == nil {
		add(anyName, name)
		return own
	}
	folder := name + "/"
	if info, err := os.Stat(name); err == nil && !info.IsDir() { // the set was named by its index
		folder, _ = filepath.Split(name)
	}
	add(anyName, folder+".")
	seen := map[string]bool{".": true}
	for _, member := range verified.Set.Capsules {
		for ; !seen[member]; member = path.Dir(member) {
			seen[member] = true
			add(path.Base(member), folder+member)
		}
	}
	return own
}

// anyName is the key for what the user named, which the walk may find under another name.
const anyName = ""

// withoutOwnFiles drops a capsule or a set that lies among the evidence, since it cannot hold itself.
// Anything else in the folder of a set is still a difference.
func withoutOwnFiles(differences []evidence.Difference, own map[string][]fs.FileInfo) []evidence.Difference {
	return slices.DeleteFunc(differences, func(d evidence.Difference) bool {
		if d.Change != evidence.ItemAdded {
			return false
		}
		found, err := os.Lstat(d.Path)
		isSame := func(info fs.FileInfo) bool { return os.SameFile(info, found) }
		return err == nil && (slices.ContainsFunc(own[anyName], isSame) || slices.ContainsFunc(own[path.Base(d.Name)], isSame))
	})
}

func printDifference(console *ui.Console, d evidence.Difference, asJSON bool) error {
	if asJSON {
		return console.PrintJSON(differenceJSON{report.JSONName(d.Name), report.RawBytes(d.Name), d.Change, d.Aspects})
	}
	aspects := ""
	if len(d.Aspects) > 0 {
		aspects = " (" + strings.Join(d.Aspects, ", ") + ")"
	}
	console.Printf("%-7s  %s%s\n", d.Change, text.Name(d.Name), aspects)
	return nil
}

// summarizeComparison says what was and was not compared, and returns the exit code as an error.
func summarizeComparison(console *ui.Console, result *evidence.Comparison) error {
	printRemarks(console, result.Warnings, result.Notes)
	counts := map[evidence.Change]int{}
	for _, d := range result.Differences {
		counts[d.Change]++
	}
	if result.Outside > 0 {
		console.Warn("warning: the capsule also holds %s outside these paths, which were not compared", text.Count(result.Outside, "item"))
	}
	onlyInCapsule, onBothSides := result.Outside+counts[evidence.ItemRemoved], result.Same+counts[evidence.ItemChanged]
	if counts[evidence.ItemAdded] > 0 && onlyInCapsule > 0 && onBothSides == 0 {
		console.Warn("hint: no name is on both sides; write the paths as they were given to seal, with any --keep-paths, --as or --name that it had")
	}
	switch {
	case len(result.Failures) > 0:
		console.WarnEach(ui.FirstFew(result.Failures, (*evidence.ItemError).Error, "--exclude leaves them out"))
		return fmt.Errorf("the comparison is incomplete: %s on the disk could not be read", text.Count(len(result.Failures), "item"))
	case len(result.Differences) > 0:
		console.Note("%d added, %d removed, %d changed, %d the same", counts[evidence.ItemAdded], counts[evidence.ItemRemoved], counts[evidence.ItemChanged], result.Same)
		return ui.ExitRejected
	}
	console.Note("nothing differs in %s", text.Count(result.Same, "item"))
	return nil
}
