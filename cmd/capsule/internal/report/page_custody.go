package report

import (
	"fmt"
	"slices"

	"example.com/capsule/capsule"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
)

// A pageSigner is how the page shows one signature.
type pageSigner struct {
	Role, Name string
	Key        seal.PublicKey
	Time       string
	Remarks    []string
	Objections []string // shown in red
}

func newPageSigner(role string, key, originator seal.PublicKey, knownAs string, s stamp) pageSigner {
	p := pageSigner{Role: "As " + showRole(role), Key: key, Name: "a key that was not identified"}
	switch {
	case role == seal.Originator && key == originator:
		p.Role = "As originator (the one who made the capsule)"
	case role == seal.Originator:
		p.Objections = append(p.Objections, "This is not the key that made the capsule, although it signs as originator.")
	}
	if knownAs != "" {
		p.Name = "the key known as " + text.Quote(knownAs)
	}
	switch s.status {
	case stampVerified:
		p.Time = fmt.Sprintf("Time proven: signed no later than %s, according to the time-stamp authority %s.",
			showWrittenTime(s.proof.Latest().Format("2006-01-02T15:04:05.999999999Z07:00")), text.Quote(s.proof.Authority))
	case stampUnchecked:
		p.Time = "It has a time stamp, which was not checked, so no time is proven."
	case stampFailed:
		p.Objections = append(p.Objections, "Its time stamp proves nothing: "+s.fault+".")
	default:
		p.Time = "It has no time stamp, so no time is proven."
	}
	return p
}

// pageSigners names each signer of the capsule once, although an encrypted one is signed twice.
func pageSigners(o Outcome) (signers []pageSigner) {
	for _, s := range o.signers {
		signsAlso := func(layer capsule.Layer) bool {
			return slices.ContainsFunc(o.Report.Signers, func(other capsule.Signer) bool {
				return other.Layer == layer && other.Key == s.Key && other.Role == s.Role
			})
		}
		if s.Layer == capsule.Inner && signsAlso(capsule.Outer) {
			continue
		}
		p := newPageSigner(s.Role, s.Key, o.Report.Originator, o.knownAs(s.Key), s.stamp)
		if s.named && o.knownAs(s.Key) == "" {
			p.Name = "a key that the person checking it expected"
		}
		if s.Layer == capsule.Inner {
			p.Remarks = append(p.Remarks, "This signature is only inside the encrypted contents, so it counts toward no requirement.")
		} else if o.Report.Decrypted && !signsAlso(capsule.Inner) {
			p.Remarks = append(p.Remarks, "This key signed the capsule in its encrypted form. That does not show that the signer read the contents.")
		}
		if s.rejected != "" {
			p.Objections = append(p.Objections, "This signature does not count: the key "+s.rejected+".")
		}
		signers = append(signers, p)
	}
	return signers
}

// A pageHolder is one holder's part of the chain of custody.
type pageHolder struct {
	*Holder
	Badge, Basis string // how far it can be relied on, in a word and in sentences
	ClaimedTime  string
	Signatures   []pageSigner
	Objections   []string
	NoEvents     string // why its events are not shown

	First, Last []eventRow
	Between     string // how many events lie between those, in words
}

func newPageHolder(h *Holder, contentRead bool) *pageHolder {
	p := &pageHolder{Holder: h}
	switch {
	case h.Standing == Current:
		p.Badge, p.Basis = "This capsule", "This is the capsule that was checked."
	case h.Standing == Verified:
		p.Badge, p.Basis = "Verified", "This holder’s own capsule was also checked, and is exactly the one that its successor names."
	case h.Events != nil:
		p.Badge = "Only claimed"
		p.Basis = "What follows comes from the successor’s copy of this holder’s records. The copy is consistent, and bears the signatures shown. " +
			"It was not confirmed against this holder’s own capsule."
	default:
		p.Badge, p.Basis = "Only claimed", "The successor names this holder. That was not confirmed against this holder’s own capsule."
	}
	if h.Signers != nil {
		p.ClaimedTime = showWrittenTime(h.SignedAt)
	}
	for _, s := range h.Signers {
		signer := newPageSigner(s.Role, s.Key, h.Originator, s.KnownAs, s.stamp)
		if s.Lapsed != "" {
			signer.Objections = append(signer.Objections, "By the rules of the person checking it, the key "+s.Lapsed+".")
		}
		p.Signatures = append(p.Signatures, signer)
	}
	if len(h.Changed) > 0 {
		p.Objections = append(p.Objections, "The files are no longer those that this holder signed: "+h.describeChanges()+".")
	}
	switch {
	case h.Contradicted():
		p.Objections = append(p.Objections, "The successor’s copy of this holder’s records cannot be relied on, so it is not shown ("+h.Fault.Error()+").")
	case h.Events != nil:
	case !contentRead:
		p.NoEvents = "The events are in the encrypted contents, which were not opened."
	default:
		p.NoEvents = "The successor kept no copy of this holder’s records, so the events cannot be shown."
	}
	return p
}
