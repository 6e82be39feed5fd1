package main

import (
	"fmt"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
)

// section prints a heading with its lines, or nothing if there are none.
// Whatever is in them stays text.
func (c *console) section(heading string, lines ...string) {
	for _, line := range lines {
		c.printf("  %-13s%s\n", heading, text.Safe(line))
		heading = ""
	}
}

// printReport is what an auditor reads: the verdict, who signed, what was
// checked and what was not.
func (c *console) printReport(o outcome) {
	r := o.report
	c.printf("%s: %s\n", text.Name(o.file), headline(o))
	c.section("Problems", problemLines(r)...)
	if wrongKey(r) {
		c.section("Recipients", recipientLines(r)...)
	}
	if r.Verdict != capsule.Valid {
		if r.Version != "" {
			c.section("Claimed id", r.ID.String())
		}
		return
	}
	if o.trust != nil {
		c.section("Unmet", o.trust.Unmet...)
	}
	c.section("Incomplete", firstFew(r.Faulty, describeFault)...)
	c.section("Capsule", r.ID.String(), describeFormat(r))
	c.section("Signed by", signerLines(o)...)
	c.section("Signed at", r.SignedAt+", by the signer's own clock")
	if r.ContentRead {
		c.section("Contents", describeTally(r.Payload), text.Count(r.Events, "event"))
	}
	c.section("Checked", checkedLines(o)...)
	c.section("Not checked", uncheckedLines(o)...)
	c.section("Notes", r.Notes...)
}

func wrongKey(r *capsule.Report) bool {
	return r.Verdict == capsule.Unsupported && r.Problems[0].Code == "not_a_recipient"
}

func headline(o outcome) string {
	switch r := o.report; {
	case wrongKey(r):
		return "NOT DECRYPTED (the outer layer is intact, but the content could not be checked)"
	case r.Verdict == capsule.Unsupported:
		return fmt.Sprintf("UNSUPPORTED (%s)", r.Reason)
	case r.Verdict == capsule.Invalid:
		return "INVALID"
	case o.exitCode() != exitOK:
		return fmt.Sprintf("POLICY NOT MET (intact at %s, but not signed as required)", r.Level)
	case len(r.Faulty) > 0:
		return fmt.Sprintf("VALID (%s), but incomplete: %s could not be sealed whole", r.Level, text.Count(len(r.Faulty), "item"))
	}
	return fmt.Sprintf("VALID (%s)", o.report.Level)
}

// rejection tells why a command shows nothing of a capsule.
func (c *console) rejection(r *capsule.Report) {
	c.warn("%s", headline(outcome{report: r}))
	for _, line := range problemLines(r) {
		c.warn("%s", line)
	}
	if wrongKey(r) {
		for _, line := range recipientLines(r) {
			c.warn("recipient: %s", line)
		}
	}
}

func problemLines(r *capsule.Report) (lines []string) {
	for _, p := range r.Problems {
		lines = append(lines, fmt.Sprintf("%s [%s]", p, p.Code))
	}
	if r.MoreProblems > 0 {
		lines = append(lines, "and "+text.Count(r.MoreProblems, "more problem"))
	}
	return lines
}

// recipientLines gives the forms that "capsule key" shows too. The SSH form
// cannot be told from an X25519 key.
func recipientLines(r *capsule.Report) (lines []string) {
	for _, recipient := range r.Recipients {
		lines = append(lines, fmt.Sprintf("x25519:%s (%s)", recipient, keyfile.Age(recipient)))
	}
	return lines
}

func firstFew[T any](all []T, describe func(T) string) (lines []string) {
	for _, each := range all[:min(len(all), listed)] {
		lines = append(lines, describe(each))
	}
	if len(all) > listed {
		lines = append(lines, fmt.Sprintf("and %d more; --json lists them all", len(all)-listed))
	}
	return lines
}

func describeFormat(r *capsule.Report) string {
	if !r.Encrypted {
		return fmt.Sprintf("format %s, not encrypted", r.Version)
	}
	return fmt.Sprintf("format %s, encrypted to %s", r.Version, text.Count(len(r.Recipients), "recipient"))
}

func describeTally(t evidence.Tally) string {
	parts := []string{fmt.Sprintf("%s (%s)", text.Count(t.Files, "file"), size(t.Bytes))}
	for _, other := range []struct {
		n    int
		noun string
	}{{t.Folders, "folder"}, {t.Links, "link"}, {t.Special, "special file"}, {t.Excluded, "exclusion"}} {
		if other.n > 0 {
			parts = append(parts, text.Count(other.n, other.noun))
		}
	}
	return strings.Join(parts, ", ")
}

// signerLines names each signer once, however many layers it signed.
func signerLines(o outcome) (lines []string) {
	r := o.report
	for _, s := range r.Signers {
		onOuter := slices.Contains(r.Signers, capsule.Signer{Layer: capsule.Outer, Signature: s.Signature})
		onInner := slices.Contains(r.Signers, capsule.Signer{Layer: capsule.Inner, Signature: s.Signature})
		if s.Layer == capsule.Inner && onOuter {
			continue
		}
		// A role is the signer's own text. Quoted, it cannot pass for our words.
		who := s.Role
		if !shellWord.MatchString(who) {
			who = problem.Quote(who)
		}
		if r.Decrypted && onOuter != onInner {
			who += fmt.Sprintf(", on the %s layer only", s.Layer)
		}
		if o.trust != nil && slices.Contains(o.trust.Matched, s.Signature) {
			who += ", a key that you named"
		}
		lines = append(lines, who, "  "+keyfile.SSH(s.Key), "  "+s.Key.String())
	}
	return lines
}

func checkedLines(o outcome) []string {
	r := o.report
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
	if o.trust != nil && o.trust.Satisfied {
		lines = append(lines, "that the keys you require have signed")
	}
	return lines
}

// caveats holds the words that the format requires for each qualifier.
var caveats = map[capsule.Qualifier]string{
	capsule.SignerSetUnbound:  "whether cosigners were added or removed: the signer set is not bound by the seal",
	capsule.ActorSetUnbound:   "who may act in events: actors are not bound to a declared participant set",
	capsule.EmptyChain:        "the chain: there are no events to walk",
	capsule.OuterOnly:         "the files and events: the content is encrypted and was not read (try --level l3)",
	trustNotEvaluated:         "whose keys these are: no allowlist or --signer was given, so nobody's identity was checked",
	noTrustedSigner:           "whose keys these are: those that you named matched no signer",
	capsule.LineageUnverified: "its predecessors: they are declared, not verified, and not countersigned",
}

func uncheckedLines(o outcome) (lines []string) {
	// The most important come last among the qualifiers, and first here.
	for _, q := range slices.Backward(o.qualifiers()) {
		if caveat := caveats[q]; caveat != "" {
			lines = append(lines, caveat)
		}
	}
	return append(lines, "whether the signing time is true")
}
