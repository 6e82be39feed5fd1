package keys

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"example.com/capsule/cmd/capsule/internal/files"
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

// readPublicKeys reads a KEY argument. If that is a key in itself, it is never taken for the name of
// a file, so that a file with such a name cannot replace the key that the user typed.
func (l *Loader) readPublicKeys(flag, arg string) (publicKeys, error) {
	keys, parseErr := keyfile.ParseList([]byte(arg))
	_, statErr := os.Stat(arg)
	switch {
	case parseErr == nil && (statErr != nil || !keys[0].Bare() || hexKey.MatchString(arg)):
		return publicKeys{keys: keys, flag: flag}, nil
	case statErr == nil || arg == files.Stdio:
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
	data, err := l.readList(path)
	if err != nil {
		return publicKeys{}, fmt.Errorf("--%s: %w", flag, err)
	}
	keys, err := keyfile.ParseList(data)
	if err == nil && keys[0].Bare() && strings.HasSuffix(path, PrivateHexSuffix) {
		err = errors.New("found what its name says is a secret key; needed the public key that goes with it")
	}
	if err != nil {
		return publicKeys{}, fmt.Errorf("--%s: key file %q: %w", flag, path, err)
	}
	return publicKeys{keys: keys, flag: flag, file: path}, nil
}

// readList returns the content of a file of public keys, or of standard input for "-".
func (l *Loader) readList(path string) ([]byte, error) {
	if path != files.Stdio {
		data, _, err := l.readKeyFile(path)
		return data, err
	}
	stdin, err := l.inputs.Stdin()
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(stdin, files.MaxSmallFile+1))
	if len(data) > files.MaxSmallFile {
		return nil, fmt.Errorf("standard input is larger than the limit of %s for a list of keys", ui.Size(files.MaxSmallFile))
	}
	return data, err
}

// origin says where one of the keys came from.
func (p publicKeys) origin(key keyfile.Key) string {
	switch {
	case p.file != "":
		return fmt.Sprintf("--%s: key file %q: line %d", p.flag, p.file, key.Line)
	case len(p.keys) > 1:
		return fmt.Sprintf("--%s: line %d", p.flag, key.Line)
	}
	return "--" + p.flag
}

// convertKeys puts every key to one use. A public key that cannot serve for it is skipped with a
// warning, as long as another one can. Any other failure is an error.
func convertKeys[T any](console *ui.Console, p publicKeys, use func(keyfile.Key) (T, error)) ([]T, error) {
	var converted []T
	var skipped []string
	for i, key := range p.keys {
		value, err := use(key)
		lastChance := i == len(p.keys)-1 && len(converted) == 0
		switch {
		case err == nil:
			converted = append(converted, value)
		case errors.Is(err, keyfile.ErrUnsuitable) && !lastChance:
			skipped = append(skipped, fmt.Sprintf("warning: %s is skipped: %v", p.origin(key), err))
		case errors.Is(err, keyfile.ErrUnsuitable):
			console.WarnEach(skipped)
			return nil, ui.WithHint(fmt.Errorf("%s: %w", p.origin(key), err), `no usable key is left; its owner can make one with "capsule keygen"`)
		default:
			return nil, ui.WithHint(fmt.Errorf("%s: %w", p.origin(key), err), `the key's owner gets its public forms from "capsule key SECRET-KEY-FILE"`)
		}
	}
	console.WarnEach(skipped)
	return converted, nil
}

// CutName splits NAME=VALUE, unless the whole is a file's path or the = belongs to a key.
func CutName(arg string) (name, value string) {
	name, value, found := strings.Cut(arg, "=")
	// An option such as valid-before="..." comes before a key, and base64 may end with =.
	isOption := strings.HasPrefix(value, `"`) && !strings.HasSuffix(value, `"`)
	inKey := strings.ContainsAny(name, "/\n") || strings.Contains(name, "ssh-ed25519 ") || strings.HasPrefix(name, "-----BEGIN ")
	if _, err := os.Stat(arg); err == nil || !found || value == "" || isOption || inKey {
		return "", arg
	}
	return name, value
}

// SignerKeys returns the signers' keys that the KEY arguments of a flag give, and that their lines
// accept now. A key that one argument revokes does not count in any.
func (l *Loader) SignerKeys(flag string, args ...string) ([]seal.PublicKey, error) {
	var signers []seal.PublicKey
	revoked := map[seal.PublicKey]bool{}
	for _, arg := range args {
		given, err := l.readPublicKeys(flag, arg)
		if err != nil {
			return nil, err
		}
		accepted, err := convertKeys(l.console, given, func(key keyfile.Key) (seal.PublicKey, error) {
			unlimited, limits := key.CutLimits()
			if public, err := unlimited.Signer(); err == nil && limits.Revoked {
				revoked[public] = true
			}
			return l.signerOf(given, key)
		})
		if err != nil {
			return nil, err
		}
		signers = append(signers, accepted...)
	}
	return slices.DeleteFunc(signers, func(key seal.PublicKey) bool { return revoked[key] }), nil
}

// signerOf returns one of the given keys as a signer's, and remembers what reports call it.
func (l *Loader) signerOf(given publicKeys, key keyfile.Key) (seal.PublicKey, error) {
	public, err := key.Signer()
	if err != nil {
		return public, err
	}
	name := given.name(key)
	if name == "" && !key.Bare() { // it was typed, but not in hex
		name = keyfile.SSH(public)
	}
	if name != "" && l.keyNames[public] == "" {
		l.keyNames[public] = name
	}
	return public, nil
}

// SignerKey is SignerKeys for a flag that takes one key. ifSeveral is the hint if it gets more.
func (l *Loader) SignerKey(flag, arg, ifSeveral string) (seal.PublicKey, error) {
	keys, err := l.SignerKeys(flag, arg)
	if err != nil {
		return seal.PublicKey{}, err
	} else if len(keys) > 1 {
		return seal.PublicKey{}, errSeveralKeys(flag, len(keys), ifSeveral)
	}
	return keys[0], nil
}

func errSeveralKeys(flag string, count int, hint string) error {
	return ui.WithHint(fmt.Errorf("--%s: found %d keys; needed one", flag, count), "%s", hint)
}

// name returns what reports call one of the keys, or "" if the user typed the key itself.
func (p publicKeys) name(key keyfile.Key) string {
	switch {
	case p.file == "":
		return ""
	case len(p.keys) > 1:
		return fmt.Sprintf("%s (line %d)", text.Name(p.file), key.Line)
	}
	return text.Name(p.file)
}
