package keyfile

import (
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"example.com/capsule/internal/text"
)

const (
	pemBegin  = "-----BEGIN "
	pemEnd    = "-----END "
	pemDashes = "-----"
)

// parsePEM reads the block that starts on the first line, and says how many lines it used.
func parsePEM(lines []text.Line) (key Key, used int, err error) {
	used = 1 + slices.IndexFunc(lines, func(l text.Line) bool { return strings.Contains(l.Text, pemEnd) })
	block := decodePEM(joinLines(lines[:used]))
	if block == nil {
		return Key{}, used, errors.New("found a PEM block that is damaged or cut short")
	}
	key, err = fromPEM(block)
	return key, used, err
}

// decodePEM returns the one block that is all of s, or nil. It also reads a block
// whose line breaks were dropped, or became spaces or the two characters \n, as
// happens in a web form, an environment variable or an unquoted shell word.
func decodePEM(s string) *pem.Block {
	if block, rest := pem.Decode([]byte(s)); block != nil && len(rest) == 0 && strings.Count(s, pemBegin) == 1 {
		return block
	}
	s = strings.NewReplacer(`\n`, " ", `\r`, " ").Replace(s)
	blockType, rest, _ := strings.Cut(strings.TrimPrefix(s, pemBegin), pemDashes)
	body, ended := strings.CutSuffix(text.Trim(rest), pemEnd+blockType+pemDashes)
	der, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(body), ""))
	if !ended || err != nil {
		return nil
	}
	return &pem.Block{Type: blockType, Bytes: der}
}

func fromPEM(block *pem.Block) (Key, error) {
	var parsed any
	var err error
	switch block.Type {
	case agePEMType:
		return parseAgeFile(block.Bytes)
	case "OPENSSH PRIVATE KEY", "RSA PRIVATE KEY":
		clean := pem.EncodeToMemory(block)
		parsed, err = ssh.ParseRawPrivateKey(clean)
		if missing, ok := errors.AsType[*ssh.PassphraseMissingError](err); ok {
			return lockedKey(clean, missing.PublicKey)
		}
	case "RSA PUBLIC KEY":
		parsed, err = x509.ParsePKCS1PublicKey(block.Bytes)
	case "PRIVATE KEY":
		parsed, err = x509.ParsePKCS8PrivateKey(block.Bytes)
	case "PUBLIC KEY":
		parsed, err = x509.ParsePKIXPublicKey(block.Bytes)
	case "ENCRYPTED PRIVATE KEY":
		return Key{}, errors.New("found an encrypted PKCS #8 key, but passphrases work with OpenSSH keys only; decrypt it with openssl pkey")
	default:
		return Key{}, fmt.Errorf("found a PEM block of type %.40q, but only Ed25519, X25519 and RSA keys work", block.Type)
	}
	if err != nil {
		return Key{}, fmt.Errorf("found a PEM block of type %q that is damaged, or is not Ed25519, X25519 or RSA", block.Type)
	}
	return fromParsed(parsed)
}

// lockedKey makes the Key for a protected PEM text. OpenSSH's format shows its
// public half, and the older format of RSA keys does not.
func lockedKey(pemText []byte, public ssh.PublicKey) (Key, error) {
	if public == nil {
		return Key{kind: rsaLocked, locked: pemText}, nil
	}
	key := fromSSH(public)
	switch key.kind {
	case edPublic:
		key.kind = edLocked
	case rsaPublic:
		key.kind = rsaLocked
	default:
		return Key{}, errors.New(key.other.text)
	}
	key.locked = pemText
	return key, nil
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
	case *rsa.PrivateKey:
		return Key{kind: rsaSecret, other: &otherKey{rsa: key}}, nil
	case *rsa.PublicKey, *ecdsa.PublicKey:
		if public, err := ssh.NewPublicKey(key); err == nil && public.Type() == ssh.KeyAlgoRSA {
			return fromSSH(public), nil
		}
		return unsupported("found a key of type ECDSA, but only Ed25519, X25519 and RSA keys work"), nil
	}
	algorithm, _, _ := strings.Cut(strings.TrimPrefix(fmt.Sprintf("%T", parsed), "*"), ".")
	return Key{}, fmt.Errorf("found a key of type %s, but only Ed25519, X25519 and RSA keys work", strings.ToUpper(algorithm))
}
