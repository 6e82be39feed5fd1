package main

import (
	"errors"
	"fmt"
	"slices"

	"example.com/capsule/capsule"
	"example.com/capsule/chain"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

var predecessorOption = option{name: "predecessor", value: "FILE", repeats: true, usage: "require that FILE is a capsule that this one descends from"}

// A predecessor is an earlier capsule that the user gave.
type predecessor struct {
	file   string
	report *capsule.Report
}

// verifyPredecessors reads each in full, since lineage names a capsule's inner
// layer. One for which there is no key at all is checked as far as it can be.
func (s *session) verifyPredecessors(opts capsule.Options) (earlier []predecessor, err error) {
	for _, path := range s.flags.StringSlice(predecessorOption.name) {
		if _, _, err := s.openCapsuleInput(path); err != nil { // so that no report replaces it
			return nil, fmt.Errorf("--predecessor: %w", err)
		}
		opts.Level = capsule.L3
		o := s.verifyFile(s.flags.Context, path, opts, nil)
		if errors.Is(o.trouble, errNoDefaultKey) {
			opts.Level = capsule.L2
			o = s.verifyFile(s.flags.Context, path, opts, nil)
		}
		if o.trouble != nil {
			return nil, fmt.Errorf("--predecessor %q: %w", path, o.trouble)
		}
		earlier = append(earlier, predecessor{path, o.report})
	}
	return earlier, nil
}

// after holds a valid capsule's lineage to the earlier ones.
func (o outcome) after(earlier []predecessor) outcome {
	if o.report != nil && o.report.Verdict == capsule.Valid {
		var reports []*capsule.Report
		for _, p := range earlier {
			reports = append(reports, p.report)
		}
		o.earlier, o.lineage = earlier, o.report.Lineage(reports...)
	}
	return o
}

func (o outcome) changedInCustody() bool {
	return slices.Contains(o.lineage.Qualifiers(), capsule.ChangedInCustody)
}

// describeAncestor has the words that the format requires for each status.
func (o outcome) describeAncestor(a capsule.Ancestor) string {
	if a.Given < 0 {
		return "declared, not verified"
	}
	given := o.earlier[a.Given]
	file := text.Name(given.file)
	switch {
	case len(a.Changed) > 0:
		return fmt.Sprintf("verified: %s, but its successor has CHANGED, dropped or added %s, such as %s", file, text.Count(len(a.Changed), "file"), text.Quote(a.Changed[0]))
	case a.OtherEnvelope:
		return "verified: " + file + ", but with other signatures or time stamps than it had when it was handed over"
	case a.Status == capsule.PredecessorVerified:
		return "verified: " + file
	case a.Status == capsule.PredecessorMismatch:
		return file + " is a different sealed state of the declared predecessor"
	case a.Status == capsule.PredecessorInvalid:
		return fmt.Sprintf("%s fails its own verification: %s", file, given.report.Problems[0])
	case a.Reason == "encrypted_predecessor":
		return "declared, not verified: " + file + " is encrypted, and needs a recipient's key (try --identity)"
	}
	return fmt.Sprintf("declared, not verified: %s is beyond this verifier (%s)", file, a.Reason)
}

func lineageLines(o outcome) (lines []string) {
	for _, a := range o.lineage.Ancestors[:min(len(o.lineage.Ancestors), maxAncestorsShown)] {
		relation := "parent"
		if a.Hop > 1 {
			relation = text.Count(a.Hop, "step") + " back:"
		}
		lines = append(lines, fmt.Sprintf("%s %s", relation, a.ID), "  "+o.describeAncestor(a))
	}
	if more := len(o.lineage.Ancestors) - maxAncestorsShown; more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more; --json lists them all", more))
	}
	return lines
}

const maxAncestorsShown = 256

// lineageFaults says why each capsule that was given and not verified is not.
func lineageFaults(o outcome) (lines []string) {
	for _, a := range o.lineage.Ancestors {
		if a.Given >= 0 && a.Status != capsule.PredecessorVerified {
			lines = append(lines, o.describeAncestor(a))
		}
	}
	for _, i := range o.lineage.Unmatched {
		line := text.Name(o.earlier[i].file) + " matches no predecessor that is declared"
		if r := o.earlier[i].report; r.Verdict == capsule.Invalid {
			line += fmt.Sprintf(", and fails its own verification: %s", r.Problems[0])
		}
		lines = append(lines, line)
	}
	return lines
}

type lineageJSON struct {
	Declared      bool           `json:"declared"`
	OK            bool           `json:"ok"`
	Satisfied     *bool          `json:"satisfied"`
	VerifiedDepth int            `json:"verified_depth"`
	Entries       []ancestorJSON `json:"entries"`
	Unmatched     []string       `json:"unmatched"`
}

type ancestorJSON struct {
	ID            manifest.ID           `json:"capsule_id"`
	Version       manifest.Version      `json:"format_version"`
	Originator    seal.PublicKey        `json:"originator_public_key"`
	FirstEvent    *chain.Hash           `json:"first_event_hash"`
	LastEvent     *chain.Hash           `json:"entry_hash"`
	ManifestHash  manifest.Hash         `json:"manifest_hash"`
	Hop           int                   `json:"hop"`
	Status        capsule.LineageStatus `json:"status"`
	Reason        *string               `json:"reason"`
	File          *string               `json:"file"`
	Changed       *[]string             `json:"changed_files"`
	OtherEnvelope *bool                 `json:"other_envelope"`
}

func (o outcome) lineageJSON() *lineageJSON {
	l := o.lineage
	if len(l.Ancestors)+len(o.earlier) == 0 {
		return nil
	}
	j := &lineageJSON{Declared: len(l.Ancestors) > 0, VerifiedDepth: l.VerifiedDepth}
	j.OK = !slices.ContainsFunc(l.Qualifiers(), func(q capsule.Qualifier) bool { return q == capsule.LineageMismatch || q == capsule.LineageInvalid })
	if len(o.earlier) > 0 {
		j.Satisfied = new(l.Satisfied())
	}
	for _, a := range l.Ancestors {
		entry := ancestorJSON{
			ID: a.ID, Version: a.Version, Originator: a.Originator, FirstEvent: orNull(a.FirstEvent), LastEvent: orNull(a.LastEvent),
			ManifestHash: a.ManifestHash, Hop: a.Hop, Status: a.Status, Reason: orNull(a.Reason),
		}
		if a.Compared {
			entry.Changed, entry.OtherEnvelope = &a.Changed, &a.OtherEnvelope
		}
		if a.Given >= 0 {
			entry.File = &o.earlier[a.Given].file
		}
		j.Entries = append(j.Entries, entry)
	}
	for _, i := range l.Unmatched {
		j.Unmatched = append(j.Unmatched, o.earlier[i].file)
	}
	return j
}
