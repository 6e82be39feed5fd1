// Package seal signs a capsule's envelope in one or more roles, and checks
// those signatures. Each is pure Ed25519 over
//
//	"capsule-provenance-v" || version || ":" || role || 0x00 || JCS(envelope without "signers")
//
// so a signature made in one role or version is worthless in another.
//
// A valid signature shows that some key signed, not whose key it is: package
// policy answers that.
package seal

import (
	"crypto"

	"github.com/gowebpki/jcs"

	"example.com/capsule/chain"
	"example.com/capsule/internal/edsig"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/manifest"
)

// Limits of an envelope.
const (
	MaxSigners = 1000
	MaxSize    = 16 << 20
)

// maxSignedBytes limits the number of signers times the size of what each signs.
// Ed25519 hashes the whole message anew for every signature, so the two limits
// above would let one envelope cost 16 GB of hashing. An ordinary envelope has
// about 600 signed bytes.
const maxSignedBytes = 64 << 20

// Originator is the role in which a capsule's own key must sign.
const Originator = "originator"

// NoCipher is the Cipher of a plain capsule.
const NoCipher = "none"

// A PublicKey is a signer's Ed25519 key.
type PublicKey = manifest.PublicKey

// Claims are what the signers of an envelope vouch for.
type Claims struct {
	Version               manifest.Version
	ID                    manifest.ID
	FirstEvent, LastEvent chain.Hash // zero if there are no events
	ManifestHash          manifest.Hash
	IndexHash             manifest.Hash
	BlobHash              manifest.Hash // of content.enc; zero in a plain capsule
	Cipher                string
	SignedAt              string // the signer's own word; never parsed
	SetIndex              bool   // the profile is x-evidence-set, as in manifest.Manifest
}

// KeyOf returns the public half of key, which must be Ed25519.
func KeyOf(key crypto.Signer) (PublicKey, error) {
	public, err := edsig.PublicKey(key)
	if err != nil {
		return PublicKey{}, err
	}
	return PublicKey(public), nil
}

func signingInput(version manifest.Version, role string, payload []byte) []byte {
	return append([]byte("capsule-provenance-v"+string(version)+":"+role+"\x00"), payload...)
}

// canonicalPayload returns what is signed, given an envelope without "signers".
func canonicalPayload(unsigned []byte) (ijson.Value, error) {
	payload, err := jcs.Transform(unsigned)
	if err != nil {
		return nil, problem.New(problem.InvalidJSON, "the envelope has no canonical form: %v", err)
	}
	return payload, nil
}

// checkSignedBytes holds an envelope to maxSignedBytes.
func checkSignedBytes(signers int, payload []byte) error {
	if int64(signers)*int64(len(payload)) > maxSignedBytes {
		return problem.New(problem.LimitExceeded, "the envelope's %d signers times its %d signed bytes are over the limit of %d MiB", signers, len(payload), maxSignedBytes>>20)
	}
	return nil
}
