package policy

import (
	"crypto/ed25519"
	"fmt"
	"slices"

	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
)

// A LimitedKey is a key with the limits that keyfile.Key.CutLimits gave for
// it. Its times are judged as those of a Key are. If it is revoked, its
// signatures count for no part of the Policy.
type LimitedKey struct {
	Signer
	Limits keyfile.Limits
	// Required makes it one of the Signers. Otherwise it is on the Allowlist.
	Required bool
}

// namedKeys returns the Signers and the Allowlist, each with its share of Limited.
func (p Policy) namedKeys() (required, allowed []LimitedKey) {
	for _, signer := range p.Signers {
		required = append(required, LimitedKey{Signer: signer})
	}
	allowed = make([]LimitedKey, 0, len(p.Allowlist)+len(p.Limited)) // a fleet's list is long
	for _, key := range p.Allowlist {
		allowed = append(allowed, LimitedKey{Signer: Signer{Key: key}})
	}
	for _, key := range p.Limited {
		if key.Required {
			required = append(required, key)
		} else {
			allowed = append(allowed, key)
		}
	}
	return required, allowed
}

func (want Signer) matches(f Finding) bool {
	return f.Key == want.Key && (want.Role == "" || want.Role == f.Role)
}

// whyNotAccepted says why a signature by a named key does not count, or returns "".
func (p Policy) whyNotAccepted(key LimitedKey, f Finding) string {
	switch {
	case f.Lapsed:
		return f.Rejected
	case key.Limits.Unfit != "":
		return key.Limits.Unfit
	}
	return Key{NotBefore: key.Limits.NotBefore, NotAfter: key.Limits.NotAfter}.objection(f, p.now())
}

// accepts reports whether a signature counts for any of keys. As in OpenSSH, a
// key may be listed several times, and one line that accepts it is enough.
func (p Policy) accepts(keys []LimitedKey, f Finding) bool {
	return slices.ContainsFunc(keys, func(key LimitedKey) bool { return key.matches(f) && p.whyNotAccepted(key, f) == "" })
}

// checkSigner holds the findings to one key that must have signed.
func (p Policy) checkSigner(r *Result, want LimitedKey, signatures []seal.Signature) {
	if slices.ContainsFunc(r.Findings, func(f Finding) bool { return p.accepts([]LimitedKey{want}, f) }) {
		return
	}
	var unmet string
	switch i := slices.IndexFunc(r.Findings, want.matches); {
	case i >= 0:
		unmet = p.name(want.Key) + " " + p.whyNotAccepted(want, r.Findings[i])
	case isSeedOf(want.Key, signatures):
		unmet = "a key that must have signed is given as a signer's secret seed, which is not shown; give its public key"
	case want.Role == "":
		unmet = p.name(want.Key) + " has not signed"
	default:
		unmet = fmt.Sprintf("%s has not signed as %s", p.name(want.Key), text.Quote(want.Role))
	}
	r.Unmet = append(r.Unmet, unmet)
}

// checkAllowlist needs one signature that the list accepts. If there is none, it
// also says what stands against each listed key that did sign.
func (p Policy) checkAllowlist(r *Result, allowed []LimitedKey) {
	if len(allowed) == 0 || slices.ContainsFunc(r.Findings, func(f Finding) bool { return p.accepts(allowed, f) }) {
		return
	}
	r.Unmet = append(r.Unmet, "the allowlist matched no signer")
	for _, f := range r.Findings {
		i := slices.IndexFunc(allowed, func(key LimitedKey) bool { return key.matches(f) })
		if i >= 0 {
			r.Unmet = append(r.Unmet, p.name(f.Key)+" "+p.whyNotAccepted(allowed[i], f))
		}
	}
}

// isSeedOf reports whether key is really the secret seed of one of the signers.
// Bare bytes invite that mistake, and a report must not then show them.
func isSeedOf(key seal.PublicKey, signatures []seal.Signature) bool {
	public := seal.PublicKey(ed25519.NewKeyFromSeed(key[:])[ed25519.SeedSize:])
	return slices.ContainsFunc(signatures, func(s seal.Signature) bool { return s.Key == public })
}
