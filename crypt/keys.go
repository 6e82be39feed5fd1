// Package crypt encrypts a capsule's content to its recipients.
//
// The content is one ChaCha20-Poly1305 message (RFC 8439) under a random key,
// but it is never held in memory: it is written as a stream, and read at any
// offset. The key is wrapped for each recipient with X25519, HKDF-SHA-256 and
// the same cipher.
//
// For recipients of other kinds (post-quantum, RSA, hardware tokens), the key is
// wrapped by filippo.io/age. See Kind and ParseAgeRecipient.
//
// Encryption does not show who made the content, since anyone can encrypt to a
// recipient and every recipient learns the key: package seal answers that.
package crypt

import (
	"bytes"
	"cmp"
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha512"
	"encoding/hex"
	"errors"
	"fmt"

	"filippo.io/edwards25519"
	"filippo.io/edwards25519/field"

	"example.com/capsule/manifest"
)

// A Recipient is a public key to encrypt to. Recipients can be compared with ==.
type Recipient struct {
	key [32]byte // of KindX25519

	// These are set for the other kinds.
	kind    Kind
	text    string
	plugins *Plugins
}

// NewRecipient returns the X25519 recipient with these 32 bytes. Encrypting to
// the wrong bytes would lose the content without a sign, so it refuses any that
// no key generator could have made.
func NewRecipient(key []byte) (Recipient, error) {
	if len(key) != len(Recipient{}.key) {
		return Recipient{}, fmt.Errorf("an X25519 public key has 32 bytes, not %d", len(key))
	}
	r := Recipient{key: [32]byte(key)}
	if err := r.check(); err != nil {
		return Recipient{}, err
	}
	return r, nil
}

func (r Recipient) check() error {
	impossible := func(why string) error {
		return fmt.Errorf("no X25519 key generator makes this key (it is %s), so nobody could decrypt", why)
	}
	u, err := new(field.Element).SetBytes(r.key[:])
	if err != nil || !bytes.Equal(u.Bytes(), r.key[:]) {
		return impossible("not canonical")
	}
	// The Edwards point with y = (u-1)/(u+1) has the same order.
	one := new(field.Element).One()
	y := new(field.Element).Add(u, one)
	y.Multiply(y.Invert(y), u.Subtract(u, one))
	point, err := new(edwards25519.Point).SetBytes(y.Bytes())
	if err != nil {
		return impossible("not on the curve")
	}
	// Scalars are reduced modulo the prime order L, so -1 is L-1, and
	// (L-1)P = -P just when LP is the identity.
	minusOne, err := edwards25519.NewScalar().SetCanonicalBytes(one.Bytes())
	if err != nil {
		return err
	}
	product := new(edwards25519.Point).ScalarMult(minusOne.Negate(minusOne), point)
	if product.Equal(point.Negate(point)) != 1 {
		return impossible("outside the prime-order subgroup")
	}
	return nil
}

// RecipientOf returns the recipient that belongs to a signing key, by the
// standard map from Ed25519 to X25519. IdentityOf gives its secret half.
func RecipientOf(signer manifest.PublicKey) (Recipient, error) {
	point, err := new(edwards25519.Point).SetBytes(signer[:])
	if err != nil {
		return Recipient{}, errors.New("the Ed25519 key is not a point on the curve")
	}
	return NewRecipient(point.BytesMontgomery())
}

// Kind says what sort of key r is.
func (r Recipient) Kind() Kind { return cmp.Or(r.kind, KindX25519) }

// Bytes returns the 32 bytes of an X25519 key, and nil for any other kind.
func (r Recipient) Bytes() []byte {
	if r.Kind() != KindX25519 {
		return nil
	}
	return r.key[:]
}

// String returns an X25519 key in lowercase hex, and any other as ParseAgeRecipient reads it.
func (r Recipient) String() string { return cmp.Or(r.text, hex.EncodeToString(r.key[:])) }

// MarshalText returns the same text as String.
func (r Recipient) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// An Identity is the secret half of a Recipient. It is safe for concurrent use.
type Identity struct {
	key *ecdh.PrivateKey // of KindX25519
	age *ageIdentity     // of the other kinds
}

// NewIdentity returns the X25519 identity with these 32 secret bytes.
func NewIdentity(secret []byte) (*Identity, error) {
	key, err := ecdh.X25519().NewPrivateKey(secret)
	if err != nil {
		return nil, fmt.Errorf("X25519 secret key: %w", err)
	}
	return &Identity{key: key}, nil
}

// IdentityOf returns the identity that belongs to a signing key, so that one key does both jobs.
func IdentityOf(signer ed25519.PrivateKey) (*Identity, error) {
	if len(signer) != ed25519.PrivateKeySize {
		return nil, errors.New("not an Ed25519 secret key")
	}
	expanded := sha512.Sum512(signer.Seed())
	return NewIdentity(expanded[:32])
}

// Recipient returns the public half. For a plugin's identity it is the zero
// Recipient, since only the plugin knows it.
func (i *Identity) Recipient() Recipient {
	if i.age != nil {
		return i.age.recipient
	}
	return Recipient{key: [32]byte(i.key.PublicKey().Bytes())}
}

// agree returns the secret shared with peer. It refuses one that is all zeros.
func (i *Identity) agree(peer []byte) ([]byte, error) {
	public, err := ecdh.X25519().NewPublicKey(peer)
	if err != nil {
		return nil, err
	}
	return i.key.ECDH(public)
}

func random(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // documented never to fail
	return b
}
