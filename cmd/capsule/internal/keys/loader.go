// Package keys turns flags into what the library takes: signers, identities, recipients, a trust
// policy and a time-stamp authority. Each group of flags is a struct, which a Loader reads.
package keys

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt"
	"example.com/capsule/crypt/keyfile"
)

// A Loader reads the keys that the user names, and asks for their passphrases.
type Loader struct {
	console *ui.Console
	inputs  *files.Inputs

	passphraseFile string
	passphrase     *passphrase // from that file, once it has been read
	plugins        *crypt.Plugins

	keyNames    report.KeyNames // of the signers' public keys that the user gave
	ownKeyNames report.KeyNames // of the keys that the user signs with
}

// NewLoader returns a Loader that records the files it reads among inputs.
func NewLoader(console *ui.Console, inputs *files.Inputs) *Loader {
	return &Loader{console: console, inputs: inputs, keyNames: report.KeyNames{}, ownKeyNames: report.KeyNames{}}
}

// KeyFlag returns the --key flag.
func KeyFlag(field *string, usage string) cli.Flag {
	return cli.Flag{Name: "key", Short: "k", Value: "FILE", String: field, Usage: usage}
}

// The endings of the hex key files of other implementations. Nothing else
// tells their public half from the secret one.
const (
	publicHexSuffix  = ".public.hex"
	PrivateHexSuffix = ".private.hex"
)

// namedPublic reports whether a key file's name says that it is public.
func namedPublic(path string) bool {
	return strings.HasSuffix(path, publicHexSuffix) || strings.HasSuffix(path, ".pub")
}

// DefaultPath returns where the user's own key is, and whether the user chose that place.
func DefaultPath() (path string, chosen bool, err error) {
	if path := os.Getenv("CAPSULE_KEY"); path != "" {
		return path, true, nil
	}
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", false, ui.WithHint(fmt.Errorf("there is no place for a default key: %w", err), "name a key file in $CAPSULE_KEY or with a flag")
	}
	return filepath.Join(dir, "capsule", "id_ed25519"), false, nil
}

// OrDefault returns path, or else that of the user's own key, which must exist.
func OrDefault(path string) (string, error) {
	if path != "" {
		return path, nil
	}
	path, chosen, err := DefaultPath()
	if _, statErr := os.Stat(path); err == nil && !chosen && errors.Is(statErr, fs.ErrNotExist) {
		err = ui.WithHint(fmt.Errorf("there is no key at %q", path), `make one with "capsule keygen", or name a key file`)
	}
	return path, err
}

// ReadFile returns the keys in a file, of which there is at least one.
func (l *Loader) ReadFile(path string) ([]keyfile.Key, error) {
	keys, _, err := l.readKeys(path)
	return keys, err
}

func (l *Loader) readKeys(path string) ([]keyfile.Key, *files.Input, error) {
	data, input, err := l.readKeyFile(path)
	if err != nil {
		return nil, nil, err
	}
	keys, err := keyfile.Parse(data)
	if err != nil {
		return nil, nil, fmt.Errorf("key file %q: %w", path, err)
	}
	return keys, input, nil
}

func (l *Loader) readKeyFile(path string) ([]byte, *files.Input, error) {
	data, input, err := l.inputs.Read(path)
	if err == nil {
		return data, input, nil
	}
	if ui.MayBeSecret(path) {
		err = ui.WithHint(err, "a secret key is read from a file, since other users can see a command line")
	}
	return nil, nil, fmt.Errorf("key file %w", err)
}

// readSecretKeys is readKeys for a use that needs the secret half.
func (l *Loader) readSecretKeys(path string) ([]keyfile.Key, error) {
	keys, input, err := l.readKeys(path)
	if err != nil {
		return nil, err
	}
	if keys[0].Bare() && namedPublic(path) {
		return nil, fmt.Errorf("key file %q: found what its name says is a public key; needed the secret key that goes with it", path)
	}
	input.Secret = !keys[0].Public()
	l.inputs.Protect(path+".pub", false)
	return keys, nil
}

// loadIdentities reads keys that decrypt.
func (l *Loader) loadIdentities(ctx context.Context, paths ...string) (identities []*crypt.Identity, err error) {
	for _, path := range paths {
		keys, err := l.readSecretKeys(path)
		if err != nil {
			return nil, err
		}
		plugins, err := l.pluginOptions(ctx)
		if err != nil {
			return nil, err
		}
		for _, key := range keys {
			key, err := l.Unlock(ctx, path, key.WithPlugins(plugins))
			if err != nil {
				return nil, err
			}
			found, err := key.Identities()
			if err != nil {
				return nil, ui.WithHint(fmt.Errorf("key file %q: line %d: %w", path, key.Line, err), "name the secret key's file with --identity; ssh-agent cannot decrypt")
			}
			identities = append(identities, found...)
		}
	}
	return identities, nil
}

// ErrNoDefaultKey means that no identity was given, and the user has no key of their own.
var ErrNoDefaultKey = errors.New("the capsule is encrypted, and there is no key")

// defaultIdentities reads the user's own key, once a capsule proves to be encrypted.
func (l *Loader) defaultIdentities(ctx context.Context) ([]*crypt.Identity, error) {
	path, chosen, err := DefaultPath()
	if err != nil {
		return nil, err
	}
	identities, err := l.loadIdentities(ctx, path)
	if !chosen && errors.Is(err, fs.ErrNotExist) {
		return nil, ui.WithHint(fmt.Errorf("%w at %q", ErrNoDefaultKey, path), "name a recipient's secret key with --identity FILE")
	}
	return identities, err
}
