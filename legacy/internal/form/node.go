package form

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"time"

	"example.com/capsule/internal/edsig"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
)

// A Node is a value in a document, or the place of one that is absent. Reading it as the wrong type
// returns a zero value and records an error. All the nodes of a document share the first such
// error, so read everything that is needed, and then call Err once.
type Node struct {
	Value ijson.Value // compact; nil if absent
	path  string
	err   *error
}

// Apart returns a copy of n whose faults do not count against the rest of its document.
func (n Node) Apart() Node {
	n.err = new(error)
	return n
}

// Err returns the first fault found in n's document.
func (n Node) Err() error { return *n.err }

// Path names n in a message, as in signatures[0].payload.
func (n Node) Path() string { return n.path }

// Failf records a fault. The message is put after the member's name, so it starts with a verb.
func (n Node) Failf(format string, args ...any) {
	if *n.err == nil {
		*n.err = problem.New(malformed, "%s %s", n.path, fmt.Sprintf(format, args...))
	}
}

// Require records a fault if ok is false, and returns ok. what says what n should have been, such
// as "a string".
func (n Node) Require(ok bool, what string) bool {
	switch {
	case ok:
	case n.Value == nil:
		n.Failf("is missing")
	default:
		n.Failf("must be %s", what)
	}
	return ok
}

// Present reports whether the member is there, even as null.
func (n Node) Present() bool { return n.Value != nil }

// Given reports whether the member is there and is not null.
func (n Node) Given() bool { return n.Value != nil && !n.Value.IsNull() }

func (n Node) member(name string, v ijson.Value) Node {
	if n.path != "" {
		name = n.path + "." + name
	}
	return Node{v, name, n.err}
}

// Get returns a member, which is absent if n is not an object.
func (n Node) Get(name string) Node { return n.member(name, n.Value.Get(name)) }

// Object requires an object.
func (n Node) Object() Node {
	n.Require(n.Value.IsObject(), "an object")
	return n
}

// Only requires an object with no member but the named ones.
func (n Node) Only(names ...string) Node {
	for name, member := range n.Members() {
		if !slices.Contains(names, name) {
			member.Failf("is not a known member")
			break
		}
	}
	return n
}

// Members requires an object, and yields its members until there is a fault.
func (n Node) Members() iter.Seq2[string, Node] {
	return func(yield func(string, Node) bool) {
		for key, v := range n.Object().Value.Members() {
			if name := key.Text(); n.Err() != nil || !yield(name, n.member(text.Quote(name), v)) {
				return
			}
		}
	}
}

// Elements requires an array, and yields its elements until there is a fault.
func (n Node) Elements() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		n.Require(n.Value.IsArray(), "an array")
		i := 0
		for v := range n.Value.Elements() {
			if n.Err() != nil || !yield(Node{v, n.path + "[" + strconv.Itoa(i) + "]", n.err}) {
				return
			}
			i++
		}
	}
}

// Text requires a string.
func (n Node) Text() string {
	n.Require(n.Value.IsString(), "a string")
	return n.Value.Text()
}

// Name requires a string that is not empty.
func (n Node) Name() string {
	s := n.Text()
	n.Require(s != "", "a string that is not empty")
	return s
}

// Texts requires an array of strings.
func (n Node) Texts() []string {
	list := []string{}
	for element := range n.Elements() {
		list = append(list, element.Text())
	}
	return list
}

// Is requires the given string.
func (n Node) Is(want string) {
	if got := n.Text(); got != want {
		n.Failf("must be %q, not %s", want, text.Quote(got))
	}
}

// Bool requires true or false.
func (n Node) Bool() bool {
	s := string(n.Value)
	n.Require(s == "true" || s == "false", "true or false")
	return s == "true"
}

// Int requires an integer, written without a fraction or an exponent.
func (n Node) Int() int64 {
	i, err := strconv.ParseInt(string(n.Value), 10, 64)
	n.Require(err == nil, "an integer of at most 64 bits")
	return i
}

// Time requires an RFC 3339 time, whose offset may lack its colon, as in ISO 8601.
func (n Node) Time() time.Time {
	t, err := time.Parse(time.RFC3339, n.Text())
	if err != nil {
		t, err = time.Parse("2006-01-02T15:04:05Z0700", n.Text())
	}
	n.Require(err == nil, "a time such as 2026-03-01T09:30:00Z")
	return t
}

// Hex requires size bytes in lowercase hex.
func (n Node) Hex(size int) []byte {
	b := make([]byte, size)
	n.Require(n.Value.Hex(b), fmt.Sprintf("%d lowercase hex digits", 2*size))
	return b
}

// Base64 requires size bytes in standard base64, with padding.
func (n Node) Base64(size int) []byte { return n.decode(base64.StdEncoding, size, "padded base64") }

// Base64URL requires size bytes in base64url, without padding.
func (n Node) Base64URL(size int) []byte {
	return n.decode(base64.RawURLEncoding, size, "base64url without padding")
}

// decode requires size bytes in the one correct spelling. It checks that by encoding them again,
// since even Go's strict decoder skips line breaks.
func (n Node) decode(enc *base64.Encoding, size int, name string) []byte {
	s := n.Text()
	b, err := enc.DecodeString(s)
	n.Require(err == nil && len(b) == size && enc.EncodeToString(b) == s, fmt.Sprintf("%d bytes in %s", size, name))
	return b
}

// Key requires an Ed25519 public key that signatures can be checked under, in
// the encoding that decode reads.
func (n Node) Key(decode func(Node, int) []byte) ed25519.PublicKey {
	key := decode(n, ed25519.PublicKeySize)
	if !edsig.Usable(key) {
		n.Failf("is not a usable Ed25519 public key")
	}
	return key
}

// Optional returns what read makes of n, or the zero value if n is absent.
func Optional[T any](n Node, read func(Node) T) (v T) {
	if n.Present() {
		v = read(n)
	}
	return v
}
