package main

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/atomicfile"
	"example.com/capsule/seal"
)

func keygenCommand() command {
	return command{
		name: "keygen", arguments: "[-o FILE]", summary: "make a key that signs and decrypts",
		detail: "Makes an OpenSSH Ed25519 key as FILE and FILE.pub, and prints the public key.\nIt never replaces a file.",
		options: []option{
			{name: "output", short: "o", value: "FILE", usage: "where to write the key (default: your signing key's place)"},
			{name: "passphrase", usage: "protect the key with a passphrase"},
			passphraseOption, jsonOption, quietOption,
		},
		run: (*session).keygen,
	}
}

func (s *session) keygen([]string) (err error) {
	path, passphrase := s.flags.String("output"), ""
	if path == "" {
		if path, _, err = defaultKeyPath(); err != nil {
			return err
		}
	}
	if err := checkKeyIsNew(path); err != nil {
		return err
	}
	if s.flags.Bool("passphrase") || s.flags.IsSet(passphraseOption.name) {
		if passphrase, err = s.newPassphrase(); err != nil {
			return err
		}
	}
	public, err := createKey(path, passphrase, !s.flags.IsSet("output"))
	if err != nil {
		return err
	}
	protection := "with"
	if passphrase == "" {
		protection = "without"
	}
	s.note("made the secret key %q, %s a passphrase, and its public half %q", path, protection, path+".pub")
	s.note("%s", backUpAdvice)
	if !s.flags.Bool(jsonOption.name) {
		s.printf("%s\n", keyfile.SSH(public))
		return nil
	}
	forms, err := signerForms(public)
	if err != nil {
		return err
	}
	return s.printJSON(forms)
}

const backUpAdvice = "back up the secret key: without it, nobody can open what is encrypted to it alone"

func checkKeyIsNew(path string) error {
	if path == "-" {
		return errors.New("a secret key is written to a file, never to standard output")
	}
	for _, name := range []string{path, path + ".pub"} {
		if _, err := os.Lstat(name); err == nil {
			return withHint(fmt.Errorf("%q: %w", name, fs.ErrExist), "a key is never replaced; move it away, or make another with keygen -o FILE")
		}
	}
	return nil
}

// createKey writes both halves of a new key, or neither.
func createKey(path, passphrase string, makeFolder bool) (seal.PublicKey, error) {
	public, secret, err := ed25519.GenerateKey(nil)
	if err != nil {
		return seal.PublicKey{}, err
	}
	data, err := keyfile.Marshal(secret, passphrase)
	if err == nil && makeFolder {
		err = os.MkdirAll(filepath.Dir(path), 0o700)
	}
	if err == nil {
		err = atomicfile.Write(path, data, 0o600)
	}
	if err != nil {
		return seal.PublicKey{}, err
	}
	if err := atomicfile.Write(path+".pub", []byte(keyfile.SSH(seal.PublicKey(public))+"\n"), 0o644); err != nil {
		return seal.PublicKey{}, errors.Join(err, os.Remove(path))
	}
	return seal.PublicKey(public), nil
}
