package keyfile

import (
	"fmt"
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
		return fmt.Errorf("found a key that %s", objection)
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
	revoked := map[[32]byte]bool{}
	for _, key := range keys {
		if !key.limits.Revoked {
			continue
		}
		revoked[*key.bytes] = true
		if converted, err := key.asX25519(); err == nil {
			revoked[converted] = true
		}
	}
	for i, key := range keys {
		if (key.Public() || key.Bare()) && revoked[*key.bytes] {
			keys[i].limits.Revoked = true
		}
	}
}
