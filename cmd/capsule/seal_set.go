package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/set"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
)

// setFlags are the flags with which seal writes a set in place of one capsule.
type setFlags struct{ volumeSize, shard, run string }

func (f *setFlags) flags() []cli.Flag {
	return []cli.Flag{
		{Name: "volume-size", Value: "SIZE", String: &f.volumeSize, Usage: "write a folder of capsules, none larger than SIZE (4G, 650M)"},
		{Name: "shard", Value: "I/N", String: &f.shard, Usage: "seal only part I of N, so that N machines can share the work; bind joins the parts"},
		{Name: "run", Value: "NAME", String: &f.run, Usage: "a name that all the shards of one set have in common"},
	}
}

// given reports whether a set is asked for.
func (f *setFlags) given() bool { return *f != setFlags{} }

// setOptions builds the options that only a set has.
func (opts *sealOptions) setOptions() (sealing set.SealOptions, err error) {
	sealing.Run = opts.set.run
	sealing.VolumeSize, err = parseVolumeSize(opts.set.volumeSize)
	if err != nil {
		return sealing, err
	}
	sealing.Shard, err = parseShard(opts.set.shard)
	switch {
	case err != nil:
		return sealing, err
	case (opts.set.shard == "") != (opts.set.run == ""):
		return sealing, ui.WithHint(errors.New("--shard and --run go together"), "give every shard the same --run NAME, so that those of two runs cannot be mixed up")
	case opts.output == "":
		return sealing, ui.WithHint(errors.New("a set is a folder of capsules"), "name a new folder for it with -o DIR")
	case opts.force:
		return sealing, errors.New("--force does not apply to a set, whose folder must be new or empty")
	case opts.dryRun:
		return sealing, ui.WithHint(errors.New("--dry-run does not apply to a set"), "without the flags for the set, it lists the same items")
	}
	return sealing, nil
}

// sealSet is the rest of runSeal, for volumes or a shard.
func sealSet(ctx context.Context, e *env, opts sealOptions, collecting evidence.Options, sources []source) error {
	sealing, err := opts.setOptions()
	if err != nil {
		return err
	}
	folder, err := e.inputs.Folder(ctx, opts.output)
	if err != nil {
		return err
	}
	var contents capsule.Contents
	sealing.SealOptions, contents, err = opts.readSettings(ctx, e)
	if err != nil {
		return err
	}
	sealKeys, err := e.keys.SealKeys(ctx, opts.keys)
	if err != nil {
		return err
	}
	walker, err := evidence.NewWalker(collecting, evidenceSources(sources)...)
	if err != nil {
		return err
	}
	if err := e.keys.Apply(ctx, sealKeys, &sealing.SealOptions); err != nil {
		return err
	}
	sealing.Private = outputMode(e.inputs, nil, opts.keys.Encrypts())&0o004 == 0
	finished := 0
	var sparse holeCount
	sealing.OnVolume = func(_ string, items *evidence.Collection) {
		finished++
		sparse.add(items.Items)
		warnOfSecrets(e, items, finished == 1)
		warnOfEmptyStreams(e.console, sources, items.Items)
	}

	sealed, err := writeSet(ctx, e, func(ctx context.Context, progress capsule.Progress) (*set.Sealed, error) {
		sealing.Progress = progress
		return set.Seal(ctx, folder, walker, contents, sealing)
	})
	where := opts.output
	if !sealing.Shard.IsZero() {
		where = strings.TrimSuffix(where, "/") + "/" + set.ShardName(sealing.Shard)
	}
	if err != nil {
		return explainUnfinishedSet(e.console, err, where, finished)
	}
	if !opts.compress {
		sparse.note(e.console)
	}
	remarks := walker.Collection(nil)
	printRemarks(e.console, remarks.Warnings, remarks.Notes)
	if err := opts.reportSet(e, "sealed", where, sealed, sealing.SealOptions, remarks.Warnings...); err != nil {
		return err
	}
	if !sealing.Shard.IsZero() {
		e.console.Note("once all %d shards are sealed, run: %s", sealing.Shard.Of, ui.Invocation("bind", opts.output))
	}
	if sealed.Payload.Faulty > 0 {
		return ui.ExitIncomplete
	}
	return nil
}

// writeSet runs write with a progress bar, and lets a signal end it cleanly.
func writeSet(ctx context.Context, e *env, write func(context.Context, capsule.Progress) (*set.Sealed, error)) (*set.Sealed, error) {
	ctx, stop := e.inputs.Interruptible(ctx)
	defer stop()
	progress, done := e.console.Track()
	defer done()
	sealed, err := write(ctx, progress)
	if err != nil {
		return nil, cmp.Or(ctx.Err(), err)
	}
	files.DelaySignalsAfterCommit()
	return sealed, nil
}

// explainUnfinishedSet says what a failure has left behind.
func explainUnfinishedSet(console *ui.Console, err error, where string, finished int) error {
	if errors.Is(err, set.ErrNotEmpty) {
		return ui.WithHint(err, "name another folder with -o")
	}
	if finished == 0 {
		return explainItemError(err)
	}
	kept := fmt.Sprintf("%q has no index, but keeps %s; a volume verifies and extracts alone", where, text.Count(finished, "finished volume"))
	if errors.Is(err, context.Canceled) {
		console.Warn("interrupted; %s", kept)
		return ui.ExitInterrupted
	}
	if _, ok := errors.AsType[*evidence.ItemError](err); ok {
		kept += "; --keep-going records such a file and seals the rest"
	}
	return ui.WithHint(err, "%s", kept)
}

// sealedSetJSON is the member "set" of what seal, rewrap and bind print.
type sealedSetJSON struct {
	Kind          capsule.SetKind `json:"kind"`
	Members       int             `json:"members"`
	Size          int64           `json:"size"`
	AlreadySealed bool            `json:"already_sealed,omitzero"`
}

// reportSet is reportSealed for a set. The id and the hash are those of its index.
func (opts *newCapsuleOptions) reportSet(e *env, verb, where string, sealed *set.Sealed, sealing capsule.SealOptions, printed ...string) error {
	console, out := e.console, e.inputs.NewOutput(where, false)
	j := opts.sealJSON(where, &sealed.Sealed, sealed.Faulty, sealing, printed)
	j.Set = &sealedSetJSON{sealed.Kind, sealed.Members, sealed.TotalSize, sealed.AlreadySealed}
	if err := printWritten(console, out, &sealed.Sealed, opts.json, j); err != nil {
		return err
	}
	for _, warning := range sealed.Warnings {
		console.Warn("warning: %s", warning)
	}
	member := "member"
	if verb == "sealed" {
		member = "volume"
	}
	switch {
	case sealed.AlreadySealed:
		console.Note("%q is finished already, so nothing was done", where)
		return nil
	case verb == "bound":
		console.Note("bound %s in %q as one set; their content was not read", text.Count(sealed.Members, "member"), where)
	default:
		console.Note("%s %s into %q, a set of %s, %s", verb, report.DescribeTally(sealed.Payload), where, text.Count(sealed.Members, member), opts.describeProtection(&sealed.Sealed))
	}
	return opts.tellNextSteps(e, out, &sealed.Sealed, sealed.Faulty, sealing)
}
