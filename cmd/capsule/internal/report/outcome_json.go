package report

import (
	"time"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// VerdictJSON is the line that verify --json prints. Members that are not known are null.
type VerdictJSON struct {
	File           string              `json:"file"`
	OK             bool                `json:"ok"`
	Verdict        *capsule.Verdict    `json:"verdict"`
	Reason         *capsule.Reason     `json:"verdict_reason"`
	Level          *capsule.Level      `json:"level"`
	Version        *manifest.Version   `json:"version"`
	ID             *manifest.ID        `json:"capsule_id"`
	SignedAt       *string             `json:"signed_at"`
	Encrypted      *bool               `json:"encrypted"`
	Signers        []signerJSON        `json:"signers"`
	Problems       []problemJSON       `json:"problems"`
	Qualifiers     []capsule.Qualifier `json:"qualifiers"`
	Policy         *policyJSON         `json:"policy"`
	MoreProblems   int64               `json:"more_problems"`
	AssociatedData *string             `json:"associated_data"`
	Recipients     []string            `json:"recipients"`
	Incomplete     []ItemJSON          `json:"incomplete"`
	Notes          []string            `json:"notes"`
	Awaited        []manifest.Signer   `json:"awaited"`
	Lineage        *lineageJSON        `json:"lineage"`
	Error          *string             `json:"error"`
	RecipientKinds []crypt.Kind        `json:"recipient_kinds"`
	Nonstandard    []problemJSON       `json:"nonstandard"`
	Set            *setJSON            `json:"set,omitzero"`
	Volume         *capsule.Volume     `json:"volume,omitzero"`
}

type signerJSON struct {
	Layer    capsule.Layer  `json:"layer"`
	Role     string         `json:"role"`
	Key      seal.PublicKey `json:"public_key"`
	Valid    bool           `json:"valid"`
	Label    string         `json:"label,omitzero"`
	Rejected string         `json:"rejected,omitzero"`
	Stamp    *stampJSON     `json:"timestamp,omitzero"`
}

type problemJSON struct {
	Area    capsule.Area  `json:"area"`
	Code    string        `json:"code"`
	Path    string        `json:"path,omitzero"`
	Event   int64         `json:"event,omitzero"`
	Message string        `json:"message"`
	Layer   capsule.Layer `json:"layer"`
	Volume  string        `json:"volume,omitzero"`
}

type policyJSON struct {
	Satisfied bool              `json:"satisfied"`
	Matched   []manifest.Signer `json:"matched"`
	Unmet     []string          `json:"unmet"`
	Warnings  []string          `json:"warnings,omitempty"`
	Required  []quorumJSON      `json:"required,omitempty"`
	At        time.Time         `json:"at,omitzero"`
}

type quorumJSON struct {
	Role   string           `json:"role"`
	Quorum int              `json:"quorum"`
	Met    bool             `json:"met"`
	Keys   []seal.PublicKey `json:"keys"`
}

// JSON returns the line that verify --json prints.
func (o Outcome) JSON() VerdictJSON {
	j, r := VerdictJSON{File: o.File, OK: o.ExitCode() == ui.ExitOK}, o.Report
	if o.Err != nil {
		j.Error = new(o.Err.Error())
	}
	if r == nil {
		return j
	}
	j.Awaited, j.Lineage, j.Set = r.Awaited, o.lineageJSON(), newSetJSON(r)
	if r.Set == nil {
		j.Volume = r.Volume
	}
	j.Verdict, j.Reason, j.Level, j.Qualifiers = &r.Verdict, ui.OrNull(r.Reason), &r.Level, o.qualifiers
	j.MoreProblems, j.Notes, j.Incomplete = r.MoreProblems, r.Notes, ItemsJSON(r.Faulty)
	if r.Version != "" {
		j.Version, j.ID, j.SignedAt, j.Encrypted = &r.Version, &r.ID, &r.SignedAt, &r.Encrypted
	}
	if r.Decrypted {
		j.AssociatedData = new("standard")
		if r.BoundManifest {
			j.AssociatedData = new("bound_manifest")
		}
	}
	for _, s := range o.signers {
		j.Signers = append(j.Signers, signerJSON{s.Layer, s.Role, s.Key, s.Valid, s.label, s.rejected, s.stamp.json()})
	}
	j.Problems, j.Nonstandard, j.RecipientKinds = problemsJSON(r.Problems), problemsJSON(r.Nonstandard), r.RecipientKinds
	for _, recipient := range r.Recipients {
		j.Recipients = append(j.Recipients, recipient.String())
	}
	if o.trust != nil {
		j.Policy = &policyJSON{Satisfied: o.trust.Satisfied, Unmet: o.trust.Unmet, Warnings: o.policy.Warnings, At: o.policy.At}
		for _, s := range o.trust.Matched {
			j.Policy.Matched = append(j.Policy.Matched, manifest.Signer{Role: s.Role, Key: s.Key})
		}
		for _, q := range o.trust.Quorums {
			j.Policy.Required = append(j.Policy.Required, quorumJSON{q.Role, q.Quorum, q.Met(), q.Keys})
		}
	}
	return j
}

func problemsJSON(problems []capsule.Problem) (list []problemJSON) {
	for _, p := range problems {
		list = append(list, problemJSON{p.Area, p.Code, p.Path, p.Event, p.Message, p.Layer, p.Volume})
	}
	return list
}
