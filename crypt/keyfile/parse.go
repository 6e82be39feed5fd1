// Package keyfile reads the keys that people already have: OpenSSH keys and
// authorized_keys files, age's keys, PEM from OpenSSL, and bare hex or base64.
//
// Parse finds the keys in a text, and the methods of Key put each to a use or
// say why it cannot serve. No error quotes the text, which may be a secret.
package keyfile

import (
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"example.com/capsule/internal/bech32"
	"example.com/capsule/internal/text"
)

// kind is what a key says of itself, in the words used for errors.
type kind string

const (
	edSecret   kind = "an Ed25519 secret key"
	edLocked   kind = "a passphrase-protected Ed25519 secret key"
	edPublic   kind = "an Ed25519 public key"
	xSecret    kind = "an X25519 secret key, which can only decrypt"
	xPublic    kind = "an X25519 public key, which can only be encrypted to"
	bareHex    kind = "32 bytes in hex"
	bareBase64 kind = "32 bytes in base64"
)

const (
	agePublicPrefix = "age"
	ageSecretPrefix = "age-secret-key-"
)

// ErrNotAKey means that a line is in no known form of key.
var ErrNotAKey = errors.New("found text that is no key")

// A Key is one key found in a text.
type Key struct {
	Line int // where it starts, from 1

	kind   kind
	bytes  *[32]byte // a seed or a key; of a locked key, the public half
	locked []byte    // the PEM text of a locked key
}

// String says what kind of key k is, and shows none of it.
func (k Key) String() string { return string(k.kind) }

// Parse returns the keys in data, of which there is at least one. Blank lines
// and those that start with # are skipped, and the text may have a byte-order
// mark, be UTF-16, or have any line ending. Any other line that is not a
// usable key is an error that gives its number.
func Parse(data []byte) ([]Key, error) {
	lines, err := text.Lines(data)
	if err != nil {
		return nil, err
	}
	var keys []Key
	for len(lines) > 0 {
		first, used := lines[0], 1
		var key Key
		switch {
		case strings.HasPrefix(first.Text, "#"):
			lines = lines[1:]
			continue
		case strings.HasPrefix(first.Text, "-----BEGIN "):
			used = 1 + slices.IndexFunc(lines, func(l text.Line) bool { return strings.HasPrefix(l.Text, "-----END ") })
			key, err = parsePEM(lines[:used])
		default:
			key, err = parseLine(first.Text)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", first.Number, err)
		}
		key.Line = first.Number
		keys, lines = append(keys, key), lines[used:]
	}
	if keys == nil {
		return nil, errors.New("found no key: the text is empty, or has only comments")
	}
	return keys, nil
}

func newKey(k kind, b []byte) (Key, error) {
	if len(b) != 32 {
		return Key{}, fmt.Errorf("found %d bytes, but a key has 32", len(b))
	}
	return Key{kind: k, bytes: (*[32]byte)(b)}, nil
}

func parseLine(line string) (Key, error) {
	lower := strings.ToLower(line)
	if digits, ok := strings.CutPrefix(lower, "x25519:"); ok {
		b, err := hex.DecodeString(text.Trim(digits))
		if err != nil {
			return Key{}, errors.New("found x25519: without 64 hex digits after it")
		}
		return newKey(xPublic, b)
	}
	for prefix, k := range map[string]kind{agePublicPrefix: xPublic, ageSecretPrefix: xSecret} {
		if b, ok := bech32.Decode(prefix, line); ok {
			return newKey(k, b)
		}
	}
	if digits := strings.TrimPrefix(lower, "0x"); len(digits) >= 32 && strings.Trim(digits, "0123456789abcdef") == "" {
		b, err := hex.DecodeString(digits)
		if err != nil || len(b) != 32 {
			return Key{}, fmt.Errorf("found %d hex digits, but a key has 64", len(digits))
		}
		return newKey(bareHex, b)
	}
	if public, _, options, _, err := ssh.ParseAuthorizedKey([]byte(line)); err == nil {
		if slices.ContainsFunc(options, func(o string) bool { return strings.EqualFold(o, "cert-authority") }) {
			return Key{}, errors.New("found the key of a certificate authority, which is no person's own")
		}
		return fromSSH(edPublic, public)
	}
	for _, known := range unusable {
		if strings.HasPrefix(lower, known.prefix) {
			return Key{}, errors.New("found " + known.what)
		}
	}
	for _, encoding := range []*base64.Encoding{base64.RawStdEncoding, base64.RawURLEncoding} {
		if b, err := encoding.DecodeString(strings.TrimRight(line, "=")); err == nil && len(b) == 32 {
			return newKey(bareBase64, b)
		} else if err == nil && len(b) >= 12 {
			return Key{}, fmt.Errorf("%w: it reads as %d bytes of base64, but a key has 32", ErrNotAKey, len(b))
		}
	}
	return Key{}, ErrNotAKey
}

var unusable = []struct{ prefix, what string }{
	{"age1", "an age recipient that is mistyped, or is not of the X25519 kind"},
	{"age-secret-key-", "an age identity that is mistyped, or is not of the X25519 kind"},
	{"age-plugin-", "the identity of an age plugin, but only X25519 identities work"},
	{"age-encryption.org/", "a file encrypted with age; decrypt it first"},
	{"ssh-ed25519 ", "an SSH public key that is damaged or cut short"},
	{"---- begin ssh2", "an RFC 4716 key; convert it with ssh-keygen -i"},
	{"putty-user-key-file", "a PuTTY key; export it in OpenSSH form with PuTTYgen"},
}

func fromSSH(k kind, public ssh.PublicKey) (Key, error) {
	if c, ok := public.(ssh.CryptoPublicKey); ok && public.Type() == ssh.KeyAlgoED25519 {
		if key, ok := c.CryptoPublicKey().(ed25519.PublicKey); ok {
			return newKey(k, key)
		}
	}
	return Key{}, fmt.Errorf("found an SSH key of type %s, but only ssh-ed25519 works", text.Safe(public.Type()))
}

func parsePEM(lines []text.Line) (Key, error) {
	var clean []byte
	for _, l := range lines {
		clean = append(append(clean, l.Text...), '\n')
	}
	block, _ := pem.Decode(clean)
	if block == nil {
		return Key{}, errors.New("found a PEM block that is damaged or cut short")
	}
	var parsed any
	var err error
	switch block.Type {
	case "OPENSSH PRIVATE KEY":
		parsed, err = ssh.ParseRawPrivateKey(clean)
		if missing, ok := errors.AsType[*ssh.PassphraseMissingError](err); ok && missing.PublicKey != nil {
			key, err := fromSSH(edLocked, missing.PublicKey)
			key.locked = clean
			return key, err
		}
	case "PRIVATE KEY":
		parsed, err = x509.ParsePKCS8PrivateKey(block.Bytes)
	case "PUBLIC KEY":
		parsed, err = x509.ParsePKIXPublicKey(block.Bytes)
	case "ENCRYPTED PRIVATE KEY":
		return Key{}, errors.New("found an encrypted PKCS #8 key, but passphrases work with OpenSSH keys only; decrypt it with openssl pkey")
	default:
		return Key{}, fmt.Errorf("found a PEM block of type %.40q, but only Ed25519 and X25519 keys work", block.Type)
	}
	if err != nil {
		return Key{}, fmt.Errorf("found a PEM block of type %q that is damaged, or is neither Ed25519 nor X25519", block.Type)
	}
	return fromParsed(parsed)
}

// fromParsed takes what the parsers of x509 and ssh return.
func fromParsed(parsed any) (Key, error) {
	switch key := parsed.(type) {
	case *ed25519.PrivateKey:
		// OpenSSH stores both halves. Were they to differ, people would
		// encrypt to a public key whose secret is lost.
		if !ed25519.NewKeyFromSeed(key.Seed()).Equal(*key) {
			return Key{}, errors.New("found a damaged Ed25519 secret key: its two halves do not match")
		}
		return newKey(edSecret, key.Seed())
	case ed25519.PrivateKey:
		return newKey(edSecret, key.Seed())
	case ed25519.PublicKey:
		return newKey(edPublic, key)
	case *ecdh.PrivateKey: // x509 gives this type for X25519 only
		return newKey(xSecret, key.Bytes())
	case *ecdh.PublicKey:
		return newKey(xPublic, key.Bytes())
	}
	algorithm, _, _ := strings.Cut(strings.TrimPrefix(fmt.Sprintf("%T", parsed), "*"), ".")
	return Key{}, fmt.Errorf("found a key of type %s, but only Ed25519 and X25519 keys work", strings.ToUpper(algorithm))
}
