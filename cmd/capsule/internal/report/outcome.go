// Package report shows what a check found: as text for a terminal, as JSON, or as an HTML page.
// It reads no flag and opens no file.
package report

import (
	"errors"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/seal"
	"example.com/capsule/seal/policy"
)

// Trust is what the user asks of a capsule's signers.
type Trust struct {
	// Policy is nil if no trust flag was given.
	Policy *policy.Policy
	// KeyNames holds, for each key that the user gave in a file, the name of that file.
	KeyNames map[seal.PublicKey]string
	// NextSigner is set for sign. The Policy may then still lack what this signer is to give.
	NextSigner *policy.Signer
}

func (t Trust) check(signatures []seal.Signature) policy.Result {
	if t.NextSigner == nil {
		return t.Policy.Check(signatures)
	}
	result, err := t.Policy.CheckBeforeSigning(signatures, *t.NextSigner)
	if err != nil {
		return policy.Result{Unmet: []string{err.Error()}}
	}
	return result
}

// An Outcome joins what verification found with what the user's policy makes of it.
type Outcome struct {
	File   string
	Report *capsule.Report // nil if the check could not be made
	Err    error           // what kept the check from being made, or its page from being written

	policy   *policy.Policy
	keyNames map[seal.PublicKey]string
	trust    *policy.Result // nil if no trust flag was given
	signers  []judgedSigner
	lineage  capsule.Lineage
	earlier  []Outcome // of the capsules that were given as predecessors
}

// NewOutcome takes the results of capsule.Verify, and judges them by the user's trust and against
// any earlier capsules. err matters only if there is no report.
func NewOutcome(file string, report *capsule.Report, err error, trust Trust, earlier ...Outcome) Outcome {
	if report == nil {
		return Outcome{File: file, Err: err}
	}
	o := Outcome{File: file, Report: report, policy: trust.Policy, keyNames: trust.KeyNames}.withLineage(earlier)
	if o.policy != nil && report.Verdict != capsule.Valid {
		o.trust = &policy.Result{Unmet: []string{"the capsule is not valid, so no signature counts"}}
	} else if o.policy != nil {
		o.trust = new(trust.check(report.Signatures()))
	}
	o.signers = o.judgeSigners()
	return o
}

// OfOpen returns the report behind the results of capsule.Open, pass or fail. It returns nil if the
// check could not be made.
func OfOpen(r *capsule.Reader, err error) *capsule.Report {
	if failed, ok := errors.AsType[*capsule.VerifyError](err); ok {
		return failed.Report
	} else if err != nil {
		return nil
	}
	return r.Report
}

// ExitCode returns the exit code of a command that checks only this capsule.
func (o Outcome) ExitCode() ui.ExitCode {
	switch {
	case o.Report == nil || o.Err != nil:
		return ui.ExitError
	case o.Report.Verdict != capsule.Valid, o.trust != nil && !o.trust.Satisfied, !o.lineage.Satisfied():
		return ui.ExitRejected
	}
	return ui.ExitOK
}

// The qualifiers about trust, which the verifier itself never gives.
const (
	trustNotEvaluated capsule.Qualifier = "trust_not_evaluated"
	noTrustedSigner   capsule.Qualifier = "no_trusted_signer"
)

// qualifiers returns the verifier's with those about trust, in the format's order.
func (o Outcome) qualifiers() []capsule.Qualifier {
	if o.Report.Verdict != capsule.Valid {
		return nil
	}
	var first, trust, last []capsule.Qualifier
	for _, q := range o.Report.Qualifiers {
		if strings.HasPrefix(string(q), "x-") {
			last = append(last, q)
		} else if q != capsule.LineageUnverified {
			first = append(first, q)
		}
	}
	if o.policy == nil || !o.policy.NamesKeys() {
		trust = append(trust, trustNotEvaluated)
	} else if len(o.trust.Matched) == 0 {
		trust = append(trust, noTrustedSigner)
	}
	return slices.Concat(first, trust, o.lineage.Qualifiers(), last)
}
