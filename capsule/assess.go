package capsule

import (
	"slices"
	"strings"

	"example.com/capsule/seal/policy"
	"example.com/capsule/seal/timestamp"
)

// The qualifiers about trust. Only an Assessment has them, since Verify knows nothing of trust.
const (
	TrustNotEvaluated Qualifier = "trust_not_evaluated" // no key was named, so nobody's identity was checked
	NoTrustedSigner   Qualifier = "no_trusted_signer"   // none of the keys that were named has signed
)

// An Assessment says whether a capsule is enough for one user.
type Assessment struct {
	// Accepted means that the capsule is Valid, meets the policy if there is one, and descends
	// from every earlier capsule that was given.
	Accepted bool
	// Qualifiers are those of the Report, with those about trust and lineage, in the order that
	// the format gives them. There are none unless the capsule is Valid.
	Qualifiers []Qualifier
	// Trust is nil if there is no policy.
	Trust *policy.Result
	// Findings has one entry for each of Report.Signatures. Unlike Trust.Findings, it is there
	// without a policy too, and a damaged time stamp has a StampErr even without TimeRoots.
	Findings []policy.Finding
	// Lineage is empty unless the capsule is Valid.
	Lineage Lineage
}

// Assess judges the report of a verification by a policy, which may be nil, and against the reports
// of capsules that it is meant to descend from. See Report.Lineage for those.
func Assess(report *Report, trust *policy.Policy, earlier ...*Report) Assessment {
	var a Assessment
	if report.Verdict != Valid {
		if trust != nil {
			a.Trust = &policy.Result{Unmet: []string{"the capsule is not valid, so no signature counts"}}
		}
		return a
	}
	if trust != nil {
		a.Trust = new(trust.Check(report.Signatures()))
		a.Findings = slices.Clone(a.Trust.Findings)
	} else {
		for _, s := range report.Signatures() {
			a.Findings = append(a.Findings, policy.Finding{Signature: s})
		}
	}
	for i, f := range a.Findings {
		if f.Stamp != nil && (trust == nil || trust.TimeRoots == nil) {
			a.Findings[i].StampErr = timestamp.FindDamage(f.Stamp.Token, f.Stamp.Signature)
		}
	}
	a.Lineage = report.Lineage(earlier...)
	a.Accepted = (trust == nil || a.Trust.Satisfied) && a.Lineage.Satisfied()

	var aboutTrust []Qualifier
	if trust == nil || !trust.NamesKeys() {
		aboutTrust = []Qualifier{TrustNotEvaluated}
	} else if len(a.Trust.Matched) == 0 {
		aboutTrust = []Qualifier{NoTrustedSigner}
	}
	a.Qualifiers = orderQualifiers(report.Qualifiers, aboutTrust, a.Lineage.Qualifiers())
	return a
}

// orderQualifiers puts those about trust and lineage after the format's others, and before our own
// extensions. What the lineage says replaces the report's LineageUnverified.
func orderQualifiers(reported, aboutTrust, aboutLineage []Qualifier) []Qualifier {
	var standard, extensions []Qualifier
	for _, q := range reported {
		if strings.HasPrefix(string(q), "x-") {
			extensions = append(extensions, q)
		} else if q != LineageUnverified {
			standard = append(standard, q)
		}
	}
	return slices.Concat(standard, aboutTrust, aboutLineage, extensions)
}

// OnlyAwaiting reports whether the capsule is Invalid for no other reason than that signatures
// which it commits to are missing.
func (r *Report) OnlyAwaiting() bool {
	return r.Verdict == Invalid && len(r.Awaited) > 0 && len(r.Problems) == len(r.Awaited)
}
