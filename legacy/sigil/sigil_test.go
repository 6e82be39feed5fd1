package sigil

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/form"
	"example.com/capsule/legacy/internal/legacytest"
)

const agent = "did:sigil:test_agent"

var (
	key    = legacytest.Key("sigil")
	active = &Document{DID: agent, Status: Active, Key: legacytest.Public("sigil")}
)

func TestVectors(t *testing.T) {
	legacytest.Each(t, legacy.SIGIL, func(t *testing.T, c legacytest.Case) {
		opts := Options{Time: c.Now, Nonces: new(MemoryNonces), AnyTime: c.AnyTime}
		if c.RegistryReply != "" {
			opts.Registry = testenv.Must(ParseDocument(c.Read(c.RegistryReply)))
		}
		for _, nonce := range c.SeenNonces {
			testenv.Must(opts.Nonces.Add(t.Context(), agent, nonce))
		}
		e, r, err := Verify(t.Context(), c.Read(c.File), opts)
		legacytest.Expect(t, c, e, r, err)
		if e != nil && (string(e.Verdict) != c.Verdict || c.SignedBytes != nil && !bytes.Equal(e.signedBytes(), c.SignedBytes)) {
			t.Errorf("verdict %s, signed bytes %s", e.Verdict, e.signedBytes())
		}
	})
}

func TestAttachChangesNothingElse(t *testing.T) {
	e := testenv.Must(Sign(key, Decision{Identity: agent, Verdict: Scanned, Reason: "IBAN <seen>"}))
	for request, want := range map[string]string{
		`{"method":"a"}`:                   `{"method":"a","params":{"_sigil":@}}`,
		`{"params":null,"method":"a"}`:     `{"params":{"_sigil":@},"method":"a"}`,
		` {"method":"a","params":{ } } `:   ` {"method":"a","params":{"_sigil":@ } } `,
		`{"method":"a","params":{"b":{}}}`: `{"method":"a","params":{"b":{},"_sigil":@}}`,
		"{\"id\":9007199254740993,\r\n\"par\\u0061ms\" : {\"z\":1.50E999,\"a\":\"\\u00e9\\/{\"\n},\"method\":\"a\"}\n": "{\"id\":9007199254740993,\r\n\"par\\u0061ms\" : {\"z\":1.50E999,\"a\":\"\\u00e9\\/{\",\"_sigil\":@\n},\"method\":\"a\"}\n",
		`{"method":"a","params":{"\u005fsigil": [1], "b":{"_sigil":2}}}`:                                               `{"method":"a","params":{"\u005fsigil": @, "b":{"_sigil":2}}}`,
	} {
		got, err := Attach([]byte(request), e)
		want = strings.Replace(want, "@", string(testenv.Must(e.marshal())), 1)
		if err != nil || string(got) != want {
			t.Errorf("got %s, %v\nwant %s", got, err, want)
		}
		if back, _, err := Verify(t.Context(), got, Options{Registry: active}); err != nil || *back != *e {
			t.Errorf("%s: read back as %v, %v", request, back, err)
		}
	}
	for request, want := range map[string]string{
		`[{"method":"a"}]`:                       "array",
		`{"id":1,"result":{}}`:                   "method is missing",
		`{"method":"a","result":{}}`:             "result has no place",
		`{"method":1}`:                           "method must be a string",
		`{"method":"a","params":[1]}`:            "params must be an object",
		`{"method":"a","_sigil":{}}`:             "not at the root",
		`{"method":"a","params":{},"params":{}}`: `"params" appears twice`,
	} {
		_, err := Attach([]byte(request), e)
		legacytest.WantError(t, err, want)
	}
}

func TestSign(t *testing.T) {
	d := Decision{Identity: agent, Verdict: Allowed, Time: time.Date(2026, 3, 1, 10, 30, 0, 0, time.FixedZone("", 3600))}
	a, b := testenv.Must(Sign(key, d)), testenv.Must(Sign(key, d))
	if a.Timestamp != "2026-03-01T09:30:00.000Z" || len(a.Nonce) != 32 || a.Nonce == b.Nonce || bytes.Contains(testenv.Must(a.marshal()), []byte("reason")) {
		t.Errorf("got %+v and %+v", a, b)
	}
	for want, d := range map[string]Decision{
		"identity must be a DID": {Identity: "did:web:x", Verdict: Allowed},
		"verdict must be":        {Identity: agent, Verdict: "Allowed"},
		"reason must be given":   {Identity: agent, Verdict: Blocked, Reason: " "},
		"UTF-8":                  {Identity: agent, Verdict: Scanned, Reason: "\xff"},
	} {
		_, err := Sign(key, d)
		legacytest.WantError(t, err, want)
	}
}

func TestOnlyAPassSpendsTheNonce(t *testing.T) {
	e := testenv.Must(Sign(key, Decision{Identity: agent, Verdict: Allowed}))
	forged, opts := *e, Options{Registry: active, Nonces: new(MemoryNonces)}
	forged.Verdict = Scanned
	for _, step := range []struct {
		e    *Envelope
		want legacy.Reason
	}{{&forged, legacy.BadSignature}, {e, ""}, {e, legacy.Replay}} {
		if _, r, _ := Verify(t.Context(), testenv.Must(step.e.marshal()), opts); r.Reason != step.want {
			t.Errorf("got %+v, want %q", r, step.want)
		}
	}
}

func TestMessages(t *testing.T) {
	split := func(file []byte) (got []string) {
		for line, message := range Messages(file) {
			doc, err := form.Parse(message)
			got = append(got, fmt.Sprintf("%v %s %v", line > 0, doc.Value, err == nil))
		}
		return got
	}
	for file, want := range map[string][]string{
		"{\"a\":1}\n{\"b\":\"é\"}\n": {`true {"a":1} true`, `true {"b":"é"} true`},
		"1}\n{\"b\":2}\n{\n":         {`true  false`, `true {"b":2} true`, `true  false`},
		"{\"a\":\n{\"b\":2}\n}\n":    {`false {"a":{"b":2}} true`},
		"{\"a\":1}{\"b\":2}\n":       {`false  false`},
		"\n":                         {`false  false`},
	} {
		for how, saved := range testenv.Saved(file) {
			if how == "stray spaces" && !strings.HasPrefix(want[0], "true") {
				continue // a no-break space inside a document is not JSON
			}
			if got := split(saved); !slices.Equal(got, want) {
				t.Errorf("%q, %s: got %q, want %q", file, how, got, want)
			}
		}
	}
}

func FuzzVerify(f *testing.F) {
	c := legacytest.Seed(f, legacy.SIGIL)
	opts := Options{Registry: testenv.Must(ParseDocument(c.Read(c.RegistryReply))), Time: c.Now}
	mine := testenv.Must(Sign(key, Decision{Identity: agent, Verdict: Allowed}))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, message := range Messages(data) {
			e, r, err := Verify(t.Context(), message, opts)
			legacytest.Consistent(t, e, r, err)
			if e != nil && e.Identity != agent {
				t.Errorf("passed as %q", e.Identity)
			}
		}
		if signed, err := Attach(data, mine); err == nil {
			if e, _, err := Verify(t.Context(), signed, Options{Registry: active, AnyTime: true}); err != nil || *e != *mine {
				t.Errorf("%s: %v", signed, err)
			}
		}
		if d, err := ParseDocument(data); err == nil {
			if stored, err := d.Marshal(); err == nil && !testenv.Must(ParseDocument(stored)).Key.Equal(d.Key) {
				t.Errorf("the key changed in %s", stored)
			}
		}
	})
}
