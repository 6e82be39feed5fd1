package report

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// A Salvage is what a salvage gave, with what the user's policy makes of the signers.
type Salvage struct {
	File, Dir string
	Result    *capsule.Salvaged // nil if the salvage could not be made
	Err       error
	Trust     Trust
	// Hints say what to try next.
	Hints []string
}

// SalvageJSON is the line that salvage --json prints.
type SalvageJSON struct {
	File           string          `json:"file"`
	Whole          bool            `json:"whole"`
	Verified       int             `json:"verified"`
	Unverified     int             `json:"unverified"`
	Lost           int             `json:"lost"`
	Signers        []signerJSON    `json:"signers"`
	Written        int             `json:"written"`
	Listed         bool            `json:"all_files_known"`
	ID             *manifest.ID    `json:"capsule_id"`
	Policy         *policyJSON     `json:"policy"`
	Damage         []string        `json:"damage"`
	LostVolumes    []string        `json:"lost_volumes"`
	DamagedVolumes []string        `json:"damaged_volumes"`
	Repairable     bool            `json:"repairable"`
	Notes          []string        `json:"notes"`
	Shortfalls     []ShortfallJSON `json:"shortfalls"`
	Error          *string         `json:"error"`
}

// ShortfallJSON is a way in which an item did not come back as it was.
type ShortfallJSON struct {
	Path   string `json:"path"`
	Reason string `json:"reason"`
}

// signers judges the signatures that vouch as those of a valid capsule's outer layer are judged.
func (s Salvage) signers() Outcome {
	r := &capsule.Report{Verdict: capsule.Valid, Originator: s.Result.Originator}
	for _, signature := range s.Result.Signatures() {
		r.Signers = append(r.Signers, capsule.Signer{Layer: capsule.Outer, Signature: signature})
	}
	return NewOutcome(s.File, r, nil, s.Trust)
}

// ExitCode is ExitOK for a whole capsule, ExitIncomplete if files of a damaged one were written, and else ExitRejected.
func (s Salvage) ExitCode() ui.ExitCode {
	r := s.Result
	if r == nil || s.Err != nil {
		return ui.ExitRejected
	}
	// A capsule may hold nothing but events and documents.
	onlyDocuments := r.Listed && r.Verified+r.Unverified+r.Lost == 0 && slices.ContainsFunc(r.Items, func(it capsule.SalvagedItem) bool { return it.Written != "" })
	switch {
	case r.Whole && !s.lostAny():
		return ui.ExitOK
	case r.Written > 0 || onlyDocuments:
		return ui.ExitIncomplete
	}
	return ui.ExitRejected
}

func (s Salvage) lostAny() bool {
	return slices.ContainsFunc(s.Result.Items, func(it capsule.SalvagedItem) bool { return it.State == capsule.StateLost })
}

// JSON returns the line that salvage --json prints.
func (s Salvage) JSON() SalvageJSON {
	j, r := SalvageJSON{File: s.File}, s.Result
	if s.Err != nil {
		j.Error = new(s.Err.Error())
	}
	if r == nil {
		return j
	}
	j.Whole, j.Verified, j.Unverified, j.Lost, j.Written, j.Listed = r.Whole, r.Verified, r.Unverified, r.Lost, r.Written, r.Listed
	j.ID, j.Damage, j.Notes, j.Repairable = ui.OrNull(r.ID), r.Damage, r.Notes, r.Repairable
	j.LostVolumes, j.DamagedVolumes = r.LostMembers, r.DamagedMembers
	judged := s.signers().JSON()
	j.Signers, j.Policy = judged.Signers, judged.Policy
	for i := range j.Signers {
		j.Signers[i].Layer = r.Signers[0].Layer
	}
	for _, short := range r.Shortfalls {
		j.Shortfalls = append(j.Shortfalls, ShortfallJSON{JSONName(short.Name), short.Reason})
	}
	return j
}

// Headline returns the verdict's line, without the name of the file.
func (s Salvage) Headline() string {
	r := s.Result
	known := r.Verified + r.Unverified + r.Lost
	switch {
	case s.Err != nil:
		return "POLICY NOT MET (what survives is not signed as required, so nothing was written)"
	case r.Whole && s.lostAny():
		return "INCOMPLETE (it is not damaged, but this system refuses some of its names)"
	case r.Whole:
		return fmt.Sprintf("WHOLE (it is not damaged, and %s written)", areFiles(r.Verified))
	case r.Verified > 0 && r.Listed:
		return fmt.Sprintf("DAMAGED (%d of its %s proven)", r.Verified, text.Count(known, "file"))
	case r.Verified > 0:
		return fmt.Sprintf("DAMAGED (%s proven; how many it had is unknown)", text.Count(r.Verified, "file"))
	case len(r.Items) == 0:
		return "NOTHING SALVAGED"
	}
	return "DAMAGED (no file proven)"
}

func areFiles(n int) string {
	if n == 1 {
		return "1 file is"
	}
	return text.Count(n, "file") + " are"
}

// Print writes the summary for a person: what is wrong, what was proven and by whose key, what was not, and what to try next.
func (s Salvage) Print(c *ui.Console) {
	r, signers := s.Result, s.signers()
	tone := ui.Bad
	if s.ExitCode() == ui.ExitOK {
		tone = signers.tone()
	} else if s.ExitCode() == ui.ExitIncomplete {
		tone = ui.Caution
	}
	c.Verdict(text.Name(s.File), s.Headline(), tone)
	c.Section("Damage", ui.FirstFew(r.Damage, strings.Clone, ui.JSONListsAll)...)
	if s.Err != nil {
		c.Section("Unmet", signers.unmet()...)
	}
	if r.Verified > 0 {
		c.Section("Proven", fmt.Sprintf("%s in %q, unchanged since the keys below signed", text.Count(r.Verified, "file"), filepath.Join(s.Dir, "verified")))
	}
	c.Section("Signed by", signerLines(signers, c.Verbose)...)
	c.Section("Not proven", s.itemLines(capsule.StateUnverified)...)
	c.Section("Lost", s.itemLines(capsule.StateLost)...)
	if len(r.Signers) > 0 && slices.Contains(signers.qualifiers, capsule.TrustNotEvaluated) {
		c.Section("Not checked", caveats[capsule.TrustNotEvaluated])
	}
	c.Section("Notes", ui.FirstFew(r.Notes, strings.Clone, ui.JSONListsAll)...)
	if r.ID != (manifest.ID{}) {
		c.Section("Capsule id", r.ID.String())
	}
	c.Section("Next", s.Hints...)
}

// itemLines describes the items in one state. Many that have one reason share a line.
func (s Salvage) itemLines(state capsule.SalvageState) (lines []string) {
	const shown, seeAll = 5, "salvage.jsonl lists them all"
	items := slices.DeleteFunc(slices.Clone(s.Result.Items), func(it capsule.SalvagedItem) bool { return it.State != state || it.Type == evidence.Unknown })
	if state == capsule.StateLost && !s.Result.Listed && len(s.Result.Items) > 0 {
		lines = append(lines, "perhaps files that are not known, since no signed list of them all survives")
	}
	if len(items) == 0 {
		return lines
	}
	if state == capsule.StateUnverified {
		where := "not written"
		if slices.ContainsFunc(items, func(it capsule.SalvagedItem) bool { return it.Written != "" }) {
			where = fmt.Sprintf("in %q; whoever could write to the capsule could have chosen what is there", filepath.Join(s.Dir, "unverified"))
		}
		lines = append(lines, describeCount(s.Result.Unverified, len(items))+", "+where)
	}
	byReason := map[string]int{}
	for _, it := range items {
		byReason[it.Reason]++
	}
	var details []string
	for _, it := range items {
		switch count := byReason[it.Reason]; {
		case count > shown:
			details, byReason[it.Reason] = append(details, fmt.Sprintf("%s and %d more: %s", text.Name(it.Name), count-1, it.Reason)), 0
		case count > 0:
			details = append(details, text.Name(it.Name)+": "+it.Reason+describeRanges(it.Damage))
		}
	}
	if state == capsule.StateUnverified {
		return append(lines, ui.First(shown, details, strings.Clone, seeAll)...)
	}
	return append(ui.First(shown, details, strings.Clone, seeAll), lines...)
}

// describeCount tells the files of the payload from the capsule's other items.
func describeCount(files, all int) string {
	switch files {
	case all:
		return text.Count(files, "file")
	case 0:
		return text.Count(all, "item") + " other than the files of the payload"
	}
	return text.Count(files, "file") + " and " + text.Count(all-files, "other item")
}

func describeRanges(ranges []evidence.Range) string {
	if len(ranges) == 0 {
		return ""
	}
	first := fmt.Sprintf("; the damage is within bytes %d to %d", ranges[0].Offset, ranges[0].Offset+ranges[0].Length-1)
	if len(ranges) > 1 {
		return first + " and " + text.Count(len(ranges)-1, "more range")
	}
	return first
}
