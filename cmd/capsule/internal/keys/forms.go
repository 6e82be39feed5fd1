package keys

import (
	"errors"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/seal"
)

// Forms are the spellings of one public key. An X25519 key has only the last two.
type Forms struct {
	SSH     *string         `json:"ssh"`
	Ed25519 *seal.PublicKey `json:"ed25519"`
	X25519  crypt.Recipient `json:"x25519"`
	Age     string          `json:"age"`
}

// SignerForms returns the spellings of an Ed25519 key.
func SignerForms(key seal.PublicKey) (Forms, error) {
	recipient, err := crypt.RecipientOf(key)
	return Forms{new(keyfile.SSH(key)), &key, recipient, keyfile.Age(recipient)}, err
}

// PublicForms returns the spellings of the public half of a key from the file at path.
func (l *Loader) PublicForms(path string, key keyfile.Key) (_ Forms, err error) {
	switch {
	case key.Bare() && namedPublic(path):
		// A wrong guess would print a recipient whose secret nobody has.
		return Forms{}, ui.WithHint(errors.New("found a bare public key, which does not say whether it is Ed25519 or X25519"),
			"its owner gets all forms from the secret key's file; for --signer, this file serves as it is")
	case key.Bare():
		l.console.Warn("%q is taken as the secret seed of an Ed25519 key; if it is a public key, do not use these forms", path)
	}
	if key, err = key.PublicHalf(); err != nil {
		return Forms{}, err
	}
	if signer, err := key.Signer(); err == nil {
		return SignerForms(signer)
	}
	recipient, err := key.Recipient()
	return Forms{X25519: recipient, Age: keyfile.Age(recipient)}, err
}
