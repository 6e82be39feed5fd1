package keys

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/atomicfile"
	"example.com/capsule/seal"
)

// BackUpAdvice is said whenever a key is made.
const BackUpAdvice = "back up the secret key: without it, nobody can open what is encrypted to it alone"

// CheckNew refuses a place for a new key if either of its halves would replace a file.
func CheckNew(path string) error {
	if path == files.Stdio {
		return errors.New("a secret key is written to a file, never to standard output")
	}
	for _, name := range []string{path, path + ".pub"} {
		if _, err := os.Lstat(name); err == nil {
			return ui.WithHint(fmt.Errorf("%q: %w", name, fs.ErrExist), "a key is never replaced; move it away, or make another with keygen -o FILE")
		}
	}
	return nil
}

// Create writes both halves of a new Ed25519 key, or neither.
func Create(path, passphrase string, makeFolder bool) (Forms, error) {
	public, secret, err := ed25519.GenerateKey(nil)
	if err != nil {
		return Forms{}, err
	}
	forms, err := SignerForms(seal.PublicKey(public))
	if err != nil {
		return Forms{}, err
	}
	data, err := keyfile.Marshal(secret, passphrase)
	if err == nil && makeFolder {
		err = os.MkdirAll(filepath.Dir(path), 0o700)
	}
	if err != nil {
		return Forms{}, err
	}
	return forms, writeHalves(path, data, forms)
}

// CreatePostQuantum is Create for a post-quantum key.
func CreatePostQuantum(path, passphrase string) (Forms, error) {
	data, recipient, err := keyfile.NewPostQuantum(passphrase)
	if err != nil {
		return Forms{}, err
	}
	forms := recipientForms(recipient)
	return forms, writeHalves(path, data, forms)
}

func writeHalves(path string, secret []byte, public Forms) error {
	if err := atomicfile.Write(path, secret, 0o600); err != nil {
		return err
	}
	if err := atomicfile.Write(path+".pub", []byte(public.Line()+"\n"), 0o644); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
