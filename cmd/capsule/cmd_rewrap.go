package main

import (
	"context"
	"errors"
	"slices"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/set"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/seal"
)

type rewrapOptions struct {
	newCapsuleOptions
	reading keys.ReadFlags
	trust   keys.TrustFlags
}

func rewrapCommand(e *env) cli.Command {
	var opts rewrapOptions
	return cli.Command{
		Name: "rewrap", Arguments: "FILE -o OUT", MinArgs: 1, MaxArgs: 1,
		Summary: "take over a capsule: a successor under your key, to new recipients",
		Detail: "Verifies the capsule, and seals its files again under your key, with a custody\n" +
			"event and the parent's own records. The parent stays as it is, and its recipients\n" +
			"can still open it. If it is encrypted, no plaintext reaches the disk. The\n" +
			"successor is of format 0.7, so name with --await whoever is to sign it later.",
		Flags: slices.Concat(
			[]cli.Flag{cli.Output(&opts.output, "where to write the successor; - is standard output"), cli.Force(&opts.force)},
			opts.keys.UsualFlags(),
			cli.Group("Signatures and time stamps", opts.signingFlags(e)...),
			[]cli.Flag{opts.reading.IdentityFlag().WithUsage("decrypt with the secret key in FILE (default: the signing key)"), opts.reading.LenientFlag()},
			cli.Group("Records beside the files", opts.recordFlags()...),
			cli.Group("Format", opts.formatFlags()...),
			cli.Group("Who must have signed the parent", opts.trust.Flags()...),
			[]cli.Flag{cli.JSON(&opts.json), cli.Quiet(e.console)},
		),
		Run: func(ctx context.Context, args []string) error { return runRewrap(ctx, e, opts, args[0]) },
	}
}

func runRewrap(ctx context.Context, e *env, opts rewrapOptions, name string) (err error) {
	if opts.output == "" {
		return ui.WithHint(errors.New("a successor is a new file, and its parent is kept"), "name the successor with -o FILE")
	}
	var rewrapping capsule.RewrapOptions
	if rewrapping.SealOptions, err = opts.sealOptions(e.console, ""); err != nil {
		return err
	}
	if rewrapping.Log, err = opts.openEvents(ctx, e.inputs); err != nil {
		return err
	}
	trust, err := e.keys.Trust(opts.trust)
	if err != nil {
		return err
	}
	sealKeys, err := e.keys.SealKeys(ctx, opts.keys)
	if err != nil {
		return err
	}
	reading, err := e.keys.ReadOptionsWith(ctx, opts.reading, sealKeys.Signer)
	if err != nil {
		return err
	}
	c, err := e.inputs.OpenCapsuleOrSet(ctx, name)
	if err != nil {
		return err
	}
	out := e.inputs.NewOutput(opts.output, opts.force)
	var folder set.Folder
	if c.Set == nil {
		err = out.Check(ctx)
	} else {
		folder, err = e.inputs.Folder(ctx, opts.output)
	}
	if err != nil {
		return err
	}
	if !opts.keys.Encrypts() { // say so before the parent is read, which can take long
		info, err := capsule.Stat(ctx, c, c.Size)
		if err != nil {
			return err
		} else if info.Encrypted {
			return ui.WithHint(capsule.ErrNoRecipient, "name one with --recipient KEY, or --recipient self")
		}
	}

	parent, err := e.keys.ReadCapsuleOrSet(ctx, c, reading)
	if err != nil {
		return err
	}
	if o := report.NewOutcome(name, parent.Report, nil, trust); o.ExitCode() != ui.ExitOK {
		return report.Untrusted(e.console, o)
	}
	if trust.Policy == nil || !trust.Policy.NamesKeys() {
		e.console.Note("the parent is valid, but nobody's identity was checked; --signer or --policy does that")
	}
	if err := e.keys.Apply(ctx, sealKeys, &rewrapping.SealOptions); err != nil {
		return err
	}
	if own, _ := seal.KeyOf(rewrapping.Signer); own == parent.Report.Originator {
		e.console.Note("your key sealed the parent too, so custody stays with it; --key names another")
	}

	if c.Set != nil {
		return rewrapSet(ctx, e, opts, folder, parent.Content.(*set.Reader), rewrapping)
	}
	original := parent.Content.(*capsule.Reader)
	out.Mode = outputMode(e.inputs, parent.Items(), opts.keys.Encrypts())
	sealed, err := writeCapsule(ctx, e.console, out, func(ctx context.Context, w files.Writer, progress capsule.Progress) (*capsule.Sealed, error) {
		rewrapping.Progress = progress
		if file, ok := w.(capsule.Output); ok {
			return capsule.Rewrap(ctx, file, original, rewrapping)
		}
		return capsule.RewrapTo(ctx, w, original, rewrapping)
	})
	if err != nil {
		return err
	}
	return opts.reportSealed(e, "rewrapped", out, sealed, parent.Items(), rewrapping.SealOptions)
}

func rewrapSet(ctx context.Context, e *env, opts rewrapOptions, folder set.Folder, parent *set.Reader, rewrapping capsule.RewrapOptions) error {
	sealed, err := writeSet(ctx, e, func(ctx context.Context, progress capsule.Progress) (*set.Sealed, error) {
		rewrapping.Progress = progress
		return set.Rewrap(ctx, folder, parent, rewrapping)
	})
	switch {
	case errors.Is(err, capsule.ErrNoRecipient):
		return ui.WithHint(err, "name one with --recipient KEY, or --recipient self")
	case errors.Is(err, set.ErrNotEmpty):
		return ui.WithHint(err, "name another folder with -o")
	case errors.Is(err, context.Canceled):
		e.console.Warn("interrupted; %q may hold some finished members, but has no index", opts.output)
		return ui.ExitInterrupted
	case err != nil:
		return err
	}
	return opts.reportSet(e, "rewrapped", opts.output, sealed, rewrapping.SealOptions)
}
