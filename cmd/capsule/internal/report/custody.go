package report

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/capsule/capsule"
	"example.com/capsule/chain"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
	"example.com/capsule/seal/policy"
)

// A Standing says how far the account of one holder can be relied on.
type Standing string

// The standings. They are also the values of "status" in the JSON of chain --all.
const (
	Current  Standing = "current"  // the capsule that was checked
	Verified Standing = "verified" // the holder's own capsule was given, and is the one that is declared
	Claimed  Standing = "claimed"  // only a successor says so
)

// A Holder is one capsule in the line of custody, with all that is known of it.
type Holder struct {
	Number     int // from 1, for the earliest
	Hop        int // hand-overs before the current capsule
	Standing   Standing
	ID         manifest.ID
	Originator seal.PublicKey
	// KnownAs is what the user's policy or key file calls the originator. Label is its own word.
	KnownAs, Label string
	SignedAt       string
	Signers        []HolderSigner

	// Comparison says how the holder compares with a capsule that was given, in the words that the
	// format requires. It is empty if none was given for it.
	Comparison string
	// Fault is capsule.ErrNoRecords, or says why its kept records cannot be relied on.
	Fault error
	// Changed lists the files that differ between its kept records and the current capsule.
	Changed []string
	// FilesAgree says that its files were compared with the current ones, and are all the same.
	FilesAgree bool

	// Events is nil if its events cannot be read.
	Events     Events
	EventCount int64
}

// Events calls each with every event of one capsule, as capsule.Reader.Events does.
type Events func(ctx context.Context, each func(chain.Record) error) error

// A HolderSigner is one signature on a holder's capsule.
type HolderSigner struct {
	Role    string
	Key     seal.PublicKey
	KnownAs string
	Lapsed  string // why the user's policy no longer accepts the key
	stamp   stamp
}

// Contradicted reports whether the kept records of h are there, but are not what they claim to be.
func (h *Holder) Contradicted() bool {
	return h.Fault != nil && !errors.Is(h.Fault, capsule.ErrNoRecords)
}

// Custody returns every holder of a valid capsule, earliest first and ending with the capsule
// itself. It joins the records that the capsule keeps with the predecessors that were given. reader
// is nil if the content was not read, which leaves only the latter.
func (o Outcome) Custody(ctx context.Context, reader *files.Reader) ([]*Holder, error) {
	var holdings []*capsule.Holding
	current := &Holder{Standing: Current, ID: o.Report.ID, Originator: o.Report.Originator}
	o.describeSeal(current, o.Report.Label, o.Report.SignedAt, o.Report.Signers)
	if reader != nil {
		var err error
		holdings, err = reader.Custody(ctx)
		if err != nil {
			return nil, err
		}
		current.Events, current.EventCount = reader.Events, o.Report.Events
	}

	holders, byIdentity := []*Holder{current}, map[manifest.Predecessor]*Holder{}
	holderOf := func(p manifest.Predecessor, hop int) *Holder {
		if byIdentity[p] == nil {
			byIdentity[p] = &Holder{Hop: hop, Standing: Claimed, ID: p.ID, Originator: p.Originator}
			holders = append(holders, byIdentity[p])
		}
		return byIdentity[p]
	}
	for _, kept := range holdings {
		h := holderOf(kept.Predecessor, kept.Hop)
		h.Fault, h.Changed = kept.Fault, kept.Changed
		if kept.Fault == nil {
			h.Events, h.EventCount = kept.Events, kept.EventCount
			// The kept records of a set are those of its index, which says nothing of the members' files.
			h.FilesAgree = len(kept.Changed) == 0 && o.Report.Set == nil
			o.describeSeal(h, kept.Label, kept.SignedAt, kept.Signers)
		}
	}
	for _, a := range o.lineage.Ancestors[:min(len(o.lineage.Ancestors), maxAncestorsShown)] {
		h := holderOf(a.Predecessor, a.Hop)
		if a.Given >= 0 {
			h.Comparison = o.describeAncestor(a)
		}
		if a.Status == capsule.PredecessorVerified {
			// From the capsule itself, since a successor could leave a signature out of its copy.
			given := o.earlier[a.Given].Report
			h.Standing = Verified
			o.describeSeal(h, given.Label, given.SignedAt, given.Signers)
		}
	}
	slices.SortStableFunc(holders, func(a, b *Holder) int { return b.Hop - a.Hop })
	for i, h := range holders {
		h.Number, h.KnownAs = i+1, o.knownAs(h.Originator)
	}
	return holders, nil
}

// describeSeal sets who signed a holder's capsule, each once however many layers they signed.
func (o Outcome) describeSeal(h *Holder, label, signedAt string, signers []capsule.Signer) {
	h.Label, h.SignedAt, h.Signers = label, signedAt, nil
	var signatures []seal.Signature
	for _, s := range signers {
		if !slices.ContainsFunc(signatures, func(other seal.Signature) bool { return other.Key == s.Key && other.Role == s.Role }) {
			signatures = append(signatures, s.Signature)
		}
	}
	var trust policy.Policy
	if o.policy != nil {
		trust = *o.policy
	}
	for _, finding := range trust.Check(signatures).Findings {
		signer := HolderSigner{Role: finding.Role, Key: finding.Key, KnownAs: o.knownAs(finding.Key), stamp: stampOf(finding)}
		if finding.Lapsed {
			signer.Lapsed = finding.Rejected
		}
		h.Signers = append(h.Signers, signer)
	}
}

// knownAs returns the user's own name for a key, or "".
func (o Outcome) knownAs(key seal.PublicKey) string {
	if o.policy != nil && o.policy.Label(key) != "" {
		return o.policy.Label(key)
	}
	return o.keyNames[key]
}

// describeChanges says how the current files differ from those of a holder's records.
func (h *Holder) describeChanges() string {
	return fmt.Sprintf("%s changed, dropped or added since, such as %s", text.Count(len(h.Changed), "file"), text.Quote(h.Changed[0]))
}
