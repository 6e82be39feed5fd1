// Package keyfile reads the keys that people already have: OpenSSH keys and
// key lists (authorized_keys, allowed_signers, known_hosts), all of age's keys, PEM
// from OpenSSL, bare hex or base64, and whatever the capsule command prints as a key.
//
// Parse finds the keys in a text, and the methods of Key put each to a use or
// say why it cannot serve. No error quotes the text, which may be a secret.
package keyfile

import (
	"bytes"
	"cmp"
	"crypto/rsa"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"example.com/capsule/crypt"
	"example.com/capsule/internal/bech32"
	"example.com/capsule/internal/text"
)

// A kind is the type of key that a text declares, worded for error messages.
type kind string

const (
	edSecret   kind = "an Ed25519 secret key"
	edLocked   kind = "a passphrase-protected Ed25519 secret key"
	edPublic   kind = "an Ed25519 public key"
	xSecret    kind = "an X25519 secret key, which can only decrypt"
	xPublic    kind = "an X25519 public key, which can only be encrypted to"
	bareHex    kind = "32 bytes in hex"
	bareBase64 kind = "32 bytes in base64"

	pqSecret     kind = "a post-quantum secret key, which can only decrypt"
	pqPublic     kind = "a post-quantum public key, which can only be encrypted to"
	rsaSecret    kind = "an RSA secret key, which can only decrypt"
	rsaLocked    kind = "a passphrase-protected RSA secret key, which can only decrypt"
	rsaPublic    kind = "an RSA public key, which can only be encrypted to"
	pluginSecret kind = "the identity of an age plugin, which can only decrypt"
	tokenPublic  kind = "the public key of a token or an age plugin, which can only be encrypted to"

	ageLocked      kind = "a key file encrypted with age"
	severalSecrets kind = "several keys in one encrypted file"
	// unsupportedPublic is a well-formed line of a list that serves for nothing.
	unsupportedPublic kind = "a public key that cannot be used"
)

const (
	x25519Prefix    = "x25519:"
	agePublicPrefix = "age"
	ageSecretPrefix = "age-secret-key-"
)

// ErrNotAKey means that a line is in no known form of key.
var ErrNotAKey = errors.New("found text that is no key")

// A Key is one key found in a text.
type Key struct {
	Line int // where it starts, from 1

	kind    kind
	bytes   *[32]byte // a seed or a key; of a locked Ed25519 key, the public half
	other   *otherKey // for the kinds that are not 32 bytes
	locked  []byte    // a locked key as PEM text, or as an age file
	limits  Limits
	plugins *crypt.Plugins
}

// An otherKey lies behind a pointer so that no way of printing a Key shows a secret.
type otherKey struct {
	// text is the key as age reads it. Of a locked RSA key it is the public half,
	// and of an unsupported key it says why it is so.
	text string
	rsa  *rsa.PrivateKey
	keys []Key // of severalSecrets
}

// String says what kind of key k is, and shows none of it.
func (k Key) String() string { return string(k.kind) }

// Parse returns the keys in data, of which there is at least one. Blank lines
// and those that start with # are skipped, and the text may have a byte-order
// mark, be UTF-16, or have any line ending. Any other line that is not a
// usable key is an error that gives its number.
//
// A key that its line limits or revokes is returned too. Its Signer and
// Recipient methods then fail for as long as the line does not accept it.
func Parse(data []byte) ([]Key, error) {
	keys, err := ParseList(data)
	for _, key := range keys {
		if key.kind == unsupportedPublic {
			return nil, fmt.Errorf("line %d: %w", key.Line, key.wrongKind(""))
		}
	}
	return keys, err
}

// ParseList is Parse for a list that may also hold public keys of kinds that
// serve for nothing here, such as ECDSA. It returns those too, and every use of
// them fails with ErrUnsuitable. A damaged line is still an error.
func ParseList(data []byte) ([]Key, error) {
	if bytes.HasPrefix(data, []byte(ageFileStart)) {
		key, err := parseAgeFile(data)
		if err != nil {
			return nil, err
		}
		key.Line = 1
		return []Key{key}, nil
	}
	if bytes.HasPrefix(data, []byte("SSHKRL\n\x00")) {
		return nil, errors.New("found an OpenSSH revocation list, which is not read; put @revoked before each such key in a key list")
	}
	lines, err := text.Lines(data)
	if err != nil {
		return nil, err
	}
	var keys []Key
	for len(lines) > 0 {
		first := lines[0]
		if strings.HasPrefix(first.Text, "#") {
			lines = lines[1:]
			continue
		}
		key, used, err := parseNext(lines)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", first.Number, err)
		}
		key.Line = first.Number
		keys = append(keys, key)
		lines = lines[used:]
	}
	if keys == nil {
		return nil, errors.New("found no key: the text is empty, or has only comments")
	}
	spreadRevocations(keys)
	return keys, nil
}

// parseNext reads the key that starts on the first line, and says how many lines it used.
func parseNext(lines []text.Line) (key Key, used int, err error) {
	lines[0].Text = unquote(lines[0].Text)
	switch first := lines[0].Text; {
	case strings.HasPrefix(first, pemBegin):
		return parsePEM(lines)
	case strings.HasPrefix(first, "{"):
		return parseJSON(lines)
	}
	key, used, err = parseTable(lines)
	if used > 0 {
		return key, used, err
	}
	key, err = parseLine(lines[0].Text)
	return key, 1, err
}

// unquote removes the double quotes that jq, and echo on Windows, leave around a whole line.
func unquote(line string) string {
	if strings.Count(line, `"`) == 2 && line[0] == '"' && line[len(line)-1] == '"' {
		return cmp.Or(text.Trim(line[1:len(line)-1]), line)
	}
	return line
}

func joinLines(lines []text.Line) string {
	var joined strings.Builder
	for _, line := range lines {
		joined.WriteString(line.Text + "\n")
	}
	return joined.String()
}

func newKey(k kind, b []byte) (Key, error) {
	if len(b) != 32 {
		return Key{}, fmt.Errorf("found %d bytes, but a key has 32", len(b))
	}
	return Key{kind: k, bytes: (*[32]byte)(b)}, nil
}

// parseLine reads a key in one of the forms that take a single line.
func parseLine(line string) (Key, error) {
	lower := strings.ToLower(line)
	if strings.HasPrefix(lower, x25519Prefix) {
		return parseX25519(line[len(x25519Prefix):])
	}
	if key, ok := parseAge(line); ok {
		return key, nil
	}
	if digits := strings.TrimPrefix(lower, "0x"); len(digits) >= 32 && strings.Trim(digits, "0123456789abcdef") == "" {
		b, err := hex.DecodeString(digits)
		if err != nil || len(b) != 32 {
			return Key{}, fmt.Errorf("found %d hex digits, but a key has 64", len(digits))
		}
		return newKey(bareHex, b)
	}
	if key, found, err := parseSSHLine(line); found {
		return key, err
	}
	if _, ok := parseAge(lower); ok && bech32.MixedCase(line) {
		return Key{}, errors.New("found an age key in mixed case; it must be all in small letters or all in capitals")
	}
	for _, known := range unusable {
		if strings.HasPrefix(lower, known.prefix) {
			return Key{}, errors.New("found " + known.what)
		}
	}
	return parseBase64(line)
}

func parseBase64(line string) (Key, error) {
	for _, encoding := range []*base64.Encoding{base64.RawStdEncoding, base64.RawURLEncoding} {
		b, err := encoding.DecodeString(strings.TrimRight(line, "="))
		if err == nil && len(b) == 32 {
			return newKey(bareBase64, b)
		}
		if err == nil && len(b) >= 12 {
			return Key{}, fmt.Errorf("%w: it reads as %d bytes of base64, but a key has 32", ErrNotAKey, len(b))
		}
	}
	return Key{}, ErrNotAKey
}

// unusable lists how some texts start that look like keys but cannot serve, and what each is.
var unusable = []struct{ prefix, what string }{
	{"age1", "an age recipient that is mistyped or cut short"},
	{"age-secret-key-", "an age identity that is mistyped or cut short"},
	{"age-plugin-", "the identity of an age plugin that is mistyped or cut short"},
	{"age-encryption.org/", "a file encrypted with age that was changed as if it were text"},
	{"ssh-ed25519 ", "an SSH public key that is damaged or cut short"},
	{"ssh-rsa ", "an SSH public key that is damaged or cut short"},
	{"---- begin ssh2", "an RFC 4716 key; convert it with ssh-keygen -i"},
	{"putty-user-key-file", "a PuTTY key; export it in OpenSSH form with PuTTYgen"},
}
