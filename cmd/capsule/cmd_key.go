package main

import (
	"errors"
	"fmt"
	"io/fs"

	"example.com/capsule/crypt"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/seal"
)

func keyCommand() command {
	return command{
		name: "key", arguments: "[FILE]", most: 1, summary: "show the public forms of a key",
		detail: "Shows the public forms of the keys in FILE, by default your signing key. It needs\n" +
			"no passphrase. Others can encrypt to any form but ed25519, and check your\nsignature with ssh or ed25519.",
		options: []option{jsonOption},
		run:     (*session).key,
	}
}

// keyForms are the spellings of one public key. An X25519 key has only the last two.
type keyForms struct {
	SSH     *string         `json:"ssh"`
	Ed25519 *seal.PublicKey `json:"ed25519"`
	X25519  crypt.Recipient `json:"x25519"`
	Age     string          `json:"age"`
}

func signerForms(key seal.PublicKey) (keyForms, error) {
	recipient, err := crypt.RecipientOf(key)
	return keyForms{new(keyfile.SSH(key)), &key, recipient, keyfile.Age(recipient)}, err
}

func (s *session) key(args []string) (err error) {
	var path string
	if len(args) > 0 {
		path = args[0]
	} else if path, _, err = defaultKeyPath(); err != nil {
		return err
	}
	keys, err := s.readKeys(path)
	if len(args) == 0 && errors.Is(err, fs.ErrNotExist) {
		return withHint(err, `make one with "capsule keygen"`)
	} else if err != nil {
		return err
	}
	for i, key := range keys {
		forms, err := s.publicForms(path, key)
		if err != nil {
			return fmt.Errorf("key file %q: line %d: %w", path, key.Line, err)
		}
		if s.flags.Bool(jsonOption.name) {
			if err := s.printJSON(forms); err != nil {
				return err
			}
			continue
		}
		if i > 0 {
			s.printf("\n")
		}
		if forms.SSH != nil {
			s.printf("ssh      %s\ned25519  %s\n", *forms.SSH, forms.Ed25519)
		}
		s.printf("x25519   x25519:%s\nage      %s\n", forms.X25519, forms.Age)
	}
	return nil
}

func (s *session) publicForms(path string, key keyfile.Key) (_ keyForms, err error) {
	switch {
	case key.Bare() && namedPublic(path):
		// A wrong guess would print a recipient whose secret nobody has.
		return keyForms{}, withHint(errors.New("found a bare public key, which does not say whether it is Ed25519 or X25519"),
			"its owner gets all forms from the secret key's file; for --signer, this file serves as it is")
	case key.Bare():
		s.warn("%q is taken as the secret seed of an Ed25519 key; if it is a public key, do not use these forms", path)
	}
	if key, err = key.PublicHalf(); err != nil {
		return keyForms{}, err
	}
	if signer, err := key.Signer(); err == nil {
		return signerForms(signer)
	}
	recipient, err := key.Recipient()
	return keyForms{X25519: recipient, Age: keyfile.Age(recipient)}, err
}
