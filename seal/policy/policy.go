// Package policy decides whether a capsule's signers are the ones a user
// expects. It is kept apart from verification, which asks only whether the
// mathematics holds: apply it to the signatures of a capsule that verified.
//
// A key's validity is judged at the time of its signature's verified time
// stamp, else at the time of the check. It is never judged at the time that a
// capsule claims, since whoever holds a key can claim any.
package policy

import (
	"crypto/ed25519"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
	"example.com/capsule/seal/timestamp"
)

// A Policy is met when all its parts are. The zero Policy trusts nobody, so it is never met.
type Policy struct {
	// Signers must each have signed.
	Signers []Signer
	// Allowlist, unless empty, holds keys of which one must have signed, in any role.
	Allowlist []seal.PublicKey

	// Keys are those that count toward Required, each in its roles and its time.
	// Outside its time, a key does not count for Signers or Allowlist either.
	Keys []Key
	// Required is, if it is empty and there are Keys, one originator.
	Required []Requirement

	// TimeRoots, unless nil, are the roots that every time stamp must verify
	// under; only a signer whom the policy does not name may have used another
	// authority. Without Keys, a signer who is not such a stranger must have a stamp.
	TimeRoots *x509.CertPool
	// At is the time of the check; zero means now.
	At time.Time
}

// A Signer is a key that must have signed in Role, or in any role if Role is empty.
type Signer struct {
	Role string
	Key  seal.PublicKey
}

// A Result explains a decision.
type Result struct {
	Satisfied bool
	Matched   []seal.Signature // the signatures that the policy recognises
	Unmet     []string         // what is missing, in words

	Findings []Finding // one for each valid signature, in order
	Quorums  []Quorum  // one for each requirement, in order
}

// A Finding is what a policy makes of one signature.
type Finding struct {
	seal.Signature
	Label string // of its key, if that is among Keys
	// Rejected says why it does not count toward Required. It is empty if it
	// does, or if there are no Keys.
	Rejected string
	Lapsed   bool // it is Rejected for its key's status or time, so counts for nothing
	// Proof is set if its time stamp verifies under TimeRoots, and StampErr if it does not.
	Proof    *timestamp.Proof
	StampErr error
}

// NamesKeys reports whether p says anything about who must have signed.
func (p Policy) NamesKeys() bool { return len(p.Signers)+len(p.Allowlist)+len(p.Keys) > 0 }

// Check holds signatures to p. Only valid ones count.
func (p Policy) Check(signatures []seal.Signature) Result {
	var r Result
	listed := func(f Finding) bool { return !f.Lapsed && slices.Contains(p.Allowlist, f.Key) }
	for _, s := range signatures {
		if !s.Valid {
			continue
		}
		f := p.examine(s)
		r.Findings = append(r.Findings, f)
		if listed(f) || len(p.Keys) > 0 && f.Rejected == "" || !f.Lapsed && slices.ContainsFunc(p.Signers, func(want Signer) bool { return want.matches(f) }) {
			r.Matched = append(r.Matched, s)
		}
	}
	for _, want := range p.Signers {
		switch i := slices.IndexFunc(r.Findings, want.matches); {
		case slices.ContainsFunc(r.Findings, func(f Finding) bool { return want.matches(f) && !f.Lapsed }):
		case i >= 0:
			r.Unmet = append(r.Unmet, p.name(want.Key)+" "+r.Findings[i].Rejected)
		case isSeedOf(want.Key, signatures):
			r.Unmet = append(r.Unmet, "a key that must have signed is given as a signer's secret seed, which is not shown; give its public key")
		case want.Role == "":
			r.Unmet = append(r.Unmet, fmt.Sprintf("%s has not signed", p.name(want.Key)))
		default:
			r.Unmet = append(r.Unmet, fmt.Sprintf("%s has not signed as %s", p.name(want.Key), text.Quote(want.Role)))
		}
	}
	if len(p.Allowlist) > 0 && !slices.ContainsFunc(r.Findings, listed) {
		r.Unmet = append(r.Unmet, "the allowlist matched no signer")
	}
	p.checkQuorums(&r)
	p.checkStamps(&r)
	if !p.NamesKeys() && p.TimeRoots == nil {
		r.Unmet = append(r.Unmet, "the policy names no key")
	}
	r.Satisfied = len(r.Unmet) == 0
	return r
}

// isSeedOf catches the one mix-up of bare hex that can be seen, so that no report shows the secret.
func isSeedOf(key seal.PublicKey, signatures []seal.Signature) bool {
	public := seal.PublicKey(ed25519.NewKeyFromSeed(key[:])[ed25519.SeedSize:])
	return slices.ContainsFunc(signatures, func(s seal.Signature) bool { return s.Key == public })
}

func (want Signer) matches(f Finding) bool {
	return f.Key == want.Key && (want.Role == "" || want.Role == f.Role)
}

func (p Policy) examine(s seal.Signature) Finding {
	f := Finding{Signature: s, Label: p.Label(s.Key)}
	if s.Stamp != nil && p.TimeRoots != nil {
		var proof timestamp.Proof
		if proof, f.StampErr = timestamp.Verify(s.Stamp.Token, s.Stamp.Signature, p.TimeRoots); f.StampErr == nil {
			f.Proof = &proof
		}
	}
	if len(p.Keys) > 0 {
		f.Rejected, f.Lapsed = p.objection(f)
	}
	return f
}

// checkStamps fails a check of time that would prove nothing. With Keys, each
// key's validity says whether it needs a stamp.
func (p Policy) checkStamps(r *Result) {
	stamped := false
	for _, f := range r.Findings {
		stranger := p.NamesKeys() && !f.Lapsed && !slices.Contains(r.Matched, f.Signature)
		stamped = stamped || f.Stamp != nil && !stranger
		if f.StampErr != nil && (!stranger || !errors.Is(f.StampErr, timestamp.ErrUnknownAuthority)) {
			r.Unmet = append(r.Unmet, fmt.Sprintf("%s as %s: %v", p.name(f.Key), text.Quote(f.Role), f.StampErr))
		}
	}
	if p.TimeRoots != nil && len(p.Keys) == 0 && !stamped {
		r.Unmet = append(r.Unmet, "no signature that counts has a time stamp")
	}
}

// Label returns that of a key among Keys, or "".
func (p Policy) Label(key seal.PublicKey) string {
	if i := slices.IndexFunc(p.Keys, func(k Key) bool { return k.Key == key }); i >= 0 {
		return p.Keys[i].Label
	}
	return ""
}

func (p Policy) name(key seal.PublicKey) string {
	if label := p.Label(key); label != "" {
		return text.Quote(label)
	}
	return "key " + key.String()
}
