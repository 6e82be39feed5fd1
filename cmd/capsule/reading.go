package main

import (
	"context"

	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
)

// trustHeading stands above the trust flags in the help.
const trustHeading = "Who must have signed"

// openTrusted opens a capsule or a set and verifies it in full. It fails unless the signers are those whom
// the trust flags ask for.
func openTrusted(ctx context.Context, e *env, name string, reading keys.ReadFlags, flags keys.TrustFlags) (*files.Reader, error) {
	trust, err := e.keys.Trust(flags)
	if err != nil {
		return nil, err
	}
	r, err := e.keys.Open(ctx, name, reading)
	if err != nil {
		return nil, err
	}
	return r, requireTrust(e.console, name, r, trust)
}

// requireTrust reports a valid capsule whose signers do not meet the policy, if there is one.
func requireTrust(console *ui.Console, name string, r *files.Reader, trust report.Trust) error {
	if trust.Policy == nil {
		return nil
	}
	if o := report.NewOutcome(name, r.Report, nil, trust); o.ExitCode() != ui.ExitOK {
		return report.Untrusted(console, o)
	}
	return nil
}
