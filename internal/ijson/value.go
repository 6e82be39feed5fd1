package ijson

import (
	"bytes"
	"iter"

	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/internal/lowerhex"
)

// A Value is canonical JSON text: the result of Parse or a part of one. Its
// methods rely on that and do not check syntax again. Nil is an absent member.
type Value []byte

// IsNull reports whether v is present and null.
func (v Value) IsNull() bool { return v.startsWith('n') }

// IsObject reports whether v is an object.
func (v Value) IsObject() bool { return v.startsWith('{') }

// IsArray reports whether v is an array.
func (v Value) IsArray() bool { return v.startsWith('[') }

// IsString reports whether v is a string.
func (v Value) IsString() bool { return v.startsWith('"') }

func (v Value) startsWith(c byte) bool { return len(v) > 0 && v[0] == c }

// Bytes returns the text of a string, without copying if it has no escapes.
// It returns nil for any other value.
func (v Value) Bytes() []byte {
	if !v.IsString() {
		return nil
	}
	if bytes.IndexByte(v, '\\') < 0 {
		return v[1 : len(v)-1]
	}
	text, _ := jsontext.AppendUnquote(nil, []byte(v)) // canonical strings always unquote
	return text
}

// Text returns the text of a string, or "" for any other value.
func (v Value) Text() string { return string(v.Bytes()) }

// Hex fills dst, and reports whether v is a string of exactly that many bytes
// in lowercase hex.
func (v Value) Hex(dst []byte) bool {
	return v.IsString() && lowerhex.Decode(dst, v[1:len(v)-1])
}

// HashOrNull is Hex for a hash that may be null, which leaves dst zero. Zeros
// spelt out are refused: nothing has that hash, and they would pass for null.
func (v Value) HashOrNull(dst []byte) bool {
	clear(dst)
	return v.IsNull() || v.Hex(dst) && bytes.Count(dst, []byte{0}) < len(dst)
}

// OrNull returns a pointer to hash, or nil if it is zero, for a JSON member
// that HashOrNull reads back.
func OrNull[H ~[32]byte](hash H) *H {
	if hash == (H{}) {
		return nil
	}
	return &hash
}

// Members yields the names and values of an object, and nothing for any other value.
func (v Value) Members() iter.Seq2[Value, Value] {
	return func(yield func(Value, Value) bool) {
		for i := 1; v.IsObject() && i < len(v)-1; {
			colon := stringEnd(v, i)
			end := valueEnd(v, colon+1)
			if !yield(v[i:colon], v[colon+1:end]) {
				return
			}
			i = end + 1
		}
	}
}

// Elements yields the elements of an array, and nothing for any other value.
func (v Value) Elements() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for i := 1; v.IsArray() && i < len(v)-1; {
			end := valueEnd(v, i)
			if !yield(v[i:end]) {
				return
			}
			i = end + 1
		}
	}
}

// Get returns the named member of an object, or nil.
func (v Value) Get(name string) Value {
	for key, value := range v.Members() {
		if string(key.Bytes()) == name {
			return value
		}
	}
	return nil
}

// Pick returns the named members of an object in one pass, for objects too
// large to search once for each.
func (v Value) Pick(names ...string) map[string]Value {
	found := make(map[string]Value, len(names))
	for key, value := range v.Members() {
		for _, name := range names {
			if string(key.Bytes()) == name {
				found[name] = value
			}
		}
	}
	return found
}

// HasOnly reports whether v is an object with no member but the named ones.
func (v Value) HasOnly(names ...string) bool {
	count := 0
	for range v.Members() {
		count++
	}
	return v.IsObject() && count == len(v.Pick(names...))
}

// Without returns a copy of the object v that lacks the named member.
func (v Value) Without(name string) Value {
	out := append(make(Value, 0, len(v)), '{')
	for key, value := range v.Members() {
		if string(key.Bytes()) != name {
			out = AppendMember(out, key, value)
		}
	}
	return append(out, '}')
}

// AppendMember adds a member to the unfinished object in dst.
func AppendMember(dst []byte, key, value Value) []byte {
	if len(dst) > 0 && dst[len(dst)-1] != '{' {
		dst = append(dst, ',')
	}
	return append(append(append(dst, key...), ':'), value...)
}

// AppendString appends s as a canonical JSON string. The caller must have
// checked that s is UTF-8: anything else would be written as U+FFFD.
func AppendString(dst []byte, s string) []byte {
	dst, _ = jsontext.AppendQuote(dst, s)
	return dst
}

// stringEnd returns the index just past the string that opens at b[i].
func stringEnd(b []byte, i int) int {
	for i++; ; i++ {
		n := bytes.IndexByte(b[i:], '"')
		if n < 0 {
			return len(b)
		}
		i += n
		slashes := 0
		for b[i-1-slashes] == '\\' {
			slashes++
		}
		if slashes%2 == 0 {
			return i + 1
		}
	}
}

// valueEnd returns the index just past the value that starts at b[i], which
// lies inside an object or an array.
func valueEnd(b []byte, i int) int {
	for depth := 0; ; {
		switch b[i] {
		case '"':
			i = stringEnd(b, i)
			continue
		case '{', '[':
			depth++
		case '}', ']':
			if depth == 0 {
				return i
			}
			depth--
		case ',':
			if depth == 0 {
				return i
			}
		}
		i++
	}
}
