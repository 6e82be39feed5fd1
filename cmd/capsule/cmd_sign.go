package main

import (
	"context"
	"errors"
	"slices"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
	"example.com/capsule/seal/policy"
)

type signOptions struct {
	amendOptions
	role, key string
	trust     keys.TrustFlags
	reading   keys.ReadFlags
}

func signCommand(e *env) cli.Command {
	var opts signOptions
	return cli.Command{
		Name: "sign", Arguments: "FILE", MinArgs: 1, MaxArgs: 1,
		Summary: "add your signature to a sealed capsule",
		Detail: "Verifies the capsule, shows it, and signs its outer layer in ROLE. It needs no\n" +
			"key that decrypts, and the earlier signatures stay valid. A capsule of format\n" +
			"0.7 takes only the signers that it awaits.",
		Flags: slices.Concat(
			[]cli.Flag{
				{Name: "role", Value: "ROLE", String: &opts.role, Usage: "what you sign as, such as approver, notary, compliance or legal"},
				keys.KeyFlag(&opts.key, "sign with this key (default: your signing key)"),
				e.keys.PassphraseFlag(),
			},
			opts.outputFlags(),
			[]cli.Flag{cli.Verbose(e.console), cli.JSON(&opts.json), cli.Quiet(e.console)},
			cli.Group("Time stamp", opts.authority.Flags()...),
			cli.Group("What must hold before you sign", append(opts.trust.Flags(), opts.reading.LevelFlag(), opts.reading.IdentityFlag(), opts.reading.LenientFlag())...),
		),
		Run: func(ctx context.Context, args []string) error { return runSign(ctx, e, opts, args[0]) },
	}
}

func runSign(ctx context.Context, e *env, opts signOptions, name string) error {
	signer := seal.Signer{Role: opts.role}
	if signer.Role == "" {
		return ui.WithHint(errors.New("a signature needs a role"), "name one, as in --role approver")
	}
	authority, err := opts.authority.Authority()
	if err != nil {
		return err
	}
	if signer.Key, err = e.keys.Signer(ctx, opts.key); err != nil {
		return err
	}
	reading, err := e.keys.ReadOptionsWith(ctx, opts.reading, signer.Key)
	if err != nil {
		return err
	}
	trust, err := e.keys.Trust(opts.trust)
	if err != nil {
		return err
	}
	trust, err = beforeSigning(trust, signer)
	if err != nil {
		return err
	}
	var missing []string
	err = opts.amend(ctx, e, name, reading, trust, func(ctx context.Context, a *capsule.Amendment, o report.Outcome) (c change, err error) {
		if !e.console.Quiet && !opts.json {
			report.Print(e.console, o)
			e.console.Printf("\n")
		}
		if err := e.console.Flush(); err != nil {
			return c, err
		}
		if err := a.Sign(signer); errors.Is(err, capsule.ErrNotAwaited) {
			return c, ui.WithHint(err, "%s", o.DescribeAwaited())
		} else if err != nil {
			return c, err
		}
		if authority != nil {
			added := a.Signatures()[len(a.Signatures())-1]
			c.stampErr = a.Stamp(ctx, authority, func(s seal.Signature) bool { return s == added })
		}
		c.done = "signed as " + text.Quote(signer.Role)
		if trust.Policy != nil {
			missing = trust.Policy.Check(a.Signatures()).Unmet
		}
		return c, nil
	})
	if err != nil {
		return err
	}
	for _, line := range missing {
		e.console.Warn("the policy is not met yet: %s", trust.KeyNames.In(line))
	}
	return nil
}

// beforeSigning returns trust as it applies to someone who is about to sign, and whose signature
// the policy may be waiting for.
func beforeSigning(trust report.Trust, signer seal.Signer) (report.Trust, error) {
	if trust.Policy == nil {
		return trust, nil
	}
	key, err := seal.KeyOf(signer.Key)
	if err != nil {
		return trust, err
	}
	trust.NextSigner = &policy.Signer{Role: signer.Role, Key: key}
	_, err = trust.Policy.CheckBeforeSigning(nil, *trust.NextSigner) // a slip in the role shows without the capsule
	return trust, err
}
