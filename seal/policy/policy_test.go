package policy_test

import (
	"fmt"
	"testing"

	"example.com/capsule/seal"
	"example.com/capsule/seal/policy"
)

func TestCheck(t *testing.T) {
	lab, notary, forged, stranger := seal.PublicKey{1}, seal.PublicKey{2}, seal.PublicKey{3}, seal.PublicKey{4}
	signatures := []seal.Signature{
		{Role: "originator", Key: lab, Valid: true}, {Role: "notary", Key: notary, Valid: true}, {Role: "notary", Key: forged},
	}
	for name, c := range map[string]struct {
		signers        []policy.Signer
		allowlist      []seal.PublicKey
		matched, unmet int
	}{
		"any role":             {signers: []policy.Signer{{Key: notary}}, matched: 1},
		"both in their roles":  {signers: []policy.Signer{{Role: "originator", Key: lab}, {Role: "notary", Key: notary}}, matched: 2},
		"another role":         {signers: []policy.Signer{{Role: "originator", Key: notary}}, unmet: 1},
		"each must sign":       {signers: []policy.Signer{{Key: lab}, {Key: stranger}}, matched: 1, unmet: 1},
		"one of the allowlist": {allowlist: []seal.PublicKey{stranger, lab}, matched: 1},
		"both parts must hold": {signers: []policy.Signer{{Key: lab}}, allowlist: []seal.PublicKey{stranger}, matched: 1, unmet: 1},
		"bad signature":        {signers: []policy.Signer{{Key: forged}}, allowlist: []seal.PublicKey{forged}, unmet: 2},
		"empty":                {unmet: 1},
	} {
		got := policy.Policy{Signers: c.signers, Allowlist: c.allowlist}.Check(signatures)
		if len(got.Matched) != c.matched || len(got.Unmet) != c.unmet || got.Satisfied != (c.unmet == 0) {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func Example() {
	lab := seal.PublicKey{1}
	// These come from Report.Signatures, after capsule.Verify.
	signatures := []seal.Signature{{Role: "originator", Key: seal.PublicKey{2}, Valid: true}}

	result := policy.Policy{Allowlist: []seal.PublicKey{lab}}.Check(signatures)
	fmt.Println(result.Satisfied, result.Unmet)
	// Output: false [the allowlist matched no signer]
}
