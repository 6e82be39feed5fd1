package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/manifest"
)

type sealOptions struct {
	newCapsuleOptions

	sources                     sourceFlags
	hashes                      []string
	compress, keepGoing, dryRun bool

	program, agents string
	skills          []string
	format          string
	set             setFlags
}

func sealCommand(e *env) cli.Command {
	var opts sealOptions
	return cli.Command{
		Name: "seal", Arguments: "PATH...", MaxArgs: cli.Unlimited, FileArgs: true,
		Summary: "pack, sign and optionally encrypt files and folders",
		Detail: "Packs each PATH under payload/ by its last element (. and / give their contents,\n" +
			"- is standard input), signs the capsule and, given recipients, encrypts it.\n" +
			"Prints the capsule's id and the SHA-256 of the file. With --events, PATH may be\n" +
			"left out, to seal a log alone.",
		Flags: slices.Concat(
			[]cli.Flag{
				cli.Output(&opts.output, "where to write; - is standard output (default: the first PATH's name plus .capsule)"),
				cli.Force(&opts.force),
			},
			opts.keys.UsualFlags(),
			cli.Group("Signatures and time stamps", opts.signingFlags(e)...),
			cli.Group("What is collected", append(opts.sources.flags(), []cli.Flag{
				{Name: "compress", Bool: &opts.compress, Usage: "store the files that shrink, and all large or sparse ones, as zstd"},
				{Name: "hash", Value: "md5,sha1", List: &opts.hashes, Usage: "record these hashes of each file, beside its SHA-256"},
				{Name: "keep-going", Bool: &opts.keepGoing, Usage: "record unreadable files, changing files and bad sectors instead of stopping, and exit 3"},
				{Name: "dry-run", Bool: &opts.dryRun, Usage: "list what would be sealed, and write nothing"},
			}...)...),
			cli.Group("Records beside the files", append(opts.recordFlags(), []cli.Flag{
				{Name: "program", Value: "FILE", String: &opts.program, Usage: "the work document, stored as program.md"},
				{Name: "agents", Value: "FILE", String: &opts.agents, Usage: "who takes part, stored as agents.md"},
				{Name: "skill", Value: "[ID=]PATH", List: &opts.skills, Usage: "a skill's folder, or its SKILL.md or skill.json"},
			}...)...),
			cli.Group("Sets, for evidence too large for one file or one machine", opts.set.flags()...),
			cli.Group("Format", append([]cli.Flag{{
				Name: "format", Value: "VERSION", String: &opts.format, Choices: []string{string(manifest.V06), string(manifest.V07)},
				Usage: "0.6, which every reader accepts, or 0.7, which binds the signers",
			}}, opts.formatFlags()...)...),
			[]cli.Flag{cli.JSON(&opts.json), cli.Quiet(e.console)},
		),
		Run: func(ctx context.Context, args []string) error { return runSeal(ctx, e, opts, args) },
	}
}

func runSeal(ctx context.Context, e *env, opts sealOptions, paths []string) error {
	enableBackupPrivilege()
	if !opts.sources.namesAny(paths) && opts.events == "" {
		return cli.ErrArguments
	}
	collecting, err := opts.collectOptions(e.console)
	if err != nil {
		return err
	}
	sources, err := sealSources(e, opts, paths)
	if err != nil {
		return err
	}
	if opts.set.given() {
		return sealSet(ctx, e, opts, collecting, sources)
	}
	outputName := filepath.Base(opts.events) + ".capsule"
	if len(sources) > 0 {
		outputName = sources[0].shortName() + ".capsule"
	}
	out := e.inputs.NewOutput(cmp.Or(opts.output, outputName), opts.force)
	if opts.output == "" && out.IsStream() { // someone else may have put it there
		return ui.WithHint(fmt.Errorf("%q exists and is a pipe", out.Name), "to write to it, name it with -o")
	}
	sealing, contents, err := opts.readSettings(ctx, e)
	if err != nil {
		return err
	}
	sealKeys, err := e.keys.SealKeys(ctx, opts.keys)
	if err != nil {
		return err
	}
	err = out.Check(ctx)
	if opts.dryRun && errors.Is(err, files.ErrOutputExists) {
		e.console.Note("%q already exists, so the seal would need --force", out.Name)
	} else if err != nil {
		return explainSplitList(err, paths)
	}
	// The walk comes before the output's temporary file exists, so never sees it.
	contents.Payload, err = collect(ctx, e, collecting, sources, out)
	if err != nil {
		return explainItemError(err)
	}
	if !opts.compress {
		var sparse holeCount
		sparse.add(contents.Payload.Items)
		sparse.note(e.console)
	}
	if opts.dryRun {
		if err := e.keys.UseThrowawayKey(sealKeys); err != nil {
			return err
		}
	}
	if err := e.keys.Apply(ctx, sealKeys, &sealing); err != nil {
		return err
	}
	if opts.dryRun {
		return dryRun(ctx, e.console, contents, sealing, out.Name, opts.json)
	}

	items := contents.Payload.Items
	out.Mode = outputMode(e.inputs, items, opts.keys.Encrypts())
	sealed, err := writeCapsule(ctx, e.console, out, func(ctx context.Context, w files.Writer, progress capsule.Progress) (*capsule.Sealed, error) {
		sealing.Progress = progress
		if file, ok := w.(capsule.Output); ok {
			return capsule.Seal(ctx, file, contents, sealing)
		}
		return capsule.SealTo(ctx, w, contents, sealing)
	})
	if err != nil {
		return explainItemError(err)
	}
	warnOfEmptyStreams(e.console, sources, items)
	if err := opts.reportSealed(e, "sealed", out, sealed, items, sealing, contents.Payload.Warnings...); err != nil {
		return err
	}
	if sealed.Payload.Faulty > 0 {
		return ui.ExitIncomplete
	}
	return nil
}

// readSettings turns the flags into the library's options, except for the keys, and reads the documents.
func (opts *sealOptions) readSettings(ctx context.Context, e *env) (capsule.SealOptions, capsule.Contents, error) {
	sealing, err := opts.sealOptions(e.console, ", and records no host, source paths, owners or change times")
	if err != nil {
		return sealing, capsule.Contents{}, err
	}
	sealing.Version, sealing.Compress = manifest.Version(opts.format), opts.compress
	contents, err := readDocuments(ctx, e.inputs, *opts)
	return sealing, contents, err
}

func explainItemError(err error) error {
	if _, ok := errors.AsType[*evidence.ItemError](err); ok {
		return ui.WithHint(err, "nothing was sealed; --keep-going records such a file and seals the rest")
	}
	return explainSameName(err)
}
