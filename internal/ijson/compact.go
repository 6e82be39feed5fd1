package ijson

import (
	"bytes"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"
)

// Compact is as strict as Parse about syntax, strings, names and depth, and
// writes strings as Parse does. But members keep their order and numbers their
// spelling, whatever their size, for formats with rules of their own.
func Compact(raw []byte) (Value, error) {
	if err := scan(raw, func([]byte) error { return nil }); err != nil {
		return nil, err
	}
	out, err := jsontext.AppendFormat(nil, raw)
	if err != nil {
		return nil, explain(raw, err)
	}
	return out, nil
}

// Canonical returns the RFC 8785 form of a result of Compact. Unlike Parse, it
// rounds an integer that a double cannot hold, as the RFC does, and reports that
// there was one.
func Canonical(v Value) (out Value, inexact bool, err error) {
	err = scan(v, func(magnitude []byte) error {
		n, err := strconv.ParseFloat(string(magnitude), 64)
		if err != nil {
			return checkNumber(magnitude)
		}
		inexact = inexact || n >= 1<<53 && !bytes.ContainsAny(magnitude, "eE")
		return nil
	})
	if err == nil {
		out, err = canonicalise(nil, v)
	}
	return out, inexact, err
}

// With returns a copy of the object v in which the named member has this value.
// The member keeps its place, or comes last if it is new, so the result is
// compact but need not be canonical.
func (v Value) With(name string, value Value) Value {
	out := append(make(Value, 0, len(v)+len(name)+len(value)+4), '{')
	for key, old := range v.Members() {
		if string(key.Bytes()) == name {
			old, value = value, nil
		}
		out = AppendMember(out, key, old)
	}
	if value != nil {
		out = AppendMember(out, AppendString(nil, name), value)
	}
	return append(out, '}')
}
