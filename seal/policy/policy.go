// Package policy decides whether a capsule's signers are the ones a user
// expects. It is kept apart from verification, which asks only whether the
// mathematics holds: apply it to the signatures of a capsule that verified.
//
// A key's validity is judged at the time of its signature's verified time
// stamp, else at the time of the check. It is never judged at the time that a
// capsule claims, since whoever holds a key can claim any.
package policy

import (
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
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
	// Limited holds further keys of Signers and of the Allowlist: those whose
	// line in a key list limits or revokes them.
	Limited []LimitedKey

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

	// Warnings, from Parse, say where a policy file may require less than its
	// author meant. They bear on no decision, and should be shown.
	Warnings []string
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
	// does, or if there are no Keys and its key is not revoked.
	Rejected string
	Lapsed   bool // it is Rejected for its key's status or time, so counts for nothing
	// Proof is set if its time stamp verifies under TimeRoots, and StampErr if it does not.
	Proof    *timestamp.Proof
	StampErr error
}

// NamesKeys reports whether p says anything about who must have signed.
func (p Policy) NamesKeys() bool {
	return len(p.Signers)+len(p.Allowlist)+len(p.Limited)+len(p.Keys) > 0
}

// Check holds signatures to p. Only valid ones count.
func (p Policy) Check(signatures []seal.Signature) Result {
	return p.check(signatures, nil)
}

// CheckBeforeSigning is Check for someone who is about to add a signature.
//
// If that signature will count toward one of the requirements, their quorums
// need not be met yet, and the Result's Quorums say what is missing. An
// originator that the policy requires must still have signed, and all the
// rest of the policy must hold. For any other signature the policy is a
// precondition, and the Result is that of Check.
//
// It is an error if the role differs from one in the policy only in case,
// since the signature would not count and cannot be taken back.
func (p Policy) CheckBeforeSigning(signatures []seal.Signature, next Signer) (Result, error) {
	if meant := p.similarRole(next.Role); meant != "" {
		return Result{}, fmt.Errorf("the role %s differs only in case from the policy's %s, so the signature would not count", text.Quote(next.Role), text.Quote(meant))
	}
	isRequired := slices.ContainsFunc(p.requirements(), func(r Requirement) bool { return r.Role == next.Role })
	if !isRequired || len(p.Keys) == 0 {
		return p.Check(signatures), nil
	}
	rejected := p.examine(seal.Signature{Role: next.Role, Key: next.Key}).Rejected
	if rejected == "" {
		return p.check(signatures, func(q Quorum) bool { return q.Role != seal.Originator || len(q.Keys) > 0 }), nil
	}
	r := p.Check(signatures)
	if !r.Satisfied {
		r.Unmet = append(r.Unmet, "the new signature would not count: "+p.name(next.Key)+" "+rejected)
	}
	return r, nil
}

// similarRole returns a role of the policy that differs from role only in case.
// It returns "" if there is none, or if the policy has role itself.
func (p Policy) similarRole(role string) string {
	var roles []string
	for _, r := range p.requirements() {
		roles = append(roles, r.Role)
	}
	for _, k := range p.Keys {
		roles = append(roles, k.Roles...)
	}
	i := slices.IndexFunc(roles, func(other string) bool { return strings.EqualFold(other, role) })
	if i < 0 || slices.Contains(roles, role) {
		return ""
	}
	return roles[i]
}

// check makes the Result. mayWait, unless nil, picks the quorums that need not be met.
func (p Policy) check(signatures []seal.Signature, mayWait func(Quorum) bool) Result {
	var r Result
	required, allowed := p.namedKeys()
	for _, s := range signatures {
		if !s.Valid {
			continue
		}
		f := p.examine(s)
		r.Findings = append(r.Findings, f)
		countsForQuorum := len(p.Keys) > 0 && f.Rejected == ""
		if countsForQuorum || p.accepts(required, f) || p.accepts(allowed, f) {
			r.Matched = append(r.Matched, s)
		}
	}
	for _, want := range required {
		p.checkSigner(&r, want, signatures)
	}
	p.checkAllowlist(&r, allowed)
	p.checkQuorums(&r, mayWait)
	p.checkStamps(&r)
	if !p.NamesKeys() && p.TimeRoots == nil {
		r.Unmet = append(r.Unmet, "the policy names no key")
	}
	r.Satisfied = len(r.Unmet) == 0
	return r
}

func (p Policy) examine(s seal.Signature) Finding {
	f := Finding{Signature: s, Label: p.Label(s.Key)}
	if s.Stamp != nil && p.TimeRoots != nil {
		proof, err := timestamp.Verify(s.Stamp.Token, s.Stamp.Signature, p.TimeRoots)
		if err == nil {
			f.Proof = &proof
		}
		f.StampErr = err
	}
	switch {
	case slices.ContainsFunc(p.Limited, func(k LimitedKey) bool { return k.Key == s.Key && k.Limits.Revoked }):
		f.Rejected, f.Lapsed = "is marked @revoked in a key list", true
	case len(p.Keys) > 0:
		f.Rejected, f.Lapsed = p.objection(f)
	}
	return f
}

// checkStamps reports each time stamp that does not verify, except that a signer
// whom the policy does not name may have used another authority. Without Keys
// it also needs one stamp from a signer who counts, since TimeRoots would
// otherwise check nothing. With Keys, each key's validity says whether it needs one.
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

// Label returns the label that Keys gives a key, or "".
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
