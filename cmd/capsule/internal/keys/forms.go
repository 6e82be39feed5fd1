package keys

import (
	"errors"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/seal"
)

// Forms are the spellings of one public key. Only an Ed25519 key has them all.
type Forms struct {
	SSH     *string          `json:"ssh"`
	Ed25519 *seal.PublicKey  `json:"ed25519"`
	X25519  *crypt.Recipient `json:"x25519"`
	Age     string           `json:"age,omitzero"`
}

// SignerForms returns the spellings of an Ed25519 key.
func SignerForms(key seal.PublicKey) (Forms, error) {
	recipient, err := crypt.RecipientOf(key)
	return Forms{new(keyfile.SSH(key)), &key, &recipient, keyfile.Age(recipient)}, err
}

// recipientForms returns the spellings of a key that does not sign.
func recipientForms(recipient crypt.Recipient) Forms {
	switch recipient.Kind() {
	case crypt.KindX25519:
		return Forms{X25519: &recipient, Age: keyfile.Age(recipient)}
	case crypt.KindRSA:
		return Forms{SSH: new(recipient.String())}
	default:
		return Forms{Age: keyfile.Age(recipient)}
	}
}

// Line returns the form that goes into a .pub file.
func (f Forms) Line() string {
	if f.SSH != nil {
		return *f.SSH
	}
	return f.Age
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
	key, err = key.PublicHalf()
	if err != nil {
		return Forms{}, err
	}
	if signer, err := key.Signer(); err == nil {
		return SignerForms(signer)
	}
	recipient, err := key.WithPlugins(new(crypt.Plugins)).Recipient() // showing a key runs no plugin
	return recipientForms(recipient), err
}
