package sigil

import (
	"bytes"
	"errors"
	"iter"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/conclude"
	"example.com/capsule/legacy/internal/form"
)

const member = "_sigil"

// Attach returns a JSON-RPC request or notification with e as its
// params._sigil, in place of any that was there. No other byte changes, except
// that a request whose params are absent or null gets some.
func Attach(request []byte, e *Envelope) ([]byte, error) {
	envelope, err := e.marshal()
	if err != nil {
		return nil, err
	}
	doc, err := form.ParseExact(request)
	if err != nil {
		return nil, err
	}
	if !doc.Get("method").Present() {
		return nil, errors.New("not a JSON-RPC request: method is missing")
	}
	doc.Get("method").Text()
	refuseAtRoot(doc)
	params := doc.Get("params")
	if params.Given() {
		params.Object()
	}
	if result := doc.Get("result"); result.Present() {
		result.Failf("has no place in a request")
	}
	if err := doc.Err(); err != nil {
		return nil, err
	}

	inner := []byte("{}")
	if params.Given() {
		start, end, _ := locate(request, "params")
		inner = request[start:end]
	}
	out := setMember(request, "params", setMember(inner, member, envelope))
	return out, form.CheckSize(out)
}

// setMember replaces the value of an object's member, or adds it after the last.
func setMember(object []byte, name string, value []byte) []byte {
	start, end, found := locate(object, name)
	lead := ""
	if !found {
		lead = `"` + name + `":`
		if object[start-1] != '{' {
			lead = "," + lead
		}
	}
	return slices.Concat(object[:start], []byte(lead), value, object[end:])
}

// locate finds a member's value in an object that is known to be valid, or else
// the place just past the last member.
func locate(object []byte, name string) (start, end int, found bool) {
	dec := jsontext.NewDecoder(bytes.NewBuffer(object), form.Lenient)
	_, _ = dec.ReadToken()
	for end = int(dec.InputOffset()); dec.PeekKind() == '"'; {
		key, _ := dec.ReadToken()
		found = key.String() == name
		value, _ := dec.ReadValue()
		end = int(dec.InputOffset())
		if found {
			return end - len(value), end, true
		}
	}
	return end, end, false
}

func refuseAtRoot(doc form.Node) {
	if root := doc.Get(member); root.Present() {
		root.Failf("must be inside params, not at the root of the message")
	}
}

// findEnvelope looks in a request's params, in a reply's result, and at the
// document itself.
func findEnvelope(doc form.Node) (form.Node, error) {
	refuseAtRoot(doc)
	inParams, inResult := doc.Get("params").Get(member), doc.Get("result").Get(member)
	has := func(name string) bool { return doc.Get(name).Present() }
	switch {
	case doc.Err() != nil:
	case inParams.Present() && inResult.Present():
		inResult.Failf("is a second envelope, beside %s", inParams.Path())
	case inParams.Present():
		return inParams, nil
	case inResult.Present():
		return inResult, nil
	case slices.ContainsFunc([]string{"jsonrpc", "method", "params", "result"}, has):
		return doc, conclude.NoSignature(legacy.Unsigned, "the message has no _sigil envelope")
	}
	return doc, doc.Err()
}

// Messages yields the messages in a saved file, as UTF-8: each line of JSON
// Lines with its number, or else the whole text with the number 0. It yields at
// least one. What is wrong with one is left for Verify or Attach to say.
func Messages(file []byte) iter.Seq2[int, []byte] {
	decoded, err := form.Decode(file)
	if err != nil {
		decoded = file
	} else if form.IsLines(decoded) {
		return form.Lines(decoded)
	}
	return func(yield func(int, []byte) bool) { yield(0, decoded) }
}
