package report

import (
	"fmt"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// PrintHolder writes what chain --all shows above the events of one holder, of total.
func PrintHolder(c *ui.Console, h *Holder, total int) {
	if h.Number > 1 {
		c.Printf("\n")
	}
	standing := map[Standing]string{
		Current:  "this capsule",
		Verified: "verified against its own capsule",
		Claimed:  "only its successor's claim (declared, not verified)",
	}
	c.Paragraph(fmt.Sprintf("Holder %d of %d: ", h.Number, total), standing[h.Standing])
	c.Section("Capsule", h.ID.String())
	if h.Comparison != "" {
		c.Section("Compared", h.Comparison)
	}
	if h.Label != "" {
		c.Section("Calls itself", text.Quote(h.Label))
	}
	var signers []string
	for _, s := range h.Signers {
		signers = append(signers, showRole(s.Role), "  "+s.Key.String())
		if s.stamp.status != "" {
			signers = append(signers, "  "+s.stamp.String())
		}
	}
	c.Section("Signed by", signers...)
	if h.Signers != nil {
		c.Section("Signed at", showClaimedTime(h.SignedAt)+", by the signer's own clock")
	}
	if len(h.Changed) > 0 {
		c.Section("CHANGED", h.describeChanges())
	}
	if h.Contradicted() {
		c.Section("BAD RECORDS", h.Fault.Error())
	} else if h.Fault != nil {
		c.Section("Events", "not known, since "+h.Fault.Error())
	}
}

// HolderJSON is the line that chain --all --json prints before the events of a holder.
type HolderJSON struct {
	Holder holderJSON `json:"holder"`
}

type holderJSON struct {
	ID         manifest.ID        `json:"capsule_id"`
	Hop        int                `json:"hop"`
	Status     Standing           `json:"status"`
	Originator seal.PublicKey     `json:"originator_public_key"`
	Label      string             `json:"label"`
	SignedAt   *string            `json:"signed_at"`
	Signers    []holderSignerJSON `json:"signers"`
	Events     *int64             `json:"events"`
	Changed    []string           `json:"changed_files"`
	Error      *string            `json:"error"`
}

type holderSignerJSON struct {
	Role string         `json:"role"`
	Key  seal.PublicKey `json:"public_key"`
}

// JSON returns the line for h.
func (h *Holder) JSON() HolderJSON {
	j := holderJSON{
		ID: h.ID, Hop: h.Hop, Status: h.Standing, Originator: h.Originator,
		Label: h.Label, SignedAt: ui.OrNull(h.SignedAt), Changed: h.Changed,
	}
	for _, s := range h.Signers {
		j.Signers = append(j.Signers, holderSignerJSON{s.Role, s.Key})
	}
	if h.Fault != nil {
		j.Error = new(h.Fault.Error())
	} else {
		j.Events = &h.EventCount
	}
	return HolderJSON{j}
}

// RequireLineage says why any capsule that was given is no verified predecessor, and then returns
// ui.ExitRejected.
func (o Outcome) RequireLineage(c *ui.Console) error {
	if o.lineage.Satisfied() {
		return nil
	}
	c.WarnEach(lineageFaults(o))
	return ui.ExitRejected
}
