package report

import (
	"fmt"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
)

// setJSON is the member "set" of a verdict.
type setJSON struct {
	Kind        *capsule.SetKind `json:"kind"` // null if the index could not be read
	Members     int              `json:"members"`
	Checked     int              `json:"checked"`
	Originators []seal.PublicKey `json:"originators"`
	Shard       capsule.Shard    `json:"shard,omitzero"`
	Run         string           `json:"run,omitzero"`
}

func newSetJSON(r *capsule.Report) *setJSON {
	if r.Set == nil {
		return nil
	}
	j := &setJSON{Members: r.Set.Members, Checked: r.Set.Checked, Originators: r.Set.Originators}
	if r.Index != nil {
		j.Kind, j.Shard, j.Run = &r.Index.Kind, r.Index.Shard, r.Index.Run
	}
	return j
}

// setLines says what a set is made of, or which part of a set a capsule is.
func setLines(r *capsule.Report) []string {
	switch {
	case r.Set == nil && r.Volume != nil:
		return []string{fmt.Sprintf("this is volume %d of the set %x", r.Volume.Number, r.Volume.Set)}
	case r.Set == nil || r.Index == nil:
		return nil
	}
	noun := "capsule"
	if r.Index.Kind == capsule.SetOfVolumes {
		noun = "volume"
	}
	line := text.Count(r.Set.Members, noun)
	if shard := r.Index.Shard; !shard.IsZero() {
		line += fmt.Sprintf(", as shard %d of %d of the run %s", shard.Number, shard.Of, text.Quote(r.Index.Run))
	} else if r.Index.Run != "" {
		line += fmt.Sprintf(" in %s of the run %s", text.Count(len(r.Index.Members), "shard"), text.Quote(r.Index.Run))
	}
	if r.Set.Checked < r.Set.Members {
		return []string{fmt.Sprintf("%s; %d checked here", line, r.Set.Checked)}
	}
	return []string{line + "; all checked"}
}

// memberOriginatorLines lists who sealed the members of a set, unless the index's originator sealed them all.
func memberOriginatorLines(o Outcome) []string {
	r := o.Report
	if r.Set == nil || len(r.Set.Originators) == 1 && r.Set.Originators[0] == r.Originator {
		return nil
	}
	return ui.FirstFew(r.Set.Originators, o.keyNames.Of, ui.JSONListsAll)
}
