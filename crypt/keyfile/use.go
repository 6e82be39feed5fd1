package keyfile

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"

	"example.com/capsule/crypt"
	"example.com/capsule/internal/edsig"
	"example.com/capsule/manifest"
)

// ErrUnsuitable matches the error for a well-formed public key that cannot serve
// as a recipient or a signer, because of its kind or of what its line says
// against it. In a list of keys, such a line can be skipped with a warning.
var ErrUnsuitable = errors.New("the key cannot serve for this")

// An unsuitableError has a message of its own, and matches ErrUnsuitable.
type unsuitableError string

func (e unsuitableError) Error() string { return string(e) }

func (unsuitableError) Is(target error) bool { return target == ErrUnsuitable }

// Public reports whether k declares itself a public key.
func (k Key) Public() bool {
	return slices.Contains([]kind{edPublic, xPublic, pqPublic, rsaPublic, tokenPublic, unsupportedPublic}, k.kind)
}

// Bare reports whether k is 32 bytes that do not say what they are, so that
// only their use decides.
func (k Key) Bare() bool { return k.kind == bareHex || k.kind == bareBase64 }

// WithPlugins returns k with leave to run the age plugin that it names. Without
// that, Recipient and Identities refuse a plugin's key. Give it only to keys that
// the user chose.
func (k Key) WithPlugins(plugins *crypt.Plugins) Key {
	k.plugins = plugins
	return k
}

// wrongKind is the error for a use that needs another kind of key.
func (k Key) wrongKind(needed string) error {
	if k.kind == unsupportedPublic {
		return unsuitableError(k.other.text)
	}
	message := fmt.Sprintf("found %s; needed %s", k, needed)
	if k.Public() {
		return unsuitableError(message)
	}
	return errors.New(message)
}

// SigningKey returns k as a key that signs. Bare bytes are taken as an Ed25519 seed.
func (k Key) SigningKey() (ed25519.PrivateKey, error) {
	switch {
	case k.kind == edSecret || k.Bare():
		return ed25519.NewKeyFromSeed(k.bytes[:]), nil
	case k.kind == edLocked || k.kind == ageLocked:
		return nil, ErrLocked
	}
	return nil, k.wrongKind("an Ed25519 secret key")
}

// Identities returns k as keys that decrypt. Bare bytes give two: an X25519
// key, then that of an Ed25519 seed. An identity file that was encrypted gives
// all that it holds.
func (k Key) Identities() ([]*crypt.Identity, error) {
	one := func(identity *crypt.Identity, err error) ([]*crypt.Identity, error) {
		if err != nil {
			return nil, err
		}
		return []*crypt.Identity{identity}, nil
	}
	switch k.kind {
	case edLocked, rsaLocked, ageLocked:
		return nil, ErrLocked
	case edSecret:
		return one(crypt.IdentityOf(ed25519.NewKeyFromSeed(k.bytes[:])))
	case xSecret:
		return one(crypt.NewIdentity(k.bytes[:]))
	case pqSecret, pluginSecret:
		return one(crypt.ParseAgeIdentity(k.other.text, k.plugins))
	case rsaSecret:
		return one(crypt.NewRSAIdentity(k.other.rsa))
	case bareHex, bareBase64:
		return k.identitiesOf([]Key{{kind: xSecret, bytes: k.bytes}, {kind: edSecret, bytes: k.bytes}})
	case severalSecrets:
		return k.identitiesOf(k.other.keys)
	default:
		return nil, k.wrongKind("the secret key that goes with it")
	}
}

// identitiesOf returns those of all the keys that k stands for.
func (k Key) identitiesOf(keys []Key) ([]*crypt.Identity, error) {
	var all []*crypt.Identity
	for _, key := range keys {
		identities, err := key.WithPlugins(k.plugins).Identities()
		if err != nil {
			return nil, err
		}
		all = append(all, identities...)
	}
	return all, nil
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
	case pqPublic, rsaPublic, tokenPublic:
		return crypt.ParseAgeRecipient(k.other.text, k.plugins)
	default:
		return crypt.Recipient{}, k.wrongKind("a public key: ssh-ed25519 ..., age1..., x25519:HEX or PEM")
	}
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

// PublicHalf returns the public key that goes with k. Bare bytes are taken as an
// Ed25519 seed. A protected key in OpenSSH's format needs no passphrase for
// this; any other gives ErrLocked.
func (k Key) PublicHalf() (Key, error) {
	switch {
	case k.Public():
		return k, nil
	case k.kind == edLocked:
		return newKey(edPublic, k.bytes[:])
	case k.kind == rsaLocked && k.other != nil:
		return Key{kind: rsaPublic, other: k.other}, nil
	case k.kind == pluginSecret:
		return Key{}, errors.New("found the identity of an age plugin; only the plugin can tell its public key")
	case k.kind == xSecret || k.kind == pqSecret || k.kind == rsaSecret || k.Locked():
		identities, err := k.Identities()
		if err != nil {
			return Key{}, err
		}
		return publicKeyOf(identities[0].Recipient()), nil
	}
	signer, err := k.SigningKey()
	if err != nil {
		return Key{}, err
	}
	return newKey(edPublic, signer[ed25519.SeedSize:])
}
