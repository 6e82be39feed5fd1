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

// Create writes both halves of a new key, or neither.
func Create(path, passphrase string, makeFolder bool) (seal.PublicKey, error) {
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
