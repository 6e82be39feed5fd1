// Package form reads the JSON of the legacy formats: strictly, and with errors
// that name the member at fault. Those errors are a *problem.Error.
package form

import (
	"bytes"
	"iter"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
)

// MaxSize limits a document as it is stored.
const MaxSize = 256 << 20

// The codes of this package's errors, which are reasons of package legacy.
const (
	malformed     = "malformed"
	limitExceeded = "limit_exceeded"
)

// CheckSize refuses a document of more than MaxSize bytes.
func CheckSize(data []byte) error {
	if len(data) > MaxSize {
		return problem.New(limitExceeded, "the document is larger than the limit of %d MiB", MaxSize>>20)
	}
	return nil
}

// Decode returns a saved document as UTF-8 without a byte-order mark.
func Decode(data []byte) ([]byte, error) {
	if err := CheckSize(data); err != nil {
		return nil, err
	}
	data, err := text.Decode(data)
	return data, Malformed(err)
}

// Parse reads a saved document, which must be an object.
func Parse(data []byte) (Node, error) {
	data, err := Decode(data)
	if err != nil {
		return Node{}, err
	}
	return ParseExact(Trim(data))
}

// Trim removes the space around a document, but keeps the line breaks before it, so that a fault is
// reported on the line where the user's editor shows it.
func Trim(data []byte) []byte {
	trimmed := text.TrimBytes(data)
	if len(trimmed) == 0 {
		return nil
	}
	breaks := bytes.Count(data[:bytes.IndexByte(data, trimmed[0])], []byte("\n"))
	if breaks == 0 {
		return trimmed
	}
	return append(bytes.Repeat([]byte("\n"), breaks), trimmed...)
}

// ParseExact is Parse for bare UTF-8, as on the wire.
func ParseExact(data []byte) (Node, error) {
	if len(data) == 0 {
		return Node{}, problem.New(malformed, "the document is empty")
	}
	v, err := ijson.Compact(data)
	switch {
	case err != nil:
		return Node{}, Malformed(err)
	case v.IsArray():
		return Node{}, problem.New(malformed, "the document is a JSON array, not an object")
	case !v.IsObject():
		return Node{}, problem.New(malformed, "the document is not a JSON object")
	}
	return Node{Value: v}.Apart(), nil
}

// Malformed gives an error about a document's text one of this package's codes.
func Malformed(err error) error {
	if err == nil || problem.Code(err) == limitExceeded {
		return err
	}
	return problem.New(malformed, "%v", err)
}

// Lenient lets a decoder pass repeated names and invalid UTF-8. It is for JSON that the strict
// parser checks before or afterwards.
var Lenient = json.JoinOptions(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))

// Lines yields each line of decoded text that is not blank, with its number from 1.
func Lines(data []byte) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		end, number := []byte("\n"), 0
		if !bytes.Contains(data, end) {
			end = []byte("\r")
		}
		for line := range bytes.SplitSeq(data, end) {
			number++
			line = text.TrimBytes(line)
			if len(line) > 0 && !yield(number, line) {
				return
			}
		}
	}
}

// IsLines reports whether decoded text is JSON Lines, not one document. A
// captured log may start in mid-line, so the second line can show it too.
func IsLines(data []byte) bool {
	seen, whole := 0, false
	for _, line := range Lines(data) {
		whole = whole || line[0] == '{' && jsontext.Value(line).IsValid(Lenient)
		seen++
		if seen == 2 {
			break
		}
	}
	return seen == 2 && whole && !jsontext.Value(text.TrimBytes(data)).IsValid(Lenient)
}
