package main

import (
	"context"
	"errors"
	"io/fs"
	"slices"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/set"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/ui"
)

type bindOptions struct {
	newCapsuleOptions
	trust keys.TrustFlags
}

func bindCommand(e *env) cli.Command {
	var opts bindOptions
	return cli.Command{
		Name: "bind", Arguments: "DIR", MinArgs: 1, MaxArgs: 1,
		Summary: "sign the capsules in a folder as one set",
		Detail: "Writes DIR/index.capsule, which signs for every capsule and set in DIR: all the shards " +
			"of one run, or one capsule from each of many hosts. The other commands then take DIR as " +
			"they take one capsule, and notice a member that is missing or replaced.\n\n" +
			"Each member must be signed as the flags below require or, without any, be sealed with " +
			"your own key. Only the signatures are checked now; verify reads the content.",
		Flags: slices.Concat(
			[]cli.Flag{
				keys.KeyFlag(&opts.keys.Key, "sign with this key (default: $CAPSULE_KEY, or one made on first use)"),
				{Name: "label", Value: "TEXT", String: &opts.label, Usage: "the originator's name, which anyone can read"},
				cli.Force(&opts.force).WithUsage("replace the index if there is one"),
			},
			cli.Group("Who must have signed each member", opts.trust.Flags()...),
			cli.Group("Signatures and time stamps", opts.signingFlags(e)...),
			[]cli.Flag{cli.JSON(&opts.json), cli.Quiet(e.console)},
		),
		Run: func(ctx context.Context, args []string) error { return runBind(ctx, e, opts, args[0]) },
	}
}

func runBind(ctx context.Context, e *env, opts bindOptions, name string) error {
	folder, err := e.inputs.Folder(ctx, name)
	if err != nil {
		return err
	}
	binding := set.BindOptions{Replace: opts.force}
	binding.SealOptions, err = opts.sealOptions(e.console, "")
	if err != nil {
		return err
	}
	trust, err := e.keys.Trust(opts.trust)
	if err != nil {
		return err
	}
	binding.Policy = trust.Policy
	sealKeys, err := e.keys.SealKeys(ctx, opts.keys)
	if err != nil {
		return err
	}
	if err := e.keys.Apply(ctx, sealKeys, &binding.SealOptions); err != nil {
		return err
	}
	sealed, err := writeSet(ctx, e, func(ctx context.Context, progress capsule.Progress) (*set.Sealed, error) {
		binding.Progress = progress
		return set.Bind(ctx, folder, binding)
	})
	if err != nil {
		return explainBindError(e, err, trust.Policy != nil && trust.Policy.NamesKeys())
	}
	return opts.reportSet(e, "bound", name, sealed, binding.SealOptions)
}

// explainBindError gives exit code 1 where the fault lies with a member.
func explainBindError(e *env, err error, namesKeys bool) error {
	invalid, isInvalid := errors.AsType[*capsule.VerifyError](err)
	switch {
	case errors.Is(err, fs.ErrExist):
		return ui.WithHint(err, "--force replaces the index, and with it any signatures that were added to it")
	case !isInvalid && !errors.Is(err, capsule.ErrUntrusted) && !errors.Is(err, set.ErrCannotBind):
		return err
	}
	e.console.Warn("%v", e.keys.NameKeysIn(err))
	switch {
	case isInvalid && invalid.Report.OnlyAwaiting():
		e.console.Warn("hint: a member must have all its signatures before it is bound")
	case errors.Is(err, capsule.ErrUntrusted) && !namesKeys:
		e.console.Warn("hint: name the keys that may seal a member with --allowlist FILE")
	}
	return ui.ExitRejected
}
