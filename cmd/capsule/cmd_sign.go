package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

func signCommand() command {
	return command{
		name: "sign", arguments: "FILE", least: 1, most: 1, summary: "add your signature to a sealed capsule",
		detail: "Verifies the capsule, shows it, and signs its outer layer in ROLE. It needs no\n" +
			"key that decrypts, and the earlier signatures stay valid. A capsule of format\n" +
			"0.7 takes only the signers that it awaits.",
		options: slices.Concat([]option{
			{name: "role", value: "ROLE", usage: "what you sign as, such as approver, notary, compliance or legal"},
			{name: "key", short: "k", value: "FILE", usage: "sign with this key (default: your signing key)"},
			passphraseOption, tsaOption, tsaTimeoutOption, copyOption, forceOption,
		}, trustOptions, []option{levelOption, identityOption, jsonOption, quietOption}),
		run: (*session).sign,
	}
}

func (s *session) sign(args []string) error {
	signer := seal.Signer{Role: s.flags.String("role")}
	if signer.Role == "" {
		return withHint(errors.New("a signature needs a role"), "name one, as in --role approver")
	}
	authority, err := s.authority()
	if err != nil {
		return err
	}
	if signer.Key, err = s.loadOwnSigner(); err != nil {
		return err
	}
	opts, err := s.readOptionsWith(signer.Key)
	if err != nil {
		return err
	}
	trust, err := s.readPolicy()
	if err != nil {
		return err
	}
	return s.amend(args[0], opts, trust, func(ctx context.Context, a *capsule.Amendment, o outcome) (c change, err error) {
		if err := checkRole(signer.Role, a.Awaited()); err != nil {
			return c, err
		}
		if !s.quiet && !s.flags.Bool(jsonOption.name) {
			s.printReport(o)
			s.printf("\n")
		}
		if err := s.flush(); err != nil {
			return c, err
		}
		if err := a.Sign(signer); errors.Is(err, capsule.ErrNotAwaited) {
			return c, withHint(err, "%s", describeAwaited(o))
		} else if err != nil {
			return c, err
		}
		if authority != nil {
			added := a.Signatures()[len(a.Signatures())-1]
			c.stampErr = a.Stamp(ctx, authority, func(s seal.Signature) bool { return s == added })
		}
		c.done = "signed as " + text.Quote(signer.Role)
		return c, nil
	})
}

// checkRole refuses a slip, since no signature can be taken back.
func checkRole(role string, awaited []manifest.Signer) error {
	switch {
	case slices.ContainsFunc(awaited, func(s manifest.Signer) bool { return s.Role == role }):
	case role != text.Trim(role), strings.ContainsAny(role, "=/\n"):
		return fmt.Errorf("--role %s has a space at its end, or a character that --signer ROLE=KEY could not take", text.Quote(role))
	case role != seal.Originator && strings.EqualFold(role, seal.Originator):
		return fmt.Errorf("--role %s would pass for %s, which is the key that sealed the capsule", text.Quote(role), seal.Originator)
	}
	return nil
}

func describeAwaited(o outcome) string {
	if len(o.report.Awaited) == 0 {
		return "it awaits nobody; those who sign later are named when it is sealed, with --await ROLE=KEY"
	}
	return "it awaits " + strings.Join(o.awaited(), "; ")
}
