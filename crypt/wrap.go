package crypt

import (
	"context"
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

const contentKeySize = chacha20poly1305.KeySize

type storedMetadata struct {
	Cipher   string         `json:"cipher"`
	Nonce    string         `json:"content_nonce"`
	Bundles  []storedBundle `json:"key_bundles"`
	AgeFiles []string       `json:"x-evidence-age,omitempty"`
}

// A storedBundle with nothing but a Recipient of zeros is a placeholder. It
// stands in an otherwise empty list, which release 0.2.0 would call invalid.
type storedBundle struct {
	Recipient Recipient `json:"recipient_public_key"`
	Ephemeral string    `json:"ephemeral_public_key,omitempty"`
	Nonce     string    `json:"wrap_nonce,omitempty"`
	Wrapped   string    `json:"wrapped_key,omitempty"`
}

// NewContentKey makes a random key, and returns it with the decryption
// metadata that lets each recipient recover it.
func NewContentKey(version manifest.Version, recipients []Recipient) (*ContentKey, []byte, error) {
	return newContentKey(context.Background(), version, recipients, random)
}

// NewContentKeyContext is NewContentKey, but stops waiting for a plugin when ctx ends.
func NewContentKeyContext(ctx context.Context, version manifest.Version, recipients []Recipient) (*ContentKey, []byte, error) {
	return newContentKey(ctx, version, recipients, random)
}

func newContentKey(ctx context.Context, version manifest.Version, recipients []Recipient, random func(int) []byte) (*ContentKey, []byte, error) {
	if err := checkCount(recipients); err != nil {
		return nil, nil, err
	}
	key := &ContentKey{stream: &chacha.Stream{Key: [32]byte(random(32)), Nonce: [12]byte(random(12))}}
	key.fresh.Store(true)
	stored := storedMetadata{Cipher: Cipher, Nonce: hex.EncodeToString(key.stream.Nonce[:])}
	for i, recipient := range recipients {
		var err error
		if recipient.Kind() == KindX25519 {
			var b storedBundle
			b, err = wrapInBundle(version, recipient, key.stream.Key[:], random)
			stored.Bundles = append(stored.Bundles, b)
		} else {
			var file string
			file, err = wrapWithAge(ctx, recipient, key.stream.Key[:])
			stored.AgeFiles = append(stored.AgeFiles, file)
		}
		if err != nil {
			return nil, nil, fmt.Errorf("recipient %d: %w", i+1, err)
		}
	}
	if len(stored.Bundles) == 0 {
		stored.Bundles = []storedBundle{{}}
	}
	metadata, err := ijson.MarshalIndent(stored)
	if len(metadata) > MaxMetadataSize {
		return nil, nil, errMetadataTooLarge()
	}
	return key, metadata, err
}

func checkCount(recipients []Recipient) error {
	if len(recipients) == 0 || len(recipients) > MaxRecipients {
		return fmt.Errorf("a capsule takes from 1 to %d recipients, not %d", MaxRecipients, len(recipients))
	}
	others := 0
	for _, recipient := range recipients {
		if recipient.Kind() != KindX25519 {
			others++
		}
	}
	if others > maxAgeFiles {
		return fmt.Errorf("%d recipients other than X25519 are over the limit of %d", others, maxAgeFiles)
	}
	return nil
}

func wrapInBundle(version manifest.Version, recipient Recipient, contentKey []byte, random func(int) []byte) (storedBundle, error) {
	// A Recipient may be the zero value, or come from another capsule's metadata.
	if err := recipient.check(); err != nil {
		return storedBundle{}, err
	}
	ephemeral, err := NewIdentity(random(32))
	if err != nil {
		return storedBundle{}, err
	}
	aead, err := wrapCipher(version, ephemeral, recipient.key[:], recipient)
	if err != nil {
		return storedBundle{}, err
	}
	nonce := random(aead.NonceSize())
	return storedBundle{
		Recipient: recipient,
		Ephemeral: ephemeral.Recipient().String(),
		Nonce:     hex.EncodeToString(nonce),
		Wrapped:   hex.EncodeToString(aead.Seal(nil, nonce, contentKey, nil)),
	}, nil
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
