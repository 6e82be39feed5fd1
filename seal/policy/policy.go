// Package policy decides whether a capsule's signers are the ones a user
// expects. It is kept apart from verification, which asks only whether the
// mathematics holds: apply it to the signatures of a capsule that verified.
package policy

import (
	"fmt"
	"slices"

	"example.com/capsule/internal/problem"
	"example.com/capsule/seal"
)

// A Policy is met when all its parts are. The zero Policy trusts nobody, so it is never met.
type Policy struct {
	// Signers must each have signed.
	Signers []Signer
	// Allowlist, unless empty, holds keys of which one must have signed, in any role.
	Allowlist []seal.PublicKey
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
}

// Check holds signatures to p. Only valid ones count.
func (p Policy) Check(signatures []seal.Signature) Result {
	var r Result
	listed := func(s seal.Signature) bool { return s.Valid && slices.Contains(p.Allowlist, s.Key) }
	for _, s := range signatures {
		if listed(s) || slices.ContainsFunc(p.Signers, func(want Signer) bool { return want.matches(s) }) {
			r.Matched = append(r.Matched, s)
		}
	}
	for _, want := range p.Signers {
		switch {
		case slices.ContainsFunc(signatures, want.matches):
		case want.Role == "":
			r.Unmet = append(r.Unmet, fmt.Sprintf("key %s has not signed", want.Key))
		default:
			r.Unmet = append(r.Unmet, fmt.Sprintf("key %s has not signed as %s", want.Key, problem.Quote(want.Role)))
		}
	}
	if len(p.Allowlist) > 0 && !slices.ContainsFunc(signatures, listed) {
		r.Unmet = append(r.Unmet, "the allowlist matched no signer")
	}
	if len(p.Signers)+len(p.Allowlist) == 0 {
		r.Unmet = append(r.Unmet, "the policy names no key")
	}
	r.Satisfied = len(r.Unmet) == 0
	return r
}

func (want Signer) matches(s seal.Signature) bool {
	return s.Valid && s.Key == want.Key && (want.Role == "" || want.Role == s.Role)
}
