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
	c, err := e.inputs.OpenCapsule(ctx, name)
	if err != nil {
		return err
	}
	out := e.inputs.NewOutput(opts.output, opts.force)
	if err := out.Check(ctx); err != nil {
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

	parent, err := e.keys.Read(ctx, c, reading)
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

	out.Mode = outputMode(e.inputs, parent.Items(), opts.keys.Encrypts())
	sealed, err := writeCapsule(ctx, e.console, out, func(ctx context.Context, w files.Writer, progress capsule.Progress) (*capsule.Sealed, error) {
		rewrapping.Progress = progress
		if file, ok := w.(capsule.Output); ok {
			return capsule.Rewrap(ctx, file, parent, rewrapping)
		}
		return capsule.RewrapTo(ctx, w, parent, rewrapping)
	})
	if err != nil {
		return err
	}
	return opts.reportSealed(e, "rewrapped", out, sealed, parent.Items(), rewrapping.SealOptions)
}
