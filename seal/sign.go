package seal

import (
	"cmp"
	"crypto"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"example.com/capsule/chain"
	"example.com/capsule/internal/edsig"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/profile"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// A Signer is an Ed25519 key and the role in which it signs. Usual roles are
// originator, creator, approver, notary, compliance and legal.
type Signer struct {
	Role string
	Key  crypto.Signer
}

// Commitment checks that signers can sign one envelope together, and returns
// their roles and public keys in the same order.
func Commitment(signers []Signer) ([]manifest.Signer, error) {
	if err := checkCount(len(signers)); err != nil {
		return nil, err
	}
	var set []manifest.Signer
	for _, s := range signers {
		key, err := KeyOf(s.Key)
		if err != nil {
			return nil, err
		}
		set = append(set, manifest.Signer{Role: s.Role, Key: key})
	}
	if err := CheckSigners(set); err != nil {
		return nil, err
	}
	return set, nil
}

// CheckSigners is Commitment for signers of whom only the public keys are at hand.
//
// It is for writing only. A signature cannot be taken back, so it also refuses a role that is
// probably a slip, although a reader accepts it: one with space around it or with "=", "/" or a line
// break in it, and one that differs from "originator" only in case.
func CheckSigners(set []manifest.Signer) error {
	if err := checkCount(len(set)); err != nil {
		return err
	}
	for i, s := range set {
		if err := cmp.Or(checkSigner(s), checkRoleSpelling(s.Role)); err != nil {
			return err
		}
		if slices.Contains(set[:i], s) {
			return fmt.Errorf("key %s is given twice in the role %s", s.Key, text.Quote(s.Role))
		}
	}
	return nil
}

// checkSigner refuses a signer whose signature no reader would accept.
func checkSigner(s manifest.Signer) error {
	switch {
	case s.Role == "" || !utf8.ValidString(s.Role):
		return fmt.Errorf("the role %s is empty or not UTF-8", text.Quote(s.Role))
	case !edsig.Usable(s.Key[:]):
		return fmt.Errorf("%s is no Ed25519 key that anyone could sign with", s.Key)
	}
	return nil
}

func checkRoleSpelling(role string) error {
	switch {
	case role != text.Trim(role):
		return fmt.Errorf("the role %s starts or ends with a space", text.Quote(role))
	case strings.ContainsAny(role, "=/\n"):
		return fmt.Errorf(`the role %s holds "=", "/" or a line break, so nobody could name it in ROLE=KEY`, text.Quote(role))
	case role != Originator && strings.EqualFold(role, Originator):
		return fmt.Errorf("the role %s would pass for %s, which is the key that sealed the capsule", text.Quote(role), Originator)
	}
	return nil
}

func checkCount(signers int) error {
	if signers == 0 || signers > MaxSigners {
		return fmt.Errorf("an envelope takes from 1 to %d signers, not %d", MaxSigners, signers)
	}
	return nil
}

type storedEnvelope struct {
	Version      manifest.Version     `json:"version"`
	Profile      *profile.Declaration `json:"profile,omitempty"`
	ID           manifest.ID          `json:"capsule_id"`
	FirstEvent   *chain.Hash          `json:"first_event_hash"`
	LastEvent    *chain.Hash          `json:"entry_hash"`
	ManifestHash manifest.Hash        `json:"manifest_hash"`
	IndexHash    manifest.Hash        `json:"content_index_hash"`
	BlobHash     *manifest.Hash       `json:"encrypted_blob_hash"`
	Cipher       string               `json:"cipher"`
	SignedAt     string               `json:"signed_at"`
	Signers      []storedSigner       `json:"signers,omitempty"`
}

type storedSigner struct {
	Role      string    `json:"role"`
	Key       PublicKey `json:"public_key"`
	Signature string    `json:"signature"`
}

// Sign returns provenance/envelope.json, with the signers in the given order.
// It checks each signature, since a key may sit in a device that misbehaves.
func Sign(c Claims, signers ...Signer) ([]byte, error) {
	set, err := Commitment(signers)
	if err != nil {
		return nil, err
	}
	e := storedEnvelope{
		Version: c.Version, ID: c.ID, FirstEvent: ijson.OrNull(c.FirstEvent), LastEvent: ijson.OrNull(c.LastEvent),
		ManifestHash: c.ManifestHash, IndexHash: c.IndexHash, BlobHash: ijson.OrNull(c.BlobHash),
		Cipher: c.Cipher, SignedAt: c.SignedAt, Profile: profile.Declare(c.SetIndex),
	}
	unsigned, err := ijson.MarshalIndent(e)
	if err != nil {
		return nil, err
	}
	payload, err := canonicalPayload(unsigned)
	if err != nil {
		return nil, err
	}
	if err := checkSignedBytes(len(signers), payload); err != nil {
		return nil, err
	}
	if _, err := decodeClaims(payload); err != nil {
		return nil, err
	}
	for i, s := range signers {
		signed, err := sign(c.Version, payload, s.Key, set[i])
		if err != nil {
			return nil, err
		}
		e.Signers = append(e.Signers, signed)
	}
	data, err := ijson.MarshalIndent(e)
	if err == nil && len(data) > MaxSize {
		return nil, errTooLarge()
	}
	return data, err
}

func sign(version manifest.Version, payload []byte, key crypto.Signer, as manifest.Signer) (storedSigner, error) {
	signature, err := edsig.Sign(key, signingInput(version, as.Role, payload))
	if err != nil {
		return storedSigner{}, fmt.Errorf("signing as %s: %w", text.Quote(as.Role), err)
	}
	return storedSigner{as.Role, as.Key, hex.EncodeToString(signature)}, nil
}
