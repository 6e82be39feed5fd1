// Package report shows what a check found: as text for a terminal, as JSON, or as an HTML page.
// It reads no flag and opens no file.
package report

import (
	"errors"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/seal/policy"
)

// Trust is what the user asks of a capsule's signers.
type Trust struct {
	// Policy is nil if no trust flag was given.
	Policy   *policy.Policy
	KeyNames KeyNames
	// NextSigner is set for sign. The Policy may then still lack what this signer is to give.
	NextSigner *policy.Signer
}

// assess is capsule.Assess, except that a policy may still be waiting for the NextSigner.
func (t Trust) assess(report *capsule.Report, earlier []Outcome) capsule.Assessment {
	var reports []*capsule.Report
	for _, o := range earlier {
		reports = append(reports, o.Report)
	}
	a := capsule.Assess(report, t.Policy, reports...)
	if t.NextSigner == nil || report.Verdict != capsule.Valid {
		return a
	}
	result, err := t.Policy.CheckBeforeSigning(report.Signatures(), *t.NextSigner)
	if err != nil {
		result = policy.Result{Unmet: []string{err.Error()}}
	}
	a.Trust, a.Accepted = &result, result.Satisfied && a.Lineage.Satisfied()
	return a
}

// An Outcome joins what verification found with what the user's policy makes of it.
type Outcome struct {
	File   string
	Report *capsule.Report // nil if the check could not be made
	Err    error           // what kept the check from being made, or its page from being written

	policy   *policy.Policy
	keyNames KeyNames
	earlier  []Outcome // of the capsules that were given as predecessors

	// The rest is from capsule.Assess.
	accepted   bool
	qualifiers []capsule.Qualifier
	trust      *policy.Result // nil if no trust flag was given
	signers    []judgedSigner
	lineage    capsule.Lineage
}

// NewOutcome takes the results of capsule.Verify, and judges them by the user's trust and against
// any earlier capsules. err matters only if there is no report.
func NewOutcome(file string, report *capsule.Report, err error, trust Trust, earlier ...Outcome) Outcome {
	if report == nil {
		return Outcome{File: file, Err: err}
	}
	a := trust.assess(report, earlier)
	o := Outcome{
		File: file, Report: report, policy: trust.Policy, keyNames: trust.KeyNames,
		accepted: a.Accepted, qualifiers: a.Qualifiers, trust: a.Trust, lineage: a.Lineage,
	}
	if report.Verdict == capsule.Valid {
		o.earlier = earlier
	}
	o.signers = o.judgeSigners(a.Findings)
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
	case !o.accepted:
		return ui.ExitRejected
	}
	return ui.ExitOK
}
