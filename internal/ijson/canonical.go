// Package ijson prepares all JSON that is to be hashed. It accepts
// I-JSON (RFC 7493) and gives it back in canonical form (RFC 8785), with
// unknown members kept and names matched by exact case.
package ijson

import (
	"bytes"
	"errors"
	"math"
	"strconv"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
)

// MaxDepth is the deepest nesting of objects and arrays that is accepted.
const MaxDepth = 256

// Parse checks raw and returns its canonical form, reusing buf's storage. It
// fails with a *problem.Error.
func Parse(buf, raw []byte) (Value, error) {
	if err := checkNumbersAndDepth(raw); err != nil {
		return nil, err
	}
	return canonicalise(buf, raw)
}

func canonicalise(buf, raw []byte) (Value, error) {
	out, err := jsontext.AppendFormat(buf[:0], raw, canonical)
	if err != nil {
		return nil, explain(raw, err)
	}
	return out, nil
}

// ParseObject is Parse for a document that must be an object.
func ParseObject(buf, raw []byte) (Value, error) {
	v, err := Parse(buf, raw)
	if err == nil && !v.IsObject() {
		return nil, problem.New(problem.InvalidJSON, "not a JSON object")
	}
	return v, err
}

// Marshal returns the canonical form of a Go value. Unlike encoding/json, it
// refuses a string that is not UTF-8 instead of altering it.
func Marshal(v any) (Value, error) {
	raw, err := json.Marshal(v)
	if err != nil {
		return nil, err
	}
	return Parse(nil, raw)
}

// MarshalIndent returns a Go value as JSON for people to read, with members in
// their declared order.
func MarshalIndent(v any) ([]byte, error) { return json.Marshal(v, jsontext.WithIndent("  ")) }

var canonical = json.JoinOptions(
	jsontext.CanonicalizeRawInts(true),
	jsontext.CanonicalizeRawFloats(true),
	jsontext.ReorderRawObjects(true),
)

// checkNumbersAndDepth refuses what canonicalising would hide: numbers that a double cannot
// keep apart, and nesting that makes sorting slow. Syntax is left to the parser.
func checkNumbersAndDepth(raw []byte) error { return scan(raw, checkNumber) }

// scan checks the depth of nesting, and calls large with the digits of each
// number that may be 2^53 or more.
func scan(raw []byte, large func(magnitude []byte) error) error {
	depth := 0
	for i := 0; i < len(raw); {
		switch c := raw[i]; {
		case c == '"':
			i = stringEnd(raw, i)
		case c == '{' || c == '[':
			depth++
			if depth > MaxDepth {
				return errTooDeep()
			}
			i++
		case c == '}' || c == ']':
			depth--
			i++
		case '0' <= c && c <= '9':
			start, exponent := i, false
			for ; i < len(raw) && inNumber(raw[i]); i++ {
				exponent = exponent || raw[i]|0x20 == 'e'
			}
			// Fifteen digits stay below 2^53.
			if exponent || i-start > 15 {
				if err := large(raw[start:i]); err != nil {
					return withLine(err, raw, int64(start))
				}
			}
		default:
			i++
		}
	}
	return nil
}

func inNumber(c byte) bool {
	return '0' <= c && c <= '9' || c == '.' || c|0x20 == 'e' || c == '+' || c == '-'
}

func checkNumber(magnitude []byte) error {
	n, _ := strconv.ParseFloat(string(magnitude), 64) // 0 for bad syntax, which the parser reports
	switch {
	case math.IsInf(n, 0):
		return problem.New(problem.NumberOutOfRange, "the number %s is too large for JSON; write it as a string", text.Quote(magnitude))
	case n >= 1<<53 && n < 1e21:
		return problem.New(problem.IntegerOutOfRange, "the integer %s is beyond 2^53-1, where JSON readers round; write it as a string", text.Quote(magnitude))
	}
	return nil
}

func explain(raw []byte, err error) error {
	where, cause := int64(0), err
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		where, cause = syntax.ByteOffset, syntax.Err
		if errors.Is(cause, jsontext.ErrDuplicateName) {
			return problem.New(problem.DuplicateMember, "the JSON member %s appears twice%s", text.Quote(syntax.JSONPointer.LastToken()), onLine(raw, where))
		}
	}
	switch {
	case bytes.HasPrefix(raw, []byte("\xef\xbb\xbf")):
		return problem.New(problem.InvalidJSON, "not JSON: it starts with a byte-order mark")
	case !utf8.Valid(raw):
		return problem.New(problem.InvalidJSON, "not JSON: the text is not UTF-8%s", onLine(raw, where))
	case jsontext.Value(raw).IsValid(jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true)):
		return problem.New(problem.UnpairedSurrogate, "a JSON string holds half of a surrogate pair, %s", Position(raw, where))
	}
	return problem.New(problem.InvalidJSON, "not JSON: %v, %s", cause, Position(raw, where))
}

// Compare orders strings by their UTF-16 code units, as RFC 8785 orders member
// names and as the format orders paths. It differs from byte order only where
// a character above U+FFFF meets one in U+E000..U+FFFF.
func Compare(a, b string) int {
	for i := range min(len(a), len(b)) {
		if x, y := a[i], b[i]; x != y {
			return rank(x) - rank(y)
		}
	}
	return len(a) - len(b)
}

// rank moves the lead bytes of U+E000..U+FFFF after those of larger characters.
func rank(b byte) int {
	if b == 0xee || b == 0xef {
		return int(b) + 0x100
	}
	return int(b)
}
