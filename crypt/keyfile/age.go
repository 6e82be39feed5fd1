package keyfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"filippo.io/age"
	"filippo.io/age/armor"

	"example.com/capsule/crypt"
	"example.com/capsule/internal/bech32"
)

const (
	ageFileStart = "age-encryption.org/v1\n"
	// agePEMType is that of an age file made with --armor.
	agePEMType = "AGE ENCRYPTED FILE"
)

// parseAge reads one of age's recipients or identities.
func parseAge(line string) (Key, bool) {
	for prefix, k := range map[string]kind{agePublicPrefix: xPublic, ageSecretPrefix: xSecret} {
		if b, ok := bech32.Decode(prefix, line); ok {
			key, err := newKey(k, b)
			return key, err == nil
		}
	}
	// Reading a plugin's key starts no plugin, so these options are never used.
	unused := new(crypt.Plugins)
	if identity, err := crypt.ParseAgeIdentity(line, unused); err == nil {
		if identity.Plugin() != "" {
			return Key{kind: pluginSecret, other: &otherKey{text: line}}, true
		}
		return Key{kind: pqSecret, other: &otherKey{text: line}}, true
	}
	recipient, err := crypt.ParseAgeRecipient(line, unused)
	if err != nil || recipient.Kind() == crypt.KindRSA { // an SSH line may have limits
		return Key{}, false
	}
	return publicKeyOf(recipient), true
}

// publicKeyOf returns a recipient of any kind as a Key.
func publicKeyOf(recipient crypt.Recipient) Key {
	key := Key{kind: tokenPublic, other: &otherKey{text: recipient.String()}}
	switch recipient.Kind() {
	case crypt.KindX25519:
		return Key{kind: xPublic, bytes: (*[32]byte)(recipient.Bytes())}
	case crypt.KindPostQuantum:
		key.kind = pqPublic
	case crypt.KindRSA:
		key.kind = rsaPublic
	default:
	}
	return key
}

// passphraseProbe is an age.Identity that opens nothing, and notes whether the
// file is encrypted with a passphrase.
type passphraseProbe struct{ found bool }

func (p *passphraseProbe) Unwrap(stanzas []*age.Stanza) ([]byte, error) {
	p.found = len(stanzas) == 1 && stanzas[0].Type == "scrypt"
	return nil, age.ErrIncorrectIdentity
}

// parseAgeFile reads a key file that "age -p" has encrypted.
func parseAgeFile(data []byte) (Key, error) {
	var probe passphraseProbe
	_, err := age.Decrypt(bytes.NewReader(data), &probe)
	if !errors.Is(err, age.ErrIncorrectIdentity) {
		return Key{}, errAgeFileDamaged
	}
	if !probe.found {
		return Key{}, errors.New("found a file that age has encrypted to a key, and not with a passphrase; decrypt it first")
	}
	return Key{kind: ageLocked, locked: bytes.Clone(data)}, nil
}

var errAgeFileDamaged = errors.New("found a file encrypted with age that is damaged or cut short")

// unlockAgeFile decrypts a key file. Several keys in it come back as one that
// gives all their identities.
func unlockAgeFile(data []byte, passphrase string) (Key, error) {
	identity, err := age.NewScryptIdentity(passphrase)
	if err != nil {
		return Key{}, ErrPassphrase
	}
	decrypted, err := age.Decrypt(bytes.NewReader(data), identity)
	if errors.Is(err, age.ErrIncorrectIdentity) {
		return Key{}, ErrPassphrase
	}
	if err != nil {
		return Key{}, fmt.Errorf("the key cannot be unlocked: %w", err)
	}
	plain, err := io.ReadAll(decrypted)
	if err != nil {
		return Key{}, errAgeFileDamaged
	}
	keys, err := Parse(plain)
	if err != nil {
		return Key{}, fmt.Errorf("inside the encrypted file: %w", err)
	}
	if len(keys) == 1 {
		return keys[0], nil
	}
	return Key{kind: severalSecrets, other: &otherKey{keys: keys}}, nil
}

// NewPostQuantum makes a post-quantum identity, which decrypts and does not
// sign. It returns the recipient, and an identity file such as "age-keygen -pq"
// writes. Unless passphrase is empty, the file is encrypted as by "age -p -a".
func NewPostQuantum(passphrase string) (file []byte, recipient crypt.Recipient, err error) {
	identity, err := age.GenerateHybridIdentity()
	if err != nil {
		return nil, crypt.Recipient{}, err
	}
	recipient, err = crypt.ParseAgeRecipient(identity.Recipient().String(), nil)
	if err != nil {
		return nil, crypt.Recipient{}, err
	}
	plain := fmt.Sprintf("# public key: %s\n%s\n", recipient, identity)
	if passphrase == "" {
		return []byte(plain), recipient, nil
	}
	file, err = encryptWithPassphrase(plain, passphrase)
	return file, recipient, err
}

func encryptWithPassphrase(plain, passphrase string) ([]byte, error) {
	recipient, err := age.NewScryptRecipient(passphrase)
	if err != nil {
		return nil, err
	}
	encrypted, err := age.EncryptReader(strings.NewReader(plain), recipient)
	if err != nil {
		return nil, err
	}
	var file bytes.Buffer
	armored := armor.NewWriter(&file)
	if _, err := io.Copy(armored, encrypted); err != nil {
		return nil, err
	}
	if err := armored.Close(); err != nil {
		return nil, err
	}
	return file.Bytes(), nil
}
