package policy

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
)

// A Status is where a key stands in its life.
type Status string

// The statuses. The empty Status is Active.
const (
	Active  Status = "active"
	Retired Status = "retired" // counts up to its NotAfter
	Revoked Status = "revoked" // presumed stolen
)

// A Key is a known signer. A zero time sets no bound.
type Key struct {
	Key                 seal.PublicKey
	Label               string
	Roles               []string
	Status              Status
	NotBefore, NotAfter time.Time
	// RevokedAt, whatever the Status, admits only signatures whose verified
	// time stamp is earlier. A key that is Revoked without it never counts.
	RevokedAt time.Time
}

// A Requirement is met by Quorum distinct keys that signed in Role.
type Requirement struct {
	Role   string
	Quorum int // at least 1 is needed, whatever this says
}

// A Quorum is how a Requirement fared.
type Quorum struct {
	Requirement
	Keys []seal.PublicKey // those that count
}

// Met reports whether enough keys count.
func (q Quorum) Met() bool { return len(q.Keys) >= max(q.Quorum, 1) }

// requirements returns Required, or its default.
func (p Policy) requirements() []Requirement {
	if len(p.Required) == 0 && len(p.Keys) > 0 {
		return []Requirement{{Role: seal.Originator}}
	}
	return p.Required
}

func (p Policy) checkQuorums(r *Result, mayWait func(Quorum) bool) {
	for _, want := range p.requirements() {
		q := Quorum{Requirement: Requirement{want.Role, max(want.Quorum, 1)}}
		var why []string
		for _, f := range r.Findings {
			switch {
			case f.Role != want.Role || len(p.Keys) == 0 || slices.Contains(q.Keys, f.Key):
			case f.Rejected == "":
				q.Keys = append(q.Keys, f.Key)
			default:
				why = append(why, p.name(f.Key)+" "+f.Rejected)
			}
		}
		r.Quorums = append(r.Quorums, q)
		if q.Met() || mayWait != nil && mayWait(q) {
			continue
		}
		const mostNamed = 10
		why = append(why, p.unsigned(want.Role, r.Findings)...)
		if len(why) > mostNamed {
			why = append(why[:mostNamed], fmt.Sprintf("and %d more", len(why)-mostNamed))
		}
		unmet := fmt.Sprintf("role %s needs %s and has %d", text.Quote(want.Role), text.Count(q.Quorum, "key"), len(q.Keys))
		r.Unmet = append(r.Unmet, unmet+": "+cmp.Or(strings.Join(why, "; "), "the policy lists too few keys for that role"))
	}
}

// unsigned names the keys that could still sign in a role.
func (p Policy) unsigned(role string, findings []Finding) (missing []string) {
	for _, k := range p.Keys {
		signed := slices.ContainsFunc(findings, func(f Finding) bool { return f.Role == role && f.Key == k.Key })
		if !signed && slices.Contains(k.Roles, role) && k.objection(Finding{}, p.now()) == "" {
			missing = append(missing, p.name(k.Key)+" has not signed")
		}
	}
	return missing
}

func (p Policy) now() time.Time {
	if p.At.IsZero() {
		return time.Now()
	}
	return p.At
}

// objection says why a signature does not count toward Required, or returns "".
// lapsed means that the reason is the key's status or time. If a key is listed
// twice, what either entry says against it holds.
func (p Policy) objection(f Finding) (objection string, lapsed bool) {
	objection = "is not in the policy"
	for _, k := range p.Keys {
		switch {
		case k.Key != f.Key:
		case k.objection(f, p.now()) != "":
			return k.objection(f, p.now()), true
		case slices.Contains(k.Roles, f.Role):
			objection = ""
		case objection != "":
			objection = "is not listed for the role " + text.Quote(f.Role)
		}
	}
	return objection, false
}

// objection says why k's status or time excludes a signature, or returns "".
func (k Key) objection(f Finding, now time.Time) string {
	at, latest := now, now // they differ by the accuracy of a time stamp
	judged := "it has no verified time stamp, so it is judged at " + showTime(now.Truncate(time.Second))
	if f.Proof != nil {
		at, latest = f.Proof.Time, f.Proof.Latest()
		judged = "its signature is stamped " + showTime(f.Proof.Time)
	} else if f.Stamp != nil && f.StampErr == nil {
		judged = "its time stamp was not checked against any root, so it is judged at " + showTime(now.Truncate(time.Second))
	}
	switch {
	case k.Status != "" && k.Status != Active && k.Status != Retired && k.Status != Revoked:
		return "has the unknown status " + text.Quote(k.Status)
	case k.RevokedAt.IsZero() && k.Status == Revoked:
		return "is revoked"
	case !k.RevokedAt.IsZero() && f.Proof == nil:
		return fmt.Sprintf("is revoked as of %s, and no verified time stamp dates its signature before that", showTime(k.RevokedAt))
	case !k.RevokedAt.IsZero() && !latest.Before(k.RevokedAt):
		return fmt.Sprintf("is revoked as of %s, and %s", showTime(k.RevokedAt), judged)
	case k.Status == Retired && k.NotAfter.IsZero():
		return "is retired, and the policy does not say since when"
	case at.Before(k.NotBefore):
		return fmt.Sprintf("is valid only from %s, and %s", showTime(k.NotBefore), judged)
	case !k.NotAfter.IsZero() && latest.After(k.NotAfter):
		return fmt.Sprintf("is valid only until %s, and %s", showTime(k.NotAfter), judged)
	}
	return ""
}

func showTime(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }
