package crypt

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"slices"

	"filippo.io/age"
	"filippo.io/age/plugin"

	"example.com/capsule/internal/problem"
)

// ageMember of the decryption metadata is an array with an age file, in base64,
// for each recipient that is not X25519. Each file's content is the content key.
const ageMember = "x-evidence-age"

// Limits of the age files, which are untrusted input. A post-quantum file has
// 1.7 kB and one stanza; some plugins add a second, meaningless stanza.
const (
	maxAgeFiles    = 1000
	maxAgeFileSize = 16 << 10
	maxAgeStanzas  = 8
)

// An ageFile is the content key, wrapped for one recipient.
type ageFile struct {
	data    []byte
	stanzas []*age.Stanza
	kind    Kind
}

// wrapWithAge returns an age file for r, in base64.
func wrapWithAge(ctx context.Context, r Recipient, contentKey []byte) (string, error) {
	encrypt := func(ui *plugin.ClientUI) ([]byte, error) {
		recipient, err := r.forAge(ui)
		if err != nil {
			return nil, err
		}
		file, err := age.EncryptReader(bytes.NewReader(contentKey), recipient)
		if err != nil {
			return nil, cmp.Or(errors.Unwrap(err), err) // without "recipient #0", which each of them is
		}
		return io.ReadAll(file)
	}
	var data []byte
	var err error
	if name, _, _ := plugin.ParseRecipient(r.text); r.kind == KindPlugin {
		data, err = r.plugins.run(ctx, name, encrypt)
	} else {
		data, err = encrypt(nil)
	}
	if err != nil {
		return "", err
	}
	// A plugin may write anything, and a reader must be able to open it.
	if _, err := parseAgeFile(data); err != nil {
		return "", fmt.Errorf("its wrapped key could not be opened again: %w", err)
	}
	return base64.StdEncoding.EncodeToString(data), nil
}

// decodeAgeFile reads one element of ageMember. One that is unusable shuts out
// its own recipient only.
func decodeAgeFile(stored string) ageFile {
	data, err := base64.StdEncoding.DecodeString(stored)
	if err != nil {
		return ageFile{kind: KindUnusable}
	}
	file, err := parseAgeFile(data)
	if err != nil {
		return ageFile{kind: KindUnusable}
	}
	return file
}

// stanzaCollector is an age.Identity that opens nothing. It gets the stanzas of
// a header from age's own parser, which is not exported.
type stanzaCollector struct{ stanzas []*age.Stanza }

func (c *stanzaCollector) Unwrap(stanzas []*age.Stanza) ([]byte, error) {
	c.stanzas = stanzas
	return nil, age.ErrIncorrectIdentity
}

func parseAgeFile(data []byte) (ageFile, error) {
	if len(data) > maxAgeFileSize {
		return ageFile{}, fmt.Errorf("the age file is over the limit of %d KiB", maxAgeFileSize>>10)
	}
	var header stanzaCollector
	_, _ = age.Decrypt(bytes.NewReader(data), &header) // always an error
	if len(header.stanzas) == 0 || len(header.stanzas) > maxAgeStanzas {
		return ageFile{}, fmt.Errorf("the age file must have from 1 to %d stanzas", maxAgeStanzas)
	}
	// A capsule would choose the cost of scrypt, which can be hours and gigabytes.
	if slices.ContainsFunc(header.stanzas, func(s *age.Stanza) bool { return s.Type == "scrypt" }) {
		return ageFile{}, errors.New("the age file asks for a passphrase")
	}
	return ageFile{data: data, stanzas: header.stanzas, kind: kindOf(header.stanzas)}, nil
}

// kindOf names a built-in kind only if every stanza is of it, so that no file
// passes for post-quantum which a classical key can open as well.
func kindOf(stanzas []*age.Stanza) Kind {
	kind := Kind(stanzas[0].Type)
	builtIn := []Kind{KindPostQuantum, KindRSA, KindTag, KindPostQuantumTag}
	if !slices.Contains(builtIn, kind) || slices.ContainsFunc(stanzas, func(s *age.Stanza) bool { return Kind(s.Type) != kind }) {
		return KindPlugin
	}
	return kind
}

// unwrapWithAge returns the content key from the age file that is for identity.
// The identity is given the stanzas of all files in one call, so that a token
// asks for its PIN once. The file key that it returns fits only one header.
func (m *Metadata) unwrapWithAge(ctx context.Context, identity *ageIdentity) ([]byte, error) {
	var stanzas []*age.Stanza
	for _, file := range m.ageFiles {
		stanzas = append(stanzas, file.stanzas...)
	}
	if len(stanzas) == 0 {
		return nil, ErrNoMatch
	}
	var fileKey []byte
	var err error
	if identity.plugin != nil {
		fileKey, err = identity.plugin.unwrap(ctx, m.ageDigest, stanzas)
	} else {
		fileKey, err = identity.builtIn.Unwrap(stanzas)
	}
	switch {
	case errors.Is(err, age.ErrIncorrectIdentity):
		return nil, ErrNoMatch
	case err != nil && identity.plugin != nil:
		return nil, err // no finding about the capsule: the token may be unplugged
	case err != nil:
		return nil, errAgeFileDoesNotOpen()
	}
	for _, file := range m.ageFiles {
		content, err := age.Decrypt(bytes.NewReader(file.data), age.NewInjectedFileKeyIdentity(fileKey))
		if err != nil {
			continue
		}
		if key, err := io.ReadAll(content); err == nil && len(key) == contentKeySize {
			return key, nil
		}
	}
	return nil, errAgeFileDoesNotOpen()
}

func errAgeFileDoesNotOpen() error {
	return problem.New(problem.UnwrapFailed, "the age file for this key does not open, or holds no content key")
}
