package kristal

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"example.com/capsule/internal/edsig"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/conclude"
	"example.com/capsule/legacy/internal/form"
)

// maxSignatures bounds the work that one artifact can ask for.
const maxSignatures = 1000

// Options give Verify its keys, its clock and what to require.
type Options struct {
	// Trust gives the keys. If it is nil, a signed artifact is untrusted at best.
	// Otherwise a required signature by a key that it lacks is invalid.
	Trust TrustStore
	// Time is when validity is judged. Zero means now.
	Time time.Time
	// RequireKIDs must each have a signature that verifies. Anyone can remove a
	// signature or mark it as optional, so this is the only way to demand one.
	RequireKIDs []string
	// Scope is where the artifact is to be used. A signature for another tenant
	// or environment fails, and at least one must be for this very scope.
	Scope Scope
	// Files, unless it is nil, must hold every file that a manifest lists. An
	// Exchange lists none, so with one this is an error, and there is no Result.
	Files fs.FS
}

// An Artifact is what Verify found to be signed.
type Artifact struct {
	Kind       Kind
	ID         string
	Signatures []Signature // those that verified, in their stored order, and once for each kid and scope
	Files      int         // how many were compared with Options.Files
}

// A Signature is one that verified.
type Signature struct {
	KID   string
	Key   ed25519.PublicKey
	Scope Scope
}

// Verify checks an artifact's id and all its signatures. Any required one that
// fails makes it invalid, and it is unsigned unless at least one verifies.
// Package legacy describes the three results.
func Verify(ctx context.Context, data []byte, opts Options) (*Artifact, *legacy.Result, error) {
	if opts.Time.IsZero() {
		opts.Time = time.Now()
	}
	return conclude.Run(legacy.Kristal, func(warn conclude.Warn) (*Artifact, error) {
		doc, err := form.Parse(data)
		if err != nil {
			return nil, err
		}
		r, declared := declaredRules(doc)
		if !declared {
			return nil, conclude.Invalid(legacy.Malformed, "kristal_id is missing, and so is runtime_pack_id")
		}
		a, err := newArtifact(doc, r)
		if err != nil {
			return nil, err
		}
		if err := a.checkID(); err != nil {
			return nil, err
		}
		a.giveWarnings(warn)
		found := &Artifact{Kind: a.kind, ID: a.id()}
		var unchecked int
		if found.Signatures, unchecked, err = opts.checkSignatures(a, warn); err != nil {
			return nil, err
		}
		if opts.Files != nil {
			if found.Files, err = a.checkFiles(ctx, opts.Files); err != nil {
				return nil, err
			}
		}
		if unchecked > 0 {
			return nil, conclude.Untrusted(legacy.UnknownKey, "no trust store was given, so no signature was checked")
		}
		return found, opts.checkDemands(found.Signatures)
	})
}

func (a *artifact) giveWarnings(warn conclude.Warn) {
	if a.oldProfile {
		warn(legacy.OldProfileName, "the canonicalisation profile is named in an older way; it was read as %s, version %s", currentProfile, currentVersion)
	}
	if a.uncovered != nil {
		warn(legacy.UncoveredMembers, "neither the id nor any signature covers %s", firstFew(a.uncovered, ", "))
	}
	if a.inexact {
		warn(legacy.InexactNumbers, "an integer beyond 2^53-1 is rounded before hashing, so its last digits are not covered")
	}
}

// entries returns the elements of signatures, each with its own record of faults.
func (a *artifact) entries() (all []form.Node, err error) {
	if list := a.doc.Get("signatures"); list.Present() {
		for n := range list.Elements() {
			all = append(all, n.Apart())
			if len(all) > maxSignatures {
				return nil, errTooMany()
			}
		}
	}
	return all, a.doc.Err()
}

func errTooMany() error {
	return conclude.Invalid(legacy.LimitExceeded, "an artifact may have at most %d signatures", maxSignatures)
}

// checkSignatures returns the signatures that verify. It also counts the well-formed ones that could
// not be checked because there is no trust store.
func (o Options) checkSignatures(a *artifact, warn conclude.Warn) (verified []Signature, unchecked int, err error) {
	entries, err := a.entries()
	if err != nil {
		return nil, 0, err
	}
	var failures []string
	for _, n := range entries {
		e, err := a.readEntry(n)
		if err == nil && o.Trust == nil {
			unchecked++
			continue
		} else if err == nil {
			err = o.checkKeyAndTime(e, fmt.Sprintf("%s, by %s,", n.Path(), text.Quote(e.kid)))
		}
		switch {
		case err == nil:
			// Anyone can copy an entry, which must not look like one more signer.
			if !slices.ContainsFunc(verified, func(s Signature) bool { return s.KID == e.kid && s.Scope == e.scope }) {
				verified = append(verified, Signature{e.kid, o.Trust[e.kid].Key, e.scope})
			}
		case isOptional(n):
			failures = append(failures, err.Error())
		default:
			return nil, 0, err
		}
	}
	if failures != nil {
		warn(legacy.OptionalSignatureFailed, "an optional signature does not count: %s", firstFew(failures, "; "))
	}
	return verified, unchecked, nil
}

// checkKeyAndTime makes the checks that need the key and the clock.
func (o Options) checkKeyAndTime(e *entry, which string) error {
	outside := func(how string, bound *time.Time) error {
		return conclude.Invalid(legacy.OutsideValidity, "%s %s %s; the check is as of %s", which, how,
			bound.UTC().Format(time.RFC3339Nano), o.Time.UTC().Format(time.RFC3339))
	}
	// A signature that is silent on a part of the scope does not contradict it.
	implied := Scope{cmp.Or(e.scope.Tenant, o.Scope.Tenant), cmp.Or(e.scope.Environment, o.Scope.Environment)}
	switch key, known := o.Trust[e.kid]; {
	case !known:
		return conclude.Invalid(legacy.UnknownKey, "%s has no key in the trust store", which)
	case o.Trust.revokes(key.Key):
		return conclude.Invalid(legacy.RevokedKey, "%s has a key that is revoked", which)
	case !edsig.Verify(key.Key, e.digest[:], e.signature):
		return conclude.Invalid(legacy.BadSignature, "%s was not made by the trust store's key", which)
	case !e.scope.within(key.Scope):
		return conclude.Invalid(legacy.ScopeMismatch, "%s is for %s, but its key is trusted only for %s", which, e.scope, key.Scope)
	case !implied.within(o.Scope):
		return conclude.Invalid(legacy.ScopeMismatch, "%s is for %s, not for %s", which, e.scope, o.Scope)
	case e.from != nil && o.Time.Before(*e.from):
		return outside("is not valid before", e.from)
	case e.until != nil && o.Time.After(*e.until):
		return outside("was valid until", e.until)
	case e.expires != nil && o.Time.After(*e.expires):
		return outside("expired at", e.expires)
	}
	return nil
}

func (o Options) checkDemands(verified []Signature) error {
	if len(verified) == 0 {
		return conclude.NoSignature(legacy.Unsigned, "the id matches the content, but no signature vouches for it")
	}
	for _, kid := range o.RequireKIDs {
		if !slices.ContainsFunc(verified, func(s Signature) bool { return s.KID == kid }) {
			return conclude.Invalid(legacy.MissingSigner, "there is no good signature by %s", text.Quote(kid))
		}
	}
	if !slices.ContainsFunc(verified, func(s Signature) bool { return s.Scope.within(o.Scope) }) {
		return conclude.Invalid(legacy.ScopeMismatch, "no signature is for %s", o.Scope)
	}
	return nil
}
