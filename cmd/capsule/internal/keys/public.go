package keys

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
)

// A publicKeys is what one KEY argument gave: a key, or the keys in a file.
type publicKeys struct {
	keys []keyfile.Key
	flag string
	file string // empty if the argument was the key itself
}

// readPublicKeys takes KEY as a key if it is one, so that no file can stand in for a typed key.
func (l *Loader) readPublicKeys(flag, arg string) (publicKeys, error) {
	keys, parseErr := keyfile.Parse([]byte(arg))
	_, statErr := os.Stat(arg)
	switch {
	case parseErr == nil && (statErr != nil || !keys[0].Bare() || hexKey.MatchString(arg)):
		return publicKeys{keys: keys, flag: flag}, nil
	case statErr == nil:
		return l.readPublicKeyFile(flag, arg)
	}
	why := "it is not a key, and as a file: " + ui.Cause(statErr).Error()
	if !errors.Is(parseErr, keyfile.ErrNotAKey) {
		why = strings.TrimPrefix(parseErr.Error(), "line 1: ")
	}
	return publicKeys{}, ui.WithHint(fmt.Errorf("--%s %s: %s", flag, ui.QuoteArgument(text.Trim(arg)), why),
		`give a public key, such as "ssh-ed25519 AAAA..." in quotes, or a file that holds one`)
}

var hexKey = regexp.MustCompile(`^[0-9a-fA-FxX]{64,66}$`)

func (l *Loader) readPublicKeyFile(flag, path string) (publicKeys, error) {
	keys, err := l.ReadFile(path)
	if err == nil && keys[0].Bare() && strings.HasSuffix(path, privateHexSuffix) {
		err = fmt.Errorf("key file %q: found what its name says is a secret key; needed the public key that goes with it", path)
	}
	if err != nil {
		return publicKeys{}, fmt.Errorf("--%s: %w", flag, err)
	}
	return publicKeys{keys: keys, flag: flag, file: path}, nil
}

// origin says where one of the keys came from.
func (p publicKeys) origin(key keyfile.Key) string {
	if p.file == "" {
		return "--" + p.flag
	}
	return fmt.Sprintf("--%s: key file %q: line %d", p.flag, p.file, key.Line)
}

// convertKeys puts every key to one use, and fails on any that cannot serve.
func convertKeys[T any](p publicKeys, use func(keyfile.Key) (T, error)) ([]T, error) {
	converted := make([]T, len(p.keys))
	for i, key := range p.keys {
		var err error
		if converted[i], err = use(key); err != nil {
			return nil, ui.WithHint(fmt.Errorf("%s: %w", p.origin(key), err), `the key's owner gets its public forms from "capsule key SECRET-KEY-FILE"`)
		}
	}
	return converted, nil
}

// CutName splits NAME=VALUE, unless the whole is a file's path or the = belongs to a key.
func CutName(arg string) (name, value string) {
	name, value, found := strings.Cut(arg, "=")
	if _, err := os.Stat(arg); err == nil || !found || value == "" || strings.ContainsAny(name, "/\n") || strings.Contains(name, "ssh-ed25519 ") {
		return "", arg
	}
	return name, value
}

// SignerKeys returns the signers' keys that one KEY argument of a flag gives.
func (l *Loader) SignerKeys(flag, arg string) ([]seal.PublicKey, error) {
	given, err := l.readPublicKeys(flag, arg)
	if err != nil {
		return nil, err
	}
	keys, err := convertKeys(given, keyfile.Key.Signer)
	for i, key := range keys {
		if name := given.name(i); name != "" && l.keyNames[key] == "" {
			l.keyNames[key] = name
		}
	}
	return keys, err
}

// SignerKey is SignerKeys for a flag that takes one key. ifSeveral is the hint if it gets more.
func (l *Loader) SignerKey(flag, arg, ifSeveral string) (seal.PublicKey, error) {
	keys, err := l.SignerKeys(flag, arg)
	if err != nil {
		return seal.PublicKey{}, err
	} else if len(keys) > 1 {
		return seal.PublicKey{}, ui.WithHint(fmt.Errorf("--%s: found %d keys; needed one", flag, len(keys)), "%s", ifSeveral)
	}
	return keys[0], nil
}

// name returns what reports call the ith key, or "" if the user typed the key itself.
func (p publicKeys) name(i int) string {
	switch {
	case p.file == "":
		return ""
	case len(p.keys) > 1:
		return fmt.Sprintf("%s (line %d)", text.Name(p.file), p.keys[i].Line)
	}
	return text.Name(p.file)
}
