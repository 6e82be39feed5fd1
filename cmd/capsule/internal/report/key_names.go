package report

import (
	"cmp"
	"encoding/hex"
	"regexp"
	"strings"
	"sync"

	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/seal"
)

// KeyNames holds, for each key that the user gave, how they gave it: usually the name of a file.
type KeyNames map[seal.PublicKey]string

// Of returns a key's name or, if it has none, its SSH form.
func (names KeyNames) Of(key seal.PublicKey) string { return cmp.Or(names[key], keyfile.SSH(key)) }

var keyInHex = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\b(key )?[0-9a-f]{64}\b`) })

// In puts the names into a message from the library, which knows keys only by their hex.
func (names KeyNames) In(message string) string {
	if len(names) == 0 {
		return message
	}
	return keyInHex().ReplaceAllStringFunc(message, func(mention string) string {
		key, _ := hex.DecodeString(strings.TrimPrefix(mention, "key ")) // the pattern admits only hex
		return cmp.Or(names[seal.PublicKey(key)], mention)
	})
}

func (names KeyNames) inEach(messages []string) (named []string) {
	for _, message := range messages {
		named = append(named, names.In(message))
	}
	return named
}

// InError is In for the message of an error, which may be nil.
func (names KeyNames) InError(err error) error {
	if err == nil {
		return nil
	}
	return &reworded{message: names.In(err.Error()), err: err}
}

type reworded struct {
	message string
	err     error
}

func (r *reworded) Error() string { return r.message }
func (r *reworded) Unwrap() error { return r.err }
