package report

import (
	"fmt"
	"slices"

	"example.com/capsule/capsule"
	"example.com/capsule/chain"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// ChangedInCustody reports whether the files differ from those of a predecessor that was given.
func (o Outcome) ChangedInCustody() bool {
	return slices.Contains(o.lineage.Qualifiers(), capsule.ChangedInCustody)
}

// describeAncestor has the words that the format requires for each status.
func (o Outcome) describeAncestor(a capsule.Ancestor) string {
	if a.Given < 0 {
		return "declared, not verified"
	}
	given := o.earlier[a.Given]
	file := text.Name(given.File)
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
		return fmt.Sprintf("%s fails its own verification: %s", file, given.Report.Problems[0])
	case a.Reason == "encrypted_predecessor":
		return "declared, not verified: " + file + " is encrypted, and needs a recipient's key (try --identity)"
	}
	return fmt.Sprintf("declared, not verified: %s is beyond this verifier (%s)", file, a.Reason)
}

func lineageLines(o Outcome) (lines []string) {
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
func lineageFaults(o Outcome) (lines []string) {
	for _, a := range o.lineage.Ancestors {
		if a.Given >= 0 && a.Status != capsule.PredecessorVerified {
			lines = append(lines, o.describeAncestor(a))
		}
	}
	for _, i := range o.lineage.Unmatched {
		line := text.Name(o.earlier[i].File) + " matches no predecessor that is declared"
		if r := o.earlier[i].Report; r.Verdict == capsule.Invalid {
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

func (o Outcome) lineageJSON() *lineageJSON {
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
			ID: a.ID, Version: a.Version, Originator: a.Originator, FirstEvent: ui.OrNull(a.FirstEvent), LastEvent: ui.OrNull(a.LastEvent),
			ManifestHash: a.ManifestHash, Hop: a.Hop, Status: a.Status, Reason: ui.OrNull(a.Reason),
		}
		if a.Compared {
			entry.Changed, entry.OtherEnvelope = &a.Changed, &a.OtherEnvelope
		}
		if a.Given >= 0 {
			entry.File = &o.earlier[a.Given].File
		}
		j.Entries = append(j.Entries, entry)
	}
	for _, i := range l.Unmatched {
		j.Unmatched = append(j.Unmatched, o.earlier[i].File)
	}
	return j
}
