package crypt

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"slices"

	"golang.org/x/crypto/chacha20poly1305"

	"example.com/capsule/internal/chacha"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// Metadata is the content key, wrapped for each recipient.
type Metadata struct {
	nonce     [chacha20poly1305.NonceSize]byte
	bundles   []bundle
	ageFiles  []ageFile
	ageDigest [32]byte // of the stored array
}

func errMetadataTooLarge() error {
	return problem.New(problem.LimitExceeded, "the decryption metadata is larger than the limit of %d MiB", MaxMetadataSize>>20)
}

// ParseMetadata reads stored decryption metadata.
func ParseMetadata(data []byte) (*Metadata, error) {
	if len(data) > MaxMetadataSize {
		return nil, errMetadataTooLarge()
	}
	if ijson.Length(data, "key_bundles") > MaxRecipients {
		return nil, problem.New(problem.LimitExceeded, "the capsule has more recipients than the limit of %d", MaxRecipients)
	}
	if ijson.Length(data, ageMember) > maxAgeFiles {
		return nil, problem.New(problem.LimitExceeded, "the capsule has more recipients other than X25519 than the limit of %d", maxAgeFiles)
	}
	doc, err := ijson.ParseObject(nil, data)
	if err != nil {
		return nil, err
	}
	if name := doc.Get("cipher").Text(); name != Cipher {
		return nil, problem.New(problem.UnknownCipher, "the decryption metadata names the cipher %s, not %s", text.Quote(name), Cipher)
	}
	m := &Metadata{ageDigest: sha256.Sum256(doc.Get(ageMember))}
	for v := range doc.Get("key_bundles").Elements() {
		// A bundle of another shape shuts out its own recipient only.
		var b bundle
		b.wellFormed = v.Get("ephemeral_public_key").Hex(b.ephemeral[:]) && v.Get("wrap_nonce").Hex(b.nonce[:]) && v.Get("wrapped_key").Hex(b.wrapped[:])
		named := v.Get("recipient_public_key").Hex(b.recipient.key[:])
		if isPlaceholder := (b.recipient == Recipient{}); named && !isPlaceholder {
			m.bundles = append(m.bundles, b)
		}
	}
	for v := range doc.Get(ageMember).Elements() {
		m.ageFiles = append(m.ageFiles, decodeAgeFile(v.Text()))
	}
	usable := len(m.bundles) > 0 || slices.ContainsFunc(m.ageFiles, func(f ageFile) bool { return f.kind != KindUnusable })
	if !usable || !doc.Get("content_nonce").Hex(m.nonce[:]) {
		return nil, problem.New(problem.MalformedMetadata, "the decryption metadata needs a content_nonce of 24 lowercase hex digits and at least one key bundle")
	}
	return m, nil
}

// Recipients lists the X25519 keys for which the key claims to be wrapped. The
// public keys of other recipients are not stored: see Kinds.
func (m *Metadata) Recipients() []Recipient {
	recipients := make([]Recipient, len(m.bundles))
	for i, b := range m.bundles {
		recipients[i] = b.recipient
	}
	return recipients
}

// Kinds gives the kind of every recipient: first those of Recipients, then the others.
func (m *Metadata) Kinds() []Kind {
	kinds := slices.Repeat([]Kind{KindX25519}, len(m.bundles))
	for _, file := range m.ageFiles {
		kinds = append(kinds, file.kind)
	}
	return kinds
}

// Unwrap recovers the content key with the first of the identities that is a
// recipient. Those that run a plugin are tried last. If none is a recipient, the
// error is ErrNoMatch.
func (m *Metadata) Unwrap(version manifest.Version, identities ...*Identity) (*ContentKey, error) {
	return m.UnwrapContext(context.Background(), version, identities...)
}

// UnwrapContext is Unwrap, but stops waiting for a plugin when ctx ends.
func (m *Metadata) UnwrapContext(ctx context.Context, version manifest.Version, identities ...*Identity) (*ContentKey, error) {
	var failure error
	for _, plugins := range []bool{false, true} {
		for _, identity := range identities {
			if (identity.Plugin() != "") != plugins {
				continue
			}
			key, err := m.unwrapWith(ctx, version, identity)
			if err == nil {
				return &ContentKey{stream: &chacha.Stream{Key: [32]byte(key), Nonce: m.nonce}}, nil
			}
			if failure == nil && !errors.Is(err, ErrNoMatch) {
				failure = err
			}
		}
	}
	return nil, cmp.Or(failure, ErrNoMatch)
}

func (m *Metadata) unwrapWith(ctx context.Context, version manifest.Version, identity *Identity) ([]byte, error) {
	if identity.age != nil {
		return m.unwrapWithAge(ctx, identity.age)
	}
	recipient := identity.Recipient()
	i := slices.IndexFunc(m.bundles, func(b bundle) bool { return b.recipient == recipient })
	if i < 0 {
		return nil, ErrNoMatch
	}
	b := m.bundles[i]
	if aead, err := wrapCipher(version, identity, b.ephemeral[:], recipient); err == nil && b.wellFormed {
		if key, err := aead.Open(nil, b.nonce[:], b.wrapped[:], nil); err == nil {
			return key, nil
		}
	}
	return nil, problem.New(problem.UnwrapFailed, "the key bundle for recipient %s does not open", recipient)
}
