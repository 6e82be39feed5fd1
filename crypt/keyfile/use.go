package keyfile

import (
	"crypto/ed25519"
	"crypto/x509"
	"errors"
	"fmt"

	"golang.org/x/crypto/ssh"

	"example.com/capsule/crypt"
	"example.com/capsule/internal/edsig"
	"example.com/capsule/manifest"
)

var (
	// ErrLocked means that a key must be unlocked before this use.
	ErrLocked = errors.New("the key is protected by a passphrase")
	// ErrPassphrase means that the passphrase does not unlock the key.
	ErrPassphrase = errors.New("wrong passphrase")
)

// Locked reports whether k is protected by a passphrase.
func (k Key) Locked() bool { return k.kind == edLocked }

// Public reports whether k declares itself a public key.
func (k Key) Public() bool { return k.kind == edPublic || k.kind == xPublic }

// Bare reports whether k is 32 bytes that do not say what they are, so that
// only their use decides.
func (k Key) Bare() bool { return k.kind == bareHex || k.kind == bareBase64 }

// Unlock returns k without its protection. Any other key is returned as it is.
func (k Key) Unlock(passphrase string) (Key, error) {
	if !k.Locked() {
		return k, nil
	}
	parsed, err := ssh.ParseRawPrivateKeyWithPassphrase(k.locked, []byte(passphrase))
	if errors.Is(err, x509.IncorrectPasswordError) || passphrase == "" {
		return Key{}, ErrPassphrase
	} else if err != nil {
		return Key{}, fmt.Errorf("the key cannot be unlocked: %w", err)
	}
	unlocked, err := fromParsed(parsed)
	unlocked.Line = k.Line
	return unlocked, err
}

// wrongKind is the error for a use that needs another kind of key.
func (k Key) wrongKind(needed string) error {
	return fmt.Errorf("found %s; needed %s", k, needed)
}

// SigningKey returns k as a key that signs. Bare bytes are taken as an Ed25519 seed.
func (k Key) SigningKey() (ed25519.PrivateKey, error) {
	switch {
	case k.kind == edSecret || k.Bare():
		return ed25519.NewKeyFromSeed(k.bytes[:]), nil
	case k.Locked():
		return nil, ErrLocked
	}
	return nil, k.wrongKind("an Ed25519 secret key")
}

// Identities returns k as keys that decrypt. Bare bytes give two: an X25519
// key, then that of an Ed25519 seed.
func (k Key) Identities() ([]*crypt.Identity, error) {
	if k.Public() || k.bytes == nil {
		return nil, k.wrongKind("the secret key that goes with it")
	}
	var identities []*crypt.Identity
	if k.kind == xSecret || k.Bare() {
		identity, err := crypt.NewIdentity(k.bytes[:])
		if err != nil {
			return nil, err
		}
		identities = append(identities, identity)
	}
	if k.kind == xSecret {
		return identities, nil
	}
	signer, err := k.SigningKey()
	if err != nil {
		return nil, err
	}
	identity, err := crypt.IdentityOf(signer)
	return append(identities, identity), err
}

// Recipient returns k as a key to encrypt to. Bare hex is taken as X25519.
// A secret key is refused, so that nobody learns to pass one around, and so is
// a key that its line in a list does not accept now.
func (k Key) Recipient() (crypt.Recipient, error) {
	if err := k.checkLimits(); err != nil {
		return crypt.Recipient{}, err
	}
	switch k.kind {
	case edPublic:
		return crypt.RecipientOf(*k.bytes)
	case xPublic, bareHex:
		recipient, err := crypt.NewRecipient(k.bytes[:])
		if err != nil {
			err = fmt.Errorf("%w; if it is an Ed25519 signing key, pass its ssh-ed25519 line instead", err)
		}
		return recipient, err
	}
	return crypt.Recipient{}, k.wrongKind("a public key: ssh-ed25519 ..., age1..., x25519:HEX or PEM")
}

// Signer returns k as the key of someone who signs. Bare bytes are taken as
// Ed25519. A key that its line in a list does not accept now is refused.
func (k Key) Signer() (manifest.PublicKey, error) {
	if err := k.checkLimits(); err != nil {
		return manifest.PublicKey{}, err
	}
	if k.kind == edPublic || k.kind == bareHex || k.kind == bareBase64 && edsig.Usable(k.bytes[:]) {
		return *k.bytes, nil
	}
	return manifest.PublicKey{}, k.wrongKind("an Ed25519 public key: ssh-ed25519 ..., PEM or hex")
}

// PublicHalf returns the public key that goes with k, which needs no
// passphrase. Bare bytes are taken as an Ed25519 seed.
func (k Key) PublicHalf() (Key, error) {
	switch {
	case k.Public():
		return k, nil
	case k.Locked():
		return newKey(edPublic, k.bytes[:])
	case k.kind == xSecret:
		identity, err := crypt.NewIdentity(k.bytes[:])
		if err != nil {
			return Key{}, err
		}
		return newKey(xPublic, identity.Recipient().Bytes())
	}
	signer, err := k.SigningKey()
	if err != nil {
		return Key{}, err
	}
	return newKey(edPublic, signer[ed25519.SeedSize:])
}
