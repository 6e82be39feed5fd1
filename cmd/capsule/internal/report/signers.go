package report

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"example.com/capsule/capsule"
	"example.com/capsule/chain"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
	"example.com/capsule/seal/policy"
	"example.com/capsule/seal/timestamp"
)

// A judgedSigner is a signature with what the user's policy makes of it.
type judgedSigner struct {
	capsule.Signer
	label    string
	named    bool   // the policy recognises it
	rejected string // why it does not count in a policy file
	stamp    stamp
}

type stampStatus string

const (
	stampVerified  stampStatus = "verified"
	stampUnchecked stampStatus = "unchecked" // it fits its signature, but no root was given
	stampFailed    stampStatus = "failed"
)

// A stamp is what is known of a signature's time. Its status is empty if there is none.
type stamp struct {
	status stampStatus
	proof  timestamp.Proof // only if verified, so that no other time can pass for a proven one
	fault  string
}

// judgeSigners returns every signature of the report. Only those of a valid
// capsule's outer layer are judged.
func (o Outcome) judgeSigners(findings []policy.Finding) (all []judgedSigner) {
	for _, s := range o.Report.Signers {
		j := judgedSigner{Signer: s}
		if o.Report.Verdict == capsule.Valid && s.Layer == capsule.Outer {
			finding := findings[len(all)] // the outer signatures come first, and all are valid
			j.named = o.trust != nil && slices.Contains(o.trust.Matched, s.Signature)
			j.label, j.rejected, j.stamp = finding.Label, finding.Rejected, stampOf(finding)
		}
		all = append(all, j)
	}
	return all
}

func stampOf(f policy.Finding) stamp {
	switch {
	case f.Stamp == nil:
		return stamp{}
	case f.Proof != nil:
		return stamp{status: stampVerified, proof: *f.Proof}
	case f.StampErr == nil:
		return stamp{status: stampUnchecked}
	}
	return stamp{status: stampFailed, fault: f.StampErr.Error()}
}

func (o Outcome) countStamps(status stampStatus) int {
	return len(slices.DeleteFunc(slices.Clone(o.signers), func(s judgedSigner) bool { return s.stamp.status != status }))
}

func (s stamp) String() string {
	switch s.status {
	case stampVerified:
		return fmt.Sprintf("time proven: signed no later than %s, says %s", s.proof.Latest().Format(time.RFC3339Nano), text.Quote(s.proof.Authority))
	case stampUnchecked:
		return "has a time stamp, which was not checked"
	case stampFailed:
		return "BAD TIME STAMP: " + s.fault
	}
	return ""
}

type stampJSON struct {
	Status    stampStatus `json:"status"`
	Time      *time.Time  `json:"time"`
	Latest    *time.Time  `json:"latest"`
	Authority *string     `json:"authority"`
	Error     *string     `json:"error"`
}

func (s stamp) json() *stampJSON {
	if s.status == "" {
		return nil
	}
	return &stampJSON{s.status, ui.OrNull(s.proof.Time), ui.OrNull(s.proof.Latest()), ui.OrNull(s.proof.Authority), ui.OrNull(s.fault)}
}

// showRole quotes a role unless it is one plain word. The signer chose it, so it must not be
// mistaken for part of the report.
func showRole(role string) string {
	if plainRole.MatchString(role) {
		return role
	}
	return text.Quote(role)
}

var plainRole = regexp.MustCompile(`^[\w.-]{1,64}$`)

// showClaimedTime quotes a capsule's signed_at unless it is a plain time, since the signer chose it.
func showClaimedTime(claim string) string {
	if _, err := time.Parse(time.RFC3339, claim); err != nil || len(claim) > len(time.RFC3339Nano) {
		return text.Quote(claim)
	}
	return claim
}

// A signerEntry is how a report shows one signer.
type signerEntry struct {
	Who, Objection, Time string
	Key                  seal.PublicKey
	BadStamp             bool
	HasName              bool // Who names the key, so that it need not be spelt out
}

// signerEntries names each signer once, however many layers it signed.
func signerEntries(o Outcome) (entries []signerEntry) {
	for _, s := range o.signers {
		on := func(layer capsule.Layer) bool {
			return slices.ContainsFunc(o.Report.Signers, func(other capsule.Signer) bool {
				return other.Layer == layer && other.Key == s.Key && other.Role == s.Role
			})
		}
		if s.Layer == capsule.Inner && on(capsule.Outer) {
			continue
		}
		e := signerEntry{Who: showRole(s.Role), Key: s.Key, Time: s.stamp.String()}
		if s.Role == seal.Originator && s.Key != o.Report.Originator {
			e.Who += " (but not the key that sealed it)"
		}
		e.BadStamp = s.stamp.status == stampFailed
		e.HasName = s.label != "" || o.keyNames[s.Key] != ""
		switch {
		case s.label != "":
			e.Who += ", " + text.Quote(s.label) + " in your policy"
		case e.HasName:
			e.Who += ", with the key " + o.keyNames[s.Key]
		case s.named:
			e.Who += ", a key that you named"
		}
		if o.Report.Decrypted && on(capsule.Outer) != on(capsule.Inner) {
			e.Who += fmt.Sprintf(", on the %s layer only", s.Layer)
		}
		if s.rejected != "" {
			e.Objection = "does not count: the key " + s.rejected
		}
		entries = append(entries, e)
	}
	return entries
}

// signerLines spells out a key only if it has no name, or if the report is verbose. The hex form is
// the usual one, since it fits beside the heading on 80 columns.
func signerLines(o Outcome, verbose bool) (lines []string) {
	for _, e := range signerEntries(o) {
		var details []string
		if verbose {
			details = []string{keyfile.SSH(e.Key), e.Key.String()}
		} else if !e.HasName {
			details = []string{e.Key.String()}
		}
		lines = append(lines, e.Who)
		for _, detail := range append(details, e.Time, e.Objection) {
			if detail != "" {
				lines = append(lines, "  "+detail)
			}
		}
	}
	return lines
}

// awaited names, for the page, those whose committed signature is missing.
func (o Outcome) awaited() (lines []string) {
	for _, s := range o.Report.Awaited {
		who := o.keyNames.Of(s.Key)
		if o.policy != nil && o.policy.Label(s.Key) != "" {
			who = text.Quote(o.policy.Label(s.Key)) + " (" + who + ")"
		}
		lines = append(lines, who+" as "+showRole(s.Role))
	}
	return lines
}

// quorumLines says how each requirement of a policy file fared.
func quorumLines(o Outcome) (lines []string) {
	if o.trust == nil {
		return nil
	}
	for _, q := range o.trust.Quorums {
		line := fmt.Sprintf("met: %s, by %d of %s needed", showRole(q.Role), len(q.Keys), text.Count(q.Quorum, "key"))
		if !q.Met() {
			line = "NOT " + line
		}
		separator := ": "
		for _, key := range q.Keys {
			line, separator = line+separator+cmp.Or(o.nameOf(key), key.String()), ", "
		}
		lines = append(lines, line)
	}
	if at := o.policy.At; !at.IsZero() {
		lines = append(lines, "keys without a verified time stamp are judged as of "+chain.Timestamp(at)+", chosen with --at and not proven")
	}
	return lines
}

// DescribeAwaited says in one sentence whose signatures the capsule still needs.
func (o Outcome) DescribeAwaited() string {
	if len(o.Report.Awaited) == 0 {
		return "it awaits nobody; those who sign later are named when it is sealed, with --await ROLE=KEY"
	}
	var awaited []string
	for _, s := range o.Report.Awaited {
		awaited = append(awaited, cmp.Or(o.nameOf(s.Key), "key "+s.Key.String())+" as "+showRole(s.Role))
	}
	return "it awaits " + strings.Join(awaited, "; ")
}

// awaitedLines shows the missing signers in the way that signerLines shows those who have signed.
func awaitedLines(o Outcome) (lines []string) {
	for _, s := range o.Report.Awaited {
		if name := o.nameOf(s.Key); name != "" {
			lines = append(lines, showRole(s.Role)+", with the key "+name)
		} else {
			lines = append(lines, showRole(s.Role), "  "+s.Key.String())
		}
	}
	return lines
}

// nameOf returns what the user's policy or flags call a key, or "".
func (o Outcome) nameOf(key seal.PublicKey) string {
	if o.policy != nil && o.policy.Label(key) != "" {
		return text.Quote(o.policy.Label(key))
	}
	return o.keyNames[key]
}
