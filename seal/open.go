package seal

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"slices"

	"example.com/capsule/internal/edsig"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/profile"
	"example.com/capsule/manifest"
)

// An Envelope is a stored envelope whose signatures have been checked.
type Envelope struct {
	Claims
	Signatures []Signature // at least one, in the stored order

	payload ijson.Value   // what is signed
	entries []signerEntry // one for each signature
}

// A signerEntry is an element of "signers", with any unknown members.
type signerEntry struct {
	stored    ijson.Value
	signature []byte
}

// A Signature is the outcome for one signer. Valid means that the signature
// verifies under Key, and says nothing about whose key that is.
type Signature struct {
	Role  string
	Key   PublicKey
	Valid bool
	Stamp *Stamp // nil if it has none
}

// A Stamp is an RFC 3161 token that is stored with a signature, and has not
// been checked. Package timestamp does that.
type Stamp struct {
	Token     []byte // in DER; empty if the member is not base64
	Signature []byte // what the token must be over
}

// stampMember is unknown to other readers, which ignore it.
const stampMember = "x-evidence-timestamp"

// ErrBadSignature means that at least one signature does not verify.
var ErrBadSignature = errors.New("a signature does not verify")

// Open reads a stored envelope and checks each signature, over all members but
// "signers", known or not. With ErrBadSignature it still returns the envelope,
// to tell which signature failed.
func Open(ctx context.Context, data []byte) (*Envelope, error) {
	if len(data) > MaxSize {
		return nil, errTooLarge()
	}
	doc, err := ijson.ParseObject(nil, data)
	if err != nil {
		return nil, err
	}
	claims, err := decodeClaims(doc)
	if err != nil {
		return nil, err
	}
	signers, count := doc.Get("signers"), 0
	for range signers.Elements() {
		count++
	}
	switch {
	case count == 0:
		return nil, problem.New(problem.NoSigners, "the envelope has no signers")
	case count > MaxSigners:
		return nil, problem.New(problem.LimitExceeded, "the envelope has %d signers, over the limit of %d", count, MaxSigners)
	}

	unsigned := doc.Without("signers")
	if err := checkSignedBytes(count, unsigned); err != nil {
		return nil, err
	}
	payload, err := canonicalPayload(unsigned)
	if err != nil {
		return nil, err
	}
	e := &Envelope{Claims: claims, payload: payload}
	for signer := range signers.Elements() {
		if err := cmp.Or(ctx.Err(), e.addEntry(signer)); err != nil {
			return nil, err
		}
	}
	if slices.ContainsFunc(e.Signatures, func(s Signature) bool { return !s.Valid }) {
		return e, ErrBadSignature
	}
	return e, nil
}

// ClaimsHash returns SHA-256(JCS(envelope without "signers")). It identifies one
// seal, and stays the same when signatures or time stamps are added.
func (e *Envelope) ClaimsHash() manifest.Hash { return sha256.Sum256(e.payload) }

// addEntry verifies one element of "signers", and records it with the outcome.
func (e *Envelope) addEntry(signer ijson.Value) error {
	s := Signature{Role: signer.Get("role").Text()}
	signature := make([]byte, ed25519.SignatureSize)
	if s.Role == "" || !signer.Get("public_key").Hex(s.Key[:]) || !signer.Get("signature").Hex(signature) {
		return problem.New(problem.MalformedEnvelope, "signer %d needs a role, and a public_key and a signature in lowercase hex", len(e.Signatures)+1)
	}
	s.Valid = edsig.Verify(s.Key[:], signingInput(e.Version, s.Role, e.payload), signature)
	if member := signer.Get(stampMember); member != nil && !member.IsNull() {
		s.Stamp = &Stamp{Signature: signature}
		if token, err := base64.StdEncoding.Strict().AppendDecode(nil, member.Bytes()); err == nil {
			s.Stamp.Token = token
		}
	}
	e.Signatures = append(e.Signatures, s)
	e.entries = append(e.entries, signerEntry{signer, signature})
	return nil
}

func decodeClaims(doc ijson.Value) (Claims, error) {
	version, err := profile.Check(doc, false)
	if err != nil {
		return Claims{}, err
	}
	c := Claims{Version: manifest.Version(version), Cipher: doc.Get("cipher").Text(), SignedAt: doc.Get("signed_at").Text()}
	c.SetIndex = profile.IsSetIndex(doc)
	for _, member := range []struct {
		name string
		read func(ijson.Value, []byte) bool
		into []byte
	}{
		{"capsule_id", ijson.Value.Hex, c.ID[:]},
		{"first_event_hash", ijson.Value.HashOrNull, c.FirstEvent[:]},
		{"entry_hash", ijson.Value.HashOrNull, c.LastEvent[:]},
		{"manifest_hash", ijson.Value.Hex, c.ManifestHash[:]},
		{"content_index_hash", ijson.Value.Hex, c.IndexHash[:]},
		{"encrypted_blob_hash", ijson.Value.HashOrNull, c.BlobHash[:]},
	} {
		if !member.read(doc.Get(member.name), member.into) {
			return Claims{}, problem.New(problem.MalformedEnvelope, "%s is missing, or is not a hash in 64 lowercase hex digits", member.name)
		}
	}
	return c, nil
}

func errTooLarge() error {
	return problem.New(problem.LimitExceeded, "the envelope is larger than the limit of %d MiB", MaxSize>>20)
}
