// Package secretkey recognises the secret keys of the usual signing and
// encryption tools, whether or not a passphrase protects them. It exists so that
// no command overwrites such a key, or copies one into its output.
//
// It goes by the shape of a key and never uses one, so it also knows keys that
// are of no use to this program, and most damaged ones.
package secretkey

import (
	"errors"
	"io"
	"regexp"
	"sync"

	"example.com/capsule/internal/text"
)

// A Kind describes a key for a message, as in "an OpenPGP secret key". It shows
// nothing of the key. The empty Kind means that none was found.
type Kind string

// Find returns the kind of a secret key in data. A key in text is found anywhere,
// also in a JSON string or in UTF-16, but text that only speaks of keys is none.
// A binary key is found if data starts with it.
func Find(data []byte) Kind {
	if kind := findBinary(data); kind != "" {
		return kind
	}
	return findInText(decode(data))
}

// decode undoes UTF-16, as far as that can be done.
func decode(data []byte) []byte {
	decoded, _ := text.Decode(data)
	if len(decoded) == 0 {
		return data
	}
	return decoded
}

// searched is how much of each end of a large file InFile reads.
const searched = 1 << 20

// InFile is Find for a file that is about to be replaced. A wrong alarm costs
// little there, so it also reports what only may be a key: 32 bytes in hex or
// base64, or the opening line of a key whose rest is damaged. Of a large file it
// searches the first and the last MiB.
func InFile(file io.ReaderAt, size int64) (Kind, error) {
	offsets, length := []int64{0}, size
	if size > 2*searched {
		offsets, length = []int64{0, size - searched}, searched
	}
	part := make([]byte, length)
	for _, offset := range offsets {
		n, err := file.ReadAt(part, offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return "", err
		}
		if kind := Find(part[:n]); kind != "" {
			return kind, nil
		}
		if mayBeKey(decode(part[:n])) {
			return "32 bytes in hex or base64, or the first line of a key", nil
		}
	}
	return "", nil
}

// maxBareFile is the size up to which a file is looked at for keys without a shape.
const maxBareFile = 16 << 10

var (
	bareKeys = sync.OnceValue(func() *regexp.Regexp {
		const (
			// Such a key may stand among comments and public keys.
			otherLines = `(?:\s*(?:#|ssh-|age1|x25519:)[^\r\n]*(?:[\r\n]|$))*`
			key        = `(?:(?:0[xX])?[0-9a-fA-F]{64}|[\w+/-]{43}=?)`
		)
		return regexp.MustCompile(`^(?:` + otherLines + `\s*` + key + `(?:\s|$))+` + otherLines + `\s*$`)
	})
	openingLine = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`(?m)^\s*(-{4,5} ?BEGIN [A-Z0-9 ]*PRIVATE KEY|AGE-SECRET-KEY-|AGE-PLUGIN-|PuTTY-User-Key-File)`)
	})
)

func mayBeKey(decoded []byte) bool {
	tail := decoded[max(0, len(decoded)-maxBareFile):]
	return openingLine().Match(tail) || len(decoded) <= maxBareFile && bareKeys().Match(text.TrimBytes(decoded))
}
