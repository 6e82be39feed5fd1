package crypt

import (
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"sync/atomic"

	"golang.org/x/crypto/chacha20poly1305"

	"example.com/capsule/internal/chacha"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// Cipher is the name of the one cipher, as capsules spell it.
const Cipher = "ChaCha20-Poly1305"

// Limits of the decryption metadata.
const (
	MaxRecipients   = 10_000
	MaxMetadataSize = 8 << 20
)

// ErrNoMatch means that no identity given is among the recipients.
var ErrNoMatch = errors.New("this key is no recipient of the capsule")

// A ContentKey is the key and nonce of one capsule's content.
type ContentKey struct {
	stream *chacha.Stream // a pointer, so that printing a ContentKey shows no secret
	fresh  atomic.Bool    // nothing has been encrypted with it
}

type bundle struct {
	wellFormed bool
	recipient  Recipient
	ephemeral  [32]byte
	nonce      [chacha20poly1305.NonceSize]byte
	wrapped    [chacha20poly1305.KeySize + chacha20poly1305.Overhead]byte
}

type storedMetadata struct {
	Cipher  string         `json:"cipher"`
	Nonce   string         `json:"content_nonce"`
	Bundles []storedBundle `json:"key_bundles"`
}

type storedBundle struct {
	Recipient Recipient `json:"recipient_public_key"`
	Ephemeral string    `json:"ephemeral_public_key"`
	Nonce     string    `json:"wrap_nonce"`
	Wrapped   string    `json:"wrapped_key"`
}

// NewContentKey makes a random key, and returns it with the decryption
// metadata that lets each recipient recover it.
func NewContentKey(version manifest.Version, recipients []Recipient) (*ContentKey, []byte, error) {
	return newContentKey(version, recipients, random)
}

func newContentKey(version manifest.Version, recipients []Recipient, random func(int) []byte) (*ContentKey, []byte, error) {
	if len(recipients) == 0 || len(recipients) > MaxRecipients {
		return nil, nil, fmt.Errorf("a capsule takes from 1 to %d recipients, not %d", MaxRecipients, len(recipients))
	}
	key := &ContentKey{stream: &chacha.Stream{Key: [32]byte(random(32)), Nonce: [12]byte(random(12))}}
	key.fresh.Store(true)
	stored := storedMetadata{Cipher: Cipher, Nonce: hex.EncodeToString(key.stream.Nonce[:])}
	for i, recipient := range recipients {
		// A Recipient may be the zero value, or come from another capsule's metadata.
		if err := recipient.check(); err != nil {
			return nil, nil, fmt.Errorf("recipient %d: %w", i+1, err)
		}
		ephemeral, err := NewIdentity(random(32))
		if err != nil {
			return nil, nil, err
		}
		aead, err := wrapCipher(version, ephemeral, recipient.key[:], recipient)
		if err != nil {
			return nil, nil, fmt.Errorf("recipient %d: %w", i+1, err)
		}
		nonce := random(aead.NonceSize())
		stored.Bundles = append(stored.Bundles, storedBundle{
			Recipient: recipient,
			Ephemeral: ephemeral.Recipient().String(),
			Nonce:     hex.EncodeToString(nonce),
			Wrapped:   hex.EncodeToString(aead.Seal(nil, nonce, key.stream.Key[:], nil)),
		})
	}
	metadata, err := ijson.MarshalIndent(stored)
	return key, metadata, err
}

// wrapCipher is keyed by
//
//	HKDF-SHA-256(X25519(own, peer), salt = recipient, info = "capsule-key-wrap-v" || version)
func wrapCipher(version manifest.Version, own *Identity, peer []byte, recipient Recipient) (cipher.AEAD, error) {
	shared, err := own.agree(peer)
	if err != nil {
		return nil, err
	}
	key, err := derive(shared, recipient.key[:], "capsule-key-wrap-v"+string(version), chacha20poly1305.KeySize)
	if err != nil {
		return nil, err
	}
	return chacha20poly1305.New(key)
}

func derive(secret, salt []byte, info string, size int) ([]byte, error) {
	return hkdf.Key(sha256.New, secret, salt, info, size)
}

// Metadata is the content key, wrapped for each recipient.
type Metadata struct {
	nonce   [chacha20poly1305.NonceSize]byte
	bundles []bundle
}

// ParseMetadata reads stored decryption metadata.
func ParseMetadata(data []byte) (*Metadata, error) {
	if len(data) > MaxMetadataSize {
		return nil, problem.New(problem.LimitExceeded, "the decryption metadata is larger than the limit of %d MiB", MaxMetadataSize>>20)
	}
	if ijson.Length(data, "key_bundles") > MaxRecipients {
		return nil, problem.New(problem.LimitExceeded, "the capsule has more recipients than the limit of %d", MaxRecipients)
	}
	doc, err := ijson.ParseObject(nil, data)
	if err != nil {
		return nil, err
	}
	if name := doc.Get("cipher").Text(); name != Cipher {
		return nil, problem.New(problem.UnknownCipher, "the decryption metadata names the cipher %s, not %s", text.Quote(name), Cipher)
	}
	m := new(Metadata)
	for v := range doc.Get("key_bundles").Elements() {
		// A bundle of another shape shuts out its own recipient only.
		var b bundle
		b.wellFormed = v.Get("ephemeral_public_key").Hex(b.ephemeral[:]) && v.Get("wrap_nonce").Hex(b.nonce[:]) && v.Get("wrapped_key").Hex(b.wrapped[:])
		if v.Get("recipient_public_key").Hex(b.recipient.key[:]) {
			m.bundles = append(m.bundles, b)
		}
	}
	if len(m.bundles) == 0 || !doc.Get("content_nonce").Hex(m.nonce[:]) {
		return nil, problem.New(problem.MalformedMetadata, "the decryption metadata needs a content_nonce of 24 lowercase hex digits and at least one key bundle")
	}
	return m, nil
}

// Recipients lists those for whom the key claims to be wrapped.
func (m *Metadata) Recipients() []Recipient {
	recipients := make([]Recipient, len(m.bundles))
	for i, b := range m.bundles {
		recipients[i] = b.recipient
	}
	return recipients
}

// Unwrap recovers the content key from the first bundle made for one of the
// identities. If there is none, the error is ErrNoMatch.
func (m *Metadata) Unwrap(version manifest.Version, identities ...*Identity) (*ContentKey, error) {
	failure := ErrNoMatch
	for _, identity := range identities {
		recipient := identity.Recipient()
		for _, b := range m.bundles {
			if b.recipient != recipient {
				continue
			}
			if aead, err := wrapCipher(version, identity, b.ephemeral[:], recipient); err == nil && b.wellFormed {
				if key, err := aead.Open(nil, b.nonce[:], b.wrapped[:], nil); err == nil {
					return &ContentKey{stream: &chacha.Stream{Key: [32]byte(key), Nonce: m.nonce}}, nil
				}
			}
			failure = problem.New(problem.UnwrapFailed, "the key bundle for recipient %s does not open", recipient)
			break
		}
	}
	return nil, failure
}
