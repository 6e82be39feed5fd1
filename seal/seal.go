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
	"bytes"
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"

	"filippo.io/edwards25519"

	"example.com/capsule/chain"
	"example.com/capsule/manifest"
)

// Limits of an envelope.
const (
	MaxSigners = 1000
	MaxSize    = 16 << 20
)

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
}

// KeyOf returns the public half of key, which must be Ed25519.
func KeyOf(key crypto.Signer) (PublicKey, error) {
	if private, ok := key.(ed25519.PrivateKey); key == nil || ok && len(private) != ed25519.PrivateKeySize {
		return PublicKey{}, errors.New("no signing key was given")
	}
	public, ok := key.Public().(ed25519.PublicKey)
	if !ok || len(public) != ed25519.PublicKeySize {
		return PublicKey{}, fmt.Errorf("the signing key is a %T, but capsules are signed with Ed25519", key.Public())
	}
	return PublicKey(public), nil
}

func signingInput(version manifest.Version, role string, payload []byte) []byte {
	return append([]byte("capsule-provenance-v"+string(version)+":"+role+"\x00"), payload...)
}

// verify also screens the key, which crypto/ed25519 does not: under a key of
// small order, anyone can make a signature that passes.
func verify(key PublicKey, message, signature []byte) bool {
	point, err := new(edwards25519.Point).SetBytes(key[:])
	if err != nil || !bytes.Equal(point.Bytes(), key[:]) ||
		point.MultByCofactor(point).Equal(edwards25519.NewIdentityPoint()) == 1 {
		return false
	}
	return ed25519.Verify(key[:], message, signature)
}
