package kristal

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"time"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/conclude"
	"example.com/capsule/legacy/internal/form"
)

// An entry is an element of signatures that is well formed and speaks of this
// artifact. Whether the key has made it is not yet known.
type entry struct {
	kid       string
	digest    [sha256.Size]byte // what is signed
	signature []byte
	scope     Scope
	// The bounds of its validity, nil where it has none. Only expires is not signed.
	from, until, expires *time.Time
}

// isOptional reports whether the entry has "required": false. Any other value means required.
func isOptional(n form.Node) bool { return string(n.Get("required").Value) == "false" }

// readEntry makes every check that needs neither a key nor a clock.
func (a *artifact) readEntry(n form.Node) (*entry, error) {
	form.Optional(n.Object().Get("required"), form.Node.Bool)
	for _, name := range []string{"issuer", "purpose", "notes"} {
		form.Optional(n.Get(name), form.Node.Text)
	}
	form.Optional(n.Get("x5c"), form.Node.Texts)
	e := &entry{expires: form.Optional(n.Get("expires"), readBound)}
	if !n.Get("key_id").Present() {
		return e, a.readFull(n, e)
	}
	// A payload here would look as if it were signed.
	for _, name := range []string{"kid", "payload"} {
		if other := n.Get(name); other.Present() {
			other.Failf("stands beside key_id, so the signature's shape is ambiguous")
		}
	}
	e.kid, e.digest = n.Get("key_id").Name(), a.digest
	form.Optional(n.Get("created_at"), form.Node.Time)
	if err := requireAlg(n.Get("alg"), signatureAlg); err != nil {
		return nil, err
	}
	e.signature = n.Get("signature").Base64URL(ed25519.SignatureSize)
	return e, n.Err()
}

func readBound(n form.Node) *time.Time { return new(n.Time()) }

func requireAlg(n form.Node, want string) error {
	if got := n.Text(); n.Err() == nil && got != want {
		return conclude.Invalid(legacy.UnsupportedAlg, "%s is %s; only %s is supported", n.Path(), text.Quote(got), want)
	}
	return n.Err()
}

// readFull reads a signature in the specification's shape, which has a payload.
func (a *artifact) readFull(n form.Node, e *entry) error {
	e.kid = n.Get("kid").Name()
	n.Get("created").Time()
	if err := requireAlg(n.Get("alg"), signatureAlg); err != nil {
		return err
	}
	if err := requireAlg(n.Get("hash_alg"), hashAlg); err != nil {
		return err
	}
	e.signature = n.Get("sig").Base64URL(ed25519.SignatureSize)
	payload, stated := n.Get("payload").Object(), n.Get("payload_hash")
	stated.Text()
	payload.Get("artifact_version").Name()
	form.Optional(payload.Get("policy_set_id"), form.Node.Text)
	e.scope, e.from, e.until = readScope(payload), form.Optional(payload.Get("valid_from"), readBound), form.Optional(payload.Get("valid_until"), readBound)
	mismatch := a.compare(payload)
	if n.Err() != nil {
		return n.Err()
	}
	var err error
	if e.digest, err = payloadDigest(payload.Value); err != nil {
		return err
	}
	if stated.Text() != hashPrefix+hex.EncodeToString(e.digest[:]) {
		return conclude.Invalid(legacy.PayloadHashMismatch, "%s is not the hash of the payload", stated.Path())
	}
	return mismatch
}

func payloadDigest(payload ijson.Value) ([sha256.Size]byte, error) {
	canonical, _, err := ijson.Canonical(payload)
	return sha256.Sum256(canonical), form.Malformed(err)
}

// compare returns the first way in which a payload is not about this artifact.
func (a *artifact) compare(payload form.Node) (mismatch error) {
	is := func(want string) func(string) bool { return func(got string) bool { return got == want } }
	for _, member := range []struct {
		name string
		fits func(string) bool
	}{
		{"artifact_kind", is(string(a.kind))},
		{"content_id", is(a.id())},
		{"content_hash", a.isDigest},
		{profileMember, is(a.profile)},
		{versionMember, func(got string) bool { return slices.Contains(versions, got) }},
		{"hash_alg", is(hashAlg)},
	} {
		if n := payload.Get(member.name); !member.fits(n.Text()) && mismatch == nil {
			mismatch = conclude.Invalid(legacy.PayloadMismatch, "%s is %s, which does not match the artifact", n.Path(), text.Quote(n.Text()))
		}
	}
	return mismatch
}
