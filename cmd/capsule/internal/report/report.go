package report

import (
	"fmt"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal/policy"
)

// Print writes the report for a person. After the verdict and anything that is wrong, it answers
// what they ask first: is it unchanged, who signed it, what is in it, and what was not checked.
// The technical details follow if the console is verbose.
func Print(c *ui.Console, o Outcome) {
	r := o.Report
	c.Verdict(text.Name(o.File), o.Headline(), o.tone())
	c.Section("Problems", o.keyNames.inEach(ProblemLines(r))...)
	if wrongKey(r) {
		c.Section("Recipients", RecipientLines(r)...)
	}
	if r.OnlyNonstandard {
		c.Section("Hint", lenientHint)
	}
	c.Section("Awaits", awaitedLines(o)...)
	if r.Verdict != capsule.Valid {
		if r.Version != "" {
			c.Section("Claimed id", r.ID.String())
		}
		return
	}
	c.Section("Unmet", o.unmet()...)
	c.Section("Incomplete", ui.FirstFew(r.Faulty, DescribeFault, ui.JSONListsAll)...)
	c.Section("Nonstandard", ui.FirstFew(r.Nonstandard, capsule.Problem.String, ui.JSONListsAll)...)
	c.Section("Unchanged", "yes, since the keys below signed it")
	c.Section("Signed by", signerLines(o, c.Verbose)...)
	c.Section("Signed at", showClaimedTime(r.SignedAt)+", by the signer's own clock")
	c.Section("Policy", quorumLines(o)...)
	c.Section("Lineage", lineageLines(o)...)
	c.Section("Set", setLines(r)...)
	c.Section("Members by", memberOriginatorLines(o)...)
	c.Section("Contents", contentLines(r)...)
	c.Section("Not checked", uncheckedLines(o)...)
	c.Section("Notes", r.Notes...)
	c.Section("Capsule id", r.ID.String())
	if c.Verbose {
		c.Section("Format", string(r.Version))
		c.Section("Checked", checkedLines(o)...)
	}
}

// tone keeps green for a capsule whose signers were checked, and about which there is nothing to add.
func (o Outcome) tone() ui.Tone {
	r := o.Report
	switch {
	case !o.accepted:
		return ui.Bad
	case slices.Contains(o.qualifiers, capsule.TrustNotEvaluated), o.ChangedInCustody(), o.countStamps(stampFailed) > 0,
		len(r.Awaited) > 0, len(r.Faulty) > 0, len(r.Nonstandard) > 0:
		return ui.Caution
	}
	return ui.Good
}

func contentLines(r *capsule.Report) (lines []string) {
	if r.ContentRead {
		lines = append(lines, DescribeTally(r.Payload)+"; "+text.Count(r.Events, "event"))
	}
	return append(lines, describeEncryption(r))
}

// wrongKey reports whether the check ended because no identity is a recipient.
func wrongKey(r *capsule.Report) bool {
	return r.Verdict == capsule.Unsupported && slices.ContainsFunc(r.Problems, func(p capsule.Problem) bool { return p.Code == problem.NotARecipient })
}

// Headline returns the verdict's line, without the name of the file.
func (o Outcome) Headline() string {
	switch r := o.Report; {
	case wrongKey(r):
		return "NOT DECRYPTED (the outer layer is intact, but the content could not be checked)"
	case r.Verdict == capsule.Unsupported:
		return fmt.Sprintf("UNSUPPORTED (%s)", r.Reason)
	case r.OnlyAwaiting():
		return "INVALID (a signature that it commits to is missing)"
	case r.OnlyNonstandard:
		return fmt.Sprintf("INVALID (intact and signed at %s, but it breaks the format's rule %s)", r.Level, brokenRules(r))
	case r.Verdict == capsule.Invalid:
		return "INVALID"
	case o.trust != nil && !o.trust.Satisfied:
		return fmt.Sprintf("POLICY NOT MET (intact at %s, but not signed as required)", r.Level)
	case !o.lineage.Satisfied():
		return fmt.Sprintf("LINEAGE NOT CONFIRMED (intact at %s, but a predecessor given is not verified)", r.Level)
	case o.ChangedInCustody():
		return fmt.Sprintf("VALID (%s), but its files are not those that were handed over", r.Level)
	case len(r.Awaited) > 0:
		return fmt.Sprintf("INTACT (%s), but not valid until it has %s", r.Level, text.Count(len(r.Awaited), "more signature"))
	case len(r.Faulty) > 0:
		return fmt.Sprintf("VALID (%s), but incomplete: %s could not be sealed whole", r.Level, text.Count(len(r.Faulty), "item"))
	case len(r.Nonstandard) > 0:
		return fmt.Sprintf("VALID (%s), but nonstandard: it breaks the format's rule %s", r.Level, brokenRules(r))
	}
	return fmt.Sprintf("VALID (%s)", o.Report.Level)
}

const lenientHint = "--lenient accepts such names, which other programs write, and checks all the rest"

// brokenRules names the rules that a capsule's nonstandard names break.
func brokenRules(r *capsule.Report) string {
	var broken []string
	for _, rule := range []struct{ code, words string }{
		{problem.MalformedParticipants, "on the names of actors"},
		{problem.UndeclaredActor, "that actors are declared"},
		{problem.UnknownKind, "on the kinds of events"},
	} {
		if slices.ContainsFunc(r.Nonstandard, func(p capsule.Problem) bool { return p.Code == rule.code }) {
			broken = append(broken, rule.words)
		}
	}
	return strings.Join(broken, ", and ")
}

// unmet lists what the user asked for and did not get.
func (o Outcome) unmet() (lines []string) {
	if o.trust != nil {
		lines = o.keyNames.inEach(o.trust.Unmet)
	}
	return slices.Concat(lines, lineageFaults(o))
}

// ProblemLines describes each problem on a line.
func ProblemLines(r *capsule.Report) (lines []string) {
	for _, p := range r.Problems {
		lines = append(lines, fmt.Sprintf("%s [%s]", p, p.Code))
	}
	if r.MoreProblems > 0 {
		lines = append(lines, "and "+text.Count(r.MoreProblems, "more problem"))
	}
	return lines
}

func checkedLines(o Outcome) []string {
	r := o.Report
	lines := []string{"the ZIP's structure, the manifest, and every signature"}
	if r.Encrypted {
		lines = append(lines, "the hash of the encrypted content")
	}
	if r.Decrypted {
		form := "the usual five members"
		if r.BoundManifest {
			form = "six members, bound to the manifest"
		}
		lines = append(lines, "decryption (associated data: "+form+")", "the inner capsule, and that it belongs to the outer")
	}
	if r.ContentRead {
		lines = append(lines, "the hash of every file, and every link of the event chain")
	}
	if o.trust != nil && o.trust.Satisfied && o.policy.NamesKeys() {
		line := "that the keys you require have signed"
		if slices.ContainsFunc(o.trust.Quorums, func(q policy.Quorum) bool { return !q.Met() }) { // before sign
			line += ", except in the roles that are not met yet"
		}
		lines = append(lines, line)
	}
	if proven := o.countStamps(stampVerified); proven > 0 {
		lines = append(lines, text.Count(proven, "time stamp")+", against the roots that you gave")
	}
	if depth := o.lineage.VerifiedDepth; depth > 0 {
		lines = append(lines, "the line of predecessors, "+text.Count(depth, "step")+" back")
	}
	return lines
}

// caveats holds the words that the format requires for each qualifier.
var caveats = map[capsule.Qualifier]string{
	capsule.SignerSetUnbound:  "whether cosigners were added or removed: the signer set is not bound by the seal",
	capsule.ActorSetUnbound:   "who may act in events: actors are not bound to a declared participant set",
	capsule.EmptyChain:        "the chain: there are no events to walk",
	capsule.OuterOnly:         "the files and events: the content is encrypted and was not read (a recipient adds --level l3, or --identity FILE)",
	capsule.TrustNotEvaluated: "who the signers are: no allowlist, --signer or --policy was given, so nobody's identity was checked",
	capsule.NoTrustedSigner:   "who the signers are: the keys that you named matched no signer",
	capsule.PartOfSet:         "the rest of its set: this is only a part, so verify the whole set to know that nothing is missing",
	capsule.LineageUnverified: "predecessors that are declared, not verified (give each with --predecessor)",
}

func uncheckedLines(o Outcome) (lines []string) {
	// The most important come last among the qualifiers, and first here.
	for _, q := range slices.Backward(o.qualifiers) {
		if caveat := caveats[q]; caveat != "" {
			lines = append(lines, caveat)
		}
	}
	if len(o.lineage.Ancestors) > 0 {
		lines = append(lines, "whether those before agreed to the hand-over: lineage is not countersigned")
	}
	if slices.ContainsFunc(o.lineage.Ancestors, func(a capsule.Ancestor) bool { return a.Status == capsule.PredecessorVerified && !a.Compared }) {
		lines = append(lines, "whether its files are those that were handed over: that needs --level l3")
	}
	if o.countStamps(stampUnchecked) > 0 {
		lines = append(lines, "the time stamps: no root certificate was given (try --tsa-cert)")
	}
	if o.countStamps(stampVerified) > 0 {
		return append(lines, "whether the time-stamp authority's certificate was revoked since", "any time that is not marked as proven")
	}
	return append(lines, "whether the signing time is true")
}
