package main

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/chain"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/ui"
)

// newCapsuleOptions are the flags that seal and rewrap share.
type newCapsuleOptions struct {
	output                 string
	keys                   keys.SealFlags
	authority              keys.AuthorityFlags
	label, events          string
	bindManifest, portable bool
	force, json            bool
}

// signingFlags returns the flags for further signers and for time stamps.
func (opts *newCapsuleOptions) signingFlags(e *env) []cli.Flag {
	return slices.Concat(opts.keys.CosignerFlags(), []cli.Flag{e.keys.PassphraseFlag()}, opts.authority.Flags())
}

// recordFlags returns the flags for what a capsule says beside its files.
func (opts *newCapsuleOptions) recordFlags() []cli.Flag {
	return []cli.Flag{
		{Name: "label", Value: "TEXT", String: &opts.label, Usage: "the originator's name, which anyone can read"},
		{Name: "events", Value: "FILE", String: &opts.events, Usage: "events for the chain, one JSON object to a line, linked or not"},
	}
}

// formatFlags returns the flags that decide which other programs can read a capsule.
func (opts *newCapsuleOptions) formatFlags() []cli.Flag {
	return []cli.Flag{
		{Name: "bind-manifest", Bool: &opts.bindManifest, Usage: "bind the encryption to the manifest; other tools cannot decrypt that"},
		{Name: "portable", Bool: &opts.portable, Usage: "fail instead of writing what other readers would refuse"},
	}
}

// sealOptions builds the library's options from the flags, except for the keys. If
// $SOURCE_DATE_EPOCH is set, it prints a note that ends with effects.
func (opts *newCapsuleOptions) sealOptions(console *ui.Console, effects string) (sealing capsule.SealOptions, err error) {
	sealing = capsule.SealOptions{Label: opts.label, BindManifest: opts.bindManifest, Portable: opts.portable}
	if sealing.Time, err = cli.SourceDate(); err != nil {
		return sealing, err
	}
	if !sealing.Time.IsZero() {
		sealing.Reproducible = true
		console.Note("$SOURCE_DATE_EPOCH is set, so the capsule is dated %s%s", chain.Timestamp(sealing.Time), effects)
	}
	sealing.Authority, err = opts.authority.Authority()
	return sealing, err
}

// openEvents opens the log that --events names. Without that flag it returns nil.
func (opts *newCapsuleOptions) openEvents(ctx context.Context, inputs *files.Inputs) (io.Reader, error) {
	if opts.events == "" {
		return nil, nil
	}
	log, input, err := inputs.OpenLog(ctx, opts.events)
	if err != nil {
		return nil, fmt.Errorf("--events: %w", err)
	}
	input.Document = true
	return log, nil
}

// outputMode keeps a capsule private if it holds private files in the clear.
func outputMode(inputs *files.Inputs, items []*evidence.Item, encrypted bool) fs.FileMode {
	private := func(it *evidence.Item) bool { return it.HasMode && it.Mode&0o004 == 0 && !it.Status.Omitted() }
	privateDocument := func(in *files.Input) bool {
		return in.Document && in.Info.Mode().IsRegular() && in.Info.Mode()&0o004 == 0
	}
	if !encrypted && (slices.ContainsFunc(items, private) || slices.ContainsFunc(inputs.All(), privateDocument)) {
		return 0o600
	}
	return 0o666
}

// writeCapsule has produce write a capsule to out, with a progress bar.
func writeCapsule(ctx context.Context, console *ui.Console, out *files.Output,
	produce func(context.Context, files.Writer, capsule.Progress) (*capsule.Sealed, error),
) (*capsule.Sealed, error) {
	progress, done := console.Track()
	defer done()
	var sealed *capsule.Sealed
	err := out.Write(ctx, func(ctx context.Context, w files.Writer) (err error) {
		sealed, err = produce(ctx, w, progress)
		return err
	})
	if err != nil {
		return nil, err
	}
	return sealed, nil
}

// asArgument returns how a command that is suggested to the user names the capsule in out.
func asArgument(out *files.Output) string {
	switch {
	case out.IsStream():
		return "FILE"
	case strings.HasPrefix(out.Name, "-"):
		return "./" + out.Name
	}
	return out.Name
}
