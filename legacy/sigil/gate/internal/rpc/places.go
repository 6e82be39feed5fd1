package rpc

import (
	"bytes"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// A Place names strings or numbers within a JSON value. It is the member names
// on the way to them, with spaces between. "[]" stands for each element of an
// array, and a final "{}" for the name of each member of an object. The empty
// Place is the value itself.
type Place string

// A Scalar is a string or a number that was found at a Place, as it was written.
type Scalar struct {
	Value jsontext.Value
	Start int // its offset in the value that was searched
}

// Find returns the scalars at any of the places in value, in their order.
func Find(value jsontext.Value, places ...Place) []Scalar {
	return appendScalars(nil, Scalar{value, 0}, places)
}

func appendScalars(found []Scalar, in Scalar, places []Place) []Scalar {
	kind := in.Value.Kind()
	switch {
	case len(places) == 0:
		return found
	case (kind == '"' || kind == '0') && slices.Contains(places, ""):
		return append(found, in)
	case kind != '{' && kind != '[':
		return found
	}
	dec := jsontext.NewDecoder(bytes.NewBuffer(in.Value), lenient)
	next := func() Scalar { // with an empty Value at the end
		raw, _ := dec.ReadValue()
		end := int(dec.InputOffset())
		return Scalar{in.Value[end-len(raw) : end], in.Start + end - len(raw)}
	}
	_, _ = dec.ReadToken() // the opening bracket
	for item := next(); len(item.Value) > 0; item = next() {
		step := "[]"
		if kind == '{' {
			if slices.Contains(places, "{}") {
				found = append(found, item)
			}
			step, item = text(item.Value), next()
		}
		found = appendScalars(found, item, below(places, step))
	}
	return found
}

// below returns the rest of each place that starts with step, which is "[]" or a
// member's name.
func below(places []Place, step string) (rests []Place) {
	for _, place := range places {
		first, rest, _ := strings.Cut(string(place), " ")
		if first == step && first != "" && first != "{}" {
			rests = append(rests, Place(rest))
		}
	}
	return rests
}

// Replace returns value with what replacement gives for each of the scalars, which
// are in their order. Every other byte stays as it was.
func Replace(value []byte, scalars []Scalar, replacement func(i int) []byte) []byte {
	if len(scalars) == 0 {
		return value
	}
	out, done := make([]byte, 0, len(value)), 0
	for i, s := range scalars {
		out = append(out, value[done:s.Start]...)
		out = append(out, replacement(i)...)
		done = s.Start + len(s.Value)
	}
	return append(out, value[done:]...)
}
