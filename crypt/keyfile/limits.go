package keyfile

import (
	"time"
)

// Limits are what a line of a key list says against its key. The zero Limits
// are none.
type Limits struct {
	// NotBefore and NotAfter are the first and last time at which the key is
	// valid. A zero time sets no bound.
	NotBefore, NotAfter time.Time
	// Revoked means that the key must never be accepted, whatever other lines say.
	Revoked bool
	// Unfit, unless empty, says why this line accepts the key at no time. It
	// reads on from the key's name, as in "is only for ...".
	Unfit string
}

// objection says why the limits exclude their key at the given time, or returns "".
func (l Limits) objection(now time.Time) string {
	switch {
	case l.Revoked:
		return "is marked @revoked"
	case l.Unfit != "":
		return l.Unfit
	case now.Before(l.NotBefore):
		return "is valid only from " + l.NotBefore.Format(time.RFC3339) + " (valid-after)"
	case !l.NotAfter.IsZero() && now.After(l.NotAfter):
		return "expired at " + l.NotAfter.Format(time.RFC3339) + " (expiry-time or valid-before)"
	}
	return ""
}

// checkLimits returns an error if k's line does not accept it now.
func (k Key) checkLimits() error {
	if objection := k.limits.objection(time.Now()); objection != "" {
		return unsuitableError("found a key that " + objection)
	}
	return nil
}

// CutLimits returns k as if its line said nothing against it, and what the line
// does say. It is for a caller that judges the Limits itself, as package policy
// does at the time of a signature's time stamp.
func (k Key) CutLimits() (Key, Limits) {
	limits := k.limits
	k.limits = Limits{}
	return k, limits
}

// spreadRevocations marks every copy of a key that some line revokes.
func spreadRevocations(keys []Key) {
	revoked := map[string]bool{}
	for _, key := range keys {
		if !key.limits.Revoked || key.kind == unsupportedPublic {
			continue
		}
		revoked[key.publicBytes()] = true
		if converted, err := key.asX25519(); err == nil {
			revoked[string(converted[:])] = true
		}
	}
	for i, key := range keys {
		if (key.Public() || key.Bare()) && revoked[key.publicBytes()] {
			keys[i].limits.Revoked = true
		}
	}
}

// publicBytes returns what tells a public or bare key from every other.
func (k Key) publicBytes() string {
	if k.bytes != nil {
		return string(k.bytes[:])
	}
	return k.other.text
}
