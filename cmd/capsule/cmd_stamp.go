package main

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"

	"example.com/capsule/capsule"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
	"example.com/capsule/seal/timestamp"
)

func stampCommand() command {
	return command{
		name: "stamp", arguments: "FILE --tsa URL", least: 1, most: 1, summary: "add time stamps to a capsule's signatures",
		detail: "Verifies the capsule, and gets an RFC 3161 time stamp for each outer signature\n" +
			"that has none. It needs no key. The authority sees only a hash of each signature.",
		options: []option{
			tsaOption, tsaTimeoutOption, rootsOption,
			{name: "replace", usage: "also replace the time stamps that are damaged, or fail under --tsa-cert"},
			copyOption, forceOption, jsonOption, quietOption,
		},
		run: (*session).stamp,
	}
}

func (s *session) stamp(args []string) error {
	authority, err := s.authority()
	if err != nil {
		return err
	} else if authority == nil {
		return withHint(errors.New("there is no default time-stamp authority"), "name one that you trust with --tsa URL")
	}
	roots, err := parseInput(s, "tsa-cert", timestamp.ParseRoots)
	if err != nil {
		return err
	}
	return s.amend(args[0], capsule.Options{}, nil, func(ctx context.Context, a *capsule.Amendment, _ outcome) (c change, err error) {
		before, replace := a.Signatures(), s.flags.Bool("replace")
		c.stampErr = a.Stamp(ctx, authority, func(s seal.Signature) bool { return s.Stamp == nil || replace && stampFault(s, roots) != nil })
		added := 0
		for i, signature := range a.Signatures() {
			fault := stampFault(signature, roots)
			switch {
			case signature != before[i] && fault != nil:
				return c, fmt.Errorf("nothing was written, since the new time stamp is of no use: %w", fault)
			case signature != before[i]:
				added++
			case fault != nil:
				s.warn("the signature as %s keeps a time stamp that is of no use: %v", text.Quote(signature.Role), fault)
				c.useless++
			}
		}
		if c.done, c.none = "added "+text.Count(added, "time stamp"), added == 0; c.none {
			c.done, err = "every signature has a time stamp already", c.stampErr
		}
		return c, err
	})
}

// stampFault returns what is wrong with a signature's time stamp, as far as roots can tell.
func stampFault(s seal.Signature, roots *x509.CertPool) (err error) {
	if s.Stamp != nil && roots == nil {
		err = timestamp.FindDamage(s.Stamp.Token, s.Stamp.Signature)
	} else if s.Stamp != nil {
		_, err = timestamp.Verify(s.Stamp.Token, s.Stamp.Signature, roots)
	}
	return err
}
