package kristal

import (
	"cmp"
	"crypto"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/capsule/internal/edsig"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/conclude"
	"example.com/capsule/legacy/internal/form"
)

// SignOptions describe one signature. Only KID is needed.
type SignOptions struct {
	KID string
	// Kind is needed only for a document that has no id yet, and none of the
	// members exchange, manifest_version and files to tell it by.
	Kind Kind

	// These are signed. A zero time sets no bound.
	Scope                 Scope
	ValidFrom, ValidUntil time.Time
	PolicySetID           string

	// These are not signed, so anyone can change them.
	Purpose, Issuer string
	Optional        bool
	Created         time.Time // zero means now
}

type storedSignature struct {
	KID         string        `json:"kid"`
	Alg         string        `json:"alg"`
	HashAlg     string        `json:"hash_alg"`
	Payload     storedPayload `json:"payload"`
	PayloadHash string        `json:"payload_hash"`
	Sig         string        `json:"sig"`
	Created     time.Time     `json:"created"`
	Required    bool          `json:"required"`
	Issuer      string        `json:"issuer,omitempty"`
	Purpose     string        `json:"purpose,omitempty"`
}

type storedPayload struct {
	Kind            Kind   `json:"artifact_kind"`
	ArtifactVersion string `json:"artifact_version"`
	ContentID       string `json:"content_id"`
	Profile         string `json:"canonicalization_profile"`
	ProfileVersion  string `json:"canonicalization_version"`
	HashAlg         string `json:"hash_alg"`
	ContentHash     string `json:"content_hash"`
	Scope
	ValidFrom   time.Time `json:"valid_from,omitzero"`
	ValidUntil  time.Time `json:"valid_until,omitzero"`
	PolicySetID string    `json:"policy_set_id,omitempty"`
}

// Sign returns the artifact with one more signature, in the specification's
// shape. Members keep their order and numbers their spelling.
//
// A document with neither an id nor signatures gets its id, and the
// canonicalisation profile if it lacks that. Otherwise the id must be right
// already, and each required signature must be about this content: Sign never
// covers up a change. It refuses what the signature would not cover in full:
// nested signatures, attestations, and integers beyond 2^53-1.
func Sign(key crypto.Signer, data []byte, opts SignOptions) ([]byte, error) {
	switch {
	case opts.KID == "":
		return nil, errors.New("the signature needs a kid")
	case !opts.ValidFrom.IsZero() && !opts.ValidUntil.IsZero() && opts.ValidUntil.Before(opts.ValidFrom):
		return nil, errors.New("valid_until is before valid_from, so the signature would never be valid")
	}
	a, err := prepare(data, opts.Kind)
	if err != nil {
		return nil, err
	}
	entries, err := a.entries()
	if err != nil {
		return nil, err
	} else if len(entries) == maxSignatures {
		return nil, errTooMany()
	}
	list := []byte{'['}
	for _, n := range entries {
		// A signature in an algorithm that we do not support may be correct, so it is kept.
		if _, err := a.readEntry(n); err != nil && !isOptional(n) && conclude.ReasonOf(err) != legacy.UnsupportedAlg {
			return nil, fmt.Errorf("an earlier signature is faulty: %w", err)
		}
		list = append(append(list, n.Value...), ',')
	}
	added, err := a.sign(key, opts)
	if err != nil {
		return nil, err
	}
	return form.Pretty(a.doc.Value.With("signatures", slices.Concat(list, added, []byte{']'})))
}

// prepare returns the artifact that is to be signed, with its id in place.
func prepare(data []byte, kind Kind) (*artifact, error) {
	doc, err := form.Parse(data)
	if err != nil {
		return nil, err
	}
	r, declared := declaredRules(doc)
	if !declared {
		if r, err = guessRules(doc, kind); err != nil {
			return nil, err
		}
		doc.Value = r.withProfile(doc)
	} else if kind != "" && kind != r.kind {
		return nil, fmt.Errorf("the document has a %s, so its kind is %s", r.idMember, r.kind)
	}
	a, err := newArtifact(doc, r)
	if err != nil {
		return nil, err
	}
	if !declared {
		a.doc.Value = doc.Value.With(r.idMember, ijson.AppendString(nil, a.id()))
	}
	switch err := a.checkID(); {
	case err != nil:
		return nil, err
	case a.uncovered != nil:
		return nil, fmt.Errorf("a signature would not cover %s; rename or remove that", firstFew(a.uncovered, ", "))
	case a.inexact:
		return nil, errors.New("a signature would not cover the last digits of an integer beyond 2^53-1; write it as a string")
	}
	return a, nil
}

// guessRules is for a document without an id.
func guessRules(doc form.Node, kind Kind) (idRules, error) {
	for range doc.Get("signatures").Value.Elements() {
		return idRules{}, errors.New("the document has signatures, but neither kristal_id nor runtime_pack_id")
	}
	exchange, manifest := doc.Get("exchange").Present(), doc.Get("manifest_version").Present() || doc.Get("files").Present()
	switch {
	case kind == Exchange, kind == "" && exchange && !manifest:
		return exchangeRules, nil
	case kind == RuntimePackManifest, kind == "" && manifest && !exchange:
		return manifestRules, nil
	}
	return idRules{}, fmt.Errorf("the document has no id, so its kind must be named: %s or %s", Exchange, RuntimePackManifest)
}

// withProfile returns the document with the profile's members where they were absent.
func (r idRules) withProfile(doc form.Node) ijson.Value {
	holder := r.profileHolder(doc.Apart()).Value
	if holder == nil {
		holder = ijson.Value("{}")
	} else if !holder.IsObject() {
		return doc.Value // the caller reports the fault when it reads the document
	}
	for _, member := range [][2]string{{profileMember, currentProfile}, {versionMember, currentVersion}} {
		if holder.Get(member[0]) == nil {
			holder = holder.With(member[0], ijson.AppendString(nil, member[1]))
		}
	}
	if r.kind == RuntimePackManifest {
		return doc.Value.With("build", holder)
	}
	return holder
}

func (a *artifact) sign(key crypto.Signer, opts SignOptions) (ijson.Value, error) {
	s := storedSignature{
		KID: opts.KID, Alg: signatureAlg, HashAlg: hashAlg, Required: !opts.Optional, Issuer: opts.Issuer, Purpose: opts.Purpose,
		Created: cmp.Or(opts.Created.UTC(), time.Now().UTC().Truncate(time.Second)),
		Payload: storedPayload{
			Kind: a.kind, ArtifactVersion: "v3", ContentID: a.id(), Profile: a.profile, ProfileVersion: a.version,
			HashAlg: hashAlg, ContentHash: hex.EncodeToString(a.digest[:]), Scope: opts.Scope,
			ValidFrom: opts.ValidFrom.UTC(), ValidUntil: opts.ValidUntil.UTC(), PolicySetID: opts.PolicySetID,
		},
	}
	payload, err := form.Marshal(s.Payload)
	if err != nil {
		return nil, err
	}
	digest, err := payloadDigest(payload.Value)
	if err != nil {
		return nil, err
	}
	signature, err := edsig.Sign(key, digest[:])
	if err != nil {
		return nil, err
	}
	s.PayloadHash, s.Sig = hashPrefix+hex.EncodeToString(digest[:]), base64.RawURLEncoding.EncodeToString(signature)
	stored, err := form.Marshal(s)
	return stored.Value, err
}
