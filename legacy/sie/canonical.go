package sie

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/form"
)

// signedBytes returns what the signature of an envelope covers.
func signedBytes(envelope ijson.Value) ([]byte, error) {
	return canonical(envelope, "signature", "public_key")
}

// canonical returns compact JSON as Python writes it with
//
//	json.dumps(value, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
//
// That is not RFC 8785: names sort by code point, and numbers are spelt otherwise.
// The members named in without are left out of the top object.
func canonical(v ijson.Value, without ...string) ([]byte, error) {
	w := writer{dec: jsontext.NewDecoder(bytes.NewBuffer(v), form.Lenient), out: make([]byte, 0, len(v)), without: without}
	err := w.value()
	return w.out, err
}

type writer struct {
	dec     *jsontext.Decoder
	out     []byte
	without []string
}

func (w *writer) value() error {
	kind := w.dec.PeekKind()
	if kind == '{' || kind == '[' {
		return w.container(kind)
	}
	token, err := w.dec.ReadValue()
	if err != nil {
		return err
	}
	if kind != '0' {
		w.out = append(w.out, token...) // strings are in their shortest form already
		return nil
	}
	number, finite := pythonNumber(string(token))
	if !finite {
		return problem.New(string(legacy.Malformed), "the number at %s is too large for JSON", text.Quote(w.dec.StackPointer()))
	}
	w.out = append(w.out, number...)
	return nil
}

// A span is where one member lies in the output, counted from the first.
type span struct {
	name       []byte
	start, end int
}

func (w *writer) container(kind jsontext.Kind) error {
	if _, err := w.dec.ReadToken(); err != nil {
		return err
	}
	w.out = append(w.out, byte(kind))
	first := len(w.out)
	var members []span
	for next := w.dec.PeekKind(); next != '}' && next != ']'; next = w.dec.PeekKind() {
		before := len(w.out)
		if before > first {
			w.out = append(w.out, ',')
		}
		start := len(w.out)
		if err := w.value(); err != nil {
			return err
		}
		if kind == '{' {
			name := bytes.Clone(ijson.Value(w.out[start:]).Bytes())
			if w.dec.StackDepth() == 1 && slices.Contains(w.without, string(name)) {
				if err := w.dec.SkipValue(); err != nil {
					return err
				}
				w.out = w.out[:before]
				continue
			}
			w.out = append(w.out, ':')
			if err := w.value(); err != nil {
				return err
			}
			members = append(members, span{name, start - first, len(w.out) - first})
		}
	}
	if byName := func(a, b span) int { return bytes.Compare(a.name, b.name) }; !slices.IsSortedFunc(members, byName) {
		slices.SortFunc(members, byName)
		unsorted := bytes.Clone(w.out[first:])
		w.out = w.out[:first]
		for _, m := range members {
			w.out = append(append(w.out, unsorted[m.start:m.end]...), ',')
		}
		w.out = w.out[:len(w.out)-1]
	}
	end, err := w.dec.ReadToken()
	w.out = append(w.out, byte(end.Kind()))
	return err
}

// pythonNumber keeps every digit of an integer, and spells any other number as
// Python's repr spells a float.
func pythonNumber(token string) (spelling string, finite bool) {
	if token == "-0" {
		return "0", true
	} else if !strings.ContainsAny(token, ".eE") {
		return token, true
	}
	f, err := strconv.ParseFloat(token, 64)
	if err != nil {
		return "", false
	}
	spelling = strconv.FormatFloat(f, 'e', -1, 64)
	if exponent, _ := strconv.Atoi(spelling[strings.IndexByte(spelling, 'e')+1:]); exponent < -4 || exponent > 15 {
		return spelling, true
	}
	spelling = strconv.FormatFloat(f, 'f', -1, 64)
	if !strings.Contains(spelling, ".") {
		spelling += ".0"
	}
	return spelling, true
}
