package main

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
	"example.com/capsule/seal/timestamp"
)

type stampOptions struct {
	amendOptions
	reading   keys.ReadFlags
	timeRoots string
	replace   bool
}

func stampCommand(e *env) cli.Command {
	var opts stampOptions
	return cli.Command{
		Name: "stamp", Arguments: "FILE --tsa URL", MinArgs: 1, MaxArgs: 1,
		Summary: "add time stamps to a capsule's signatures",
		Detail: "Verifies the capsule, and gets an RFC 3161 time stamp for each outer signature\n" +
			"that has none. It needs no key. The authority sees only a hash of each signature.",
		Flags: slices.Concat(opts.authority.Flags(), []cli.Flag{
			keys.TimeRootsFlag(&opts.timeRoots),
			{Name: "replace", Bool: &opts.replace, Usage: "also replace the time stamps that are damaged, or fail under --tsa-cert"},
		}, opts.outputFlags(), []cli.Flag{opts.reading.LenientFlag(), cli.JSON(&opts.json), cli.Quiet(e.console)}),
		Run: func(ctx context.Context, args []string) error { return runStamp(ctx, e, opts, args[0]) },
	}
}

func runStamp(ctx context.Context, e *env, opts stampOptions, name string) error {
	authority, err := opts.authority.Authority()
	if err != nil {
		return err
	} else if authority == nil {
		return ui.WithHint(errors.New("there is no default time-stamp authority"), "name one that you trust with --tsa URL")
	}
	roots, err := e.keys.TimeRoots(opts.timeRoots)
	if err != nil {
		return err
	}
	return opts.amend(ctx, e, name, capsule.Options{Lenient: opts.reading.Lenient}, report.Trust{}, func(ctx context.Context, a *capsule.Amendment, _ report.Outcome) (c change, err error) {
		before := a.Signatures()
		c.stampErr = a.Stamp(ctx, authority, func(s seal.Signature) bool { return s.Stamp == nil || opts.replace && stampFault(s, roots) != nil })
		added := 0
		for i, signature := range a.Signatures() {
			fault := stampFault(signature, roots)
			switch {
			case signature != before[i] && fault != nil:
				return c, fmt.Errorf("nothing was written, since the new time stamp is of no use: %w", fault)
			case signature != before[i]:
				added++
			case fault != nil:
				e.console.Warn("the signature as %s keeps a time stamp that is of no use: %v", text.Quote(signature.Role), fault)
				c.useless++
			}
		}
		c.done, c.none = "added "+text.Count(added, "time stamp"), added == 0
		if c.none {
			c.done, err = "every signature has a time stamp already", c.stampErr
		}
		return c, err
	})
}

// stampFault returns what is wrong with a signature's time stamp. It returns nil if there is none.
func stampFault(s seal.Signature, roots *x509.CertPool) error {
	if s.Stamp == nil {
		return nil
	}
	return timestamp.FindFault(s.Stamp.Token, s.Stamp.Signature, roots)
}
