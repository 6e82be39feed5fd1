package sie

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/form"
	"example.com/capsule/legacy/internal/legacytest"
)

var key, ring = legacytest.Key("lab"), Keyring{"lab.example": legacytest.Public("lab")}

func TestVectors(t *testing.T) {
	legacytest.Each(t, legacy.SIE, func(t *testing.T, c legacytest.Case) {
		var opts Options
		if c.Keyring != "" {
			opts.Keyring = testenv.Must(ParseKeyring(c.Read(c.Keyring)))
		}
		if c.CheckFile != "" {
			opts.File = bytes.NewReader(c.Read(c.CheckFile))
		}
		in, r, err := Verify(c.Read(c.File), opts)
		legacytest.Expect(t, c, in, r, err)
		if c.SignedBytes != nil {
			if got := testenv.Must(signedBytes(testenv.Must(form.Parse(c.Read(c.File))).Value)); !bytes.Equal(got, c.SignedBytes) {
				t.Errorf("signed bytes\n got %s\nwant %s", got, c.SignedBytes)
			}
		}
	})
}

// sample has every control character, and numbers of every magnitude.
func sample() Instruction {
	content, numbers := "é e\u0301 <&> / \u2028 \U0001f50e \ufffd", []string{"-0", "-0.0", "1E5", "0.10", "1e22", "1e23", "123456789012345678901234567890", "1e-999"}
	for c := range rune(0x100) {
		content += string(c)
	}
	random := rand.New(rand.NewPCG(1, 2))
	for exponent := -323; exponent < 308; exponent++ {
		numbers = append(numbers, fmt.Sprintf("1e%d", exponent), fmt.Sprintf("%.20e", (random.Float64()-0.5)*math.Pow10(exponent)))
	}
	return Instruction{Issuer: "lab.example", Scope: []string{"b", "a"}, Name: "ports.md", Content: content, Constraints: Constraints{
		NoExternalURLs: true, MaxOutputTokens: new(int64(0)),
		Other: map[string]json.RawMessage{"\U0001f50e": []byte("[" + strings.Join(numbers, ",") + "]"), "\ufb01": []byte(`{"b":{},"\n":[],"a":null}`)},
	}}
}

func TestPythonAgreesOnWhatIsSigned(t *testing.T) {
	in := sample()
	envelope := testenv.Must(Sign(key, in))
	// Python gets the numbers as they were first spelt, so that it makes its own choice of digits.
	python := testenv.Command(t, "python3", "-c", `
import json, sys
stored, numbers = sys.stdin.buffer.read().split(b"\n")
canonical = lambda v: json.dumps(v, sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode()
envelope = json.loads(stored)
assert canonical(envelope) == stored
envelope["constraints"]["\U0001f50e"] = json.loads(numbers)
del envelope["signature"], envelope["public_key"]
sys.stdout.buffer.write(canonical(envelope))`)
	python.Stdin = strings.NewReader(string(envelope) + "\n" + string(in.Constraints.Other["\U0001f50e"]))
	var stored struct{ Signature []byte }
	testenv.Do(json.Unmarshal(envelope, &stored))
	if signed := testenv.Output(t, python); !ed25519.Verify(ring[in.Issuer], []byte(signed), stored.Signature) {
		t.Errorf("the signature does not cover\n%s\nof\n%s", signed, envelope)
	}
}

func TestSignAndReadBack(t *testing.T) {
	in := sample()
	in.Constraints.Other = map[string]json.RawMessage{"region": []byte(`["eu"]`)}
	got, _, err := Verify(testenv.Must(Sign(key, in)), Options{Keyring: ring})
	if err != nil {
		t.Fatal(err)
	}
	if len(got.ID) != 36 || len(got.IssuedAt) != len("2026-06-01T12:00:00Z") {
		t.Errorf("id %q, issued at %q", got.ID, got.IssuedAt)
	}
	in.ID, in.IssuedAt, in.ContentType = got.ID, got.IssuedAt, "text/markdown"
	if !reflect.DeepEqual(*got, in) {
		t.Errorf("got %+v", got)
	}
	for want, in := range map[string]Instruction{
		"issuer must be":   {},
		"UTF-8":            {Issuer: "a", Content: "\xe9"},
		"zero or more":     {Issuer: "a", Constraints: Constraints{MaxOutputTokens: new(int64(-1))}},
		"no_external_urls": {Issuer: "a", Constraints: Constraints{Other: map[string]json.RawMessage{"no_external_urls": []byte("true")}}},
	} {
		_, err := Sign(key, in)
		legacytest.WantError(t, err, want)
	}
}

func TestOnlyTheTopSignatureAndKeyAreLeftOut(t *testing.T) {
	for envelope, want := range map[string]string{
		`{"signature":1,"b":{"signature":2},"public_key":[3],"a":[{"public_key":4}]}`: `{"a":[{"public_key":4}],"b":{"signature":2}}`,
		`{"a":"signature","public_key":1e999,"signature":{}}`:                         `{"a":"signature"}`,
		`{"signature":1}`: `{}`,
	} {
		if got, err := signedBytes([]byte(envelope)); err != nil || string(got) != want {
			t.Errorf("%s: got %s, %v", envelope, got, err)
		}
	}
}

func TestOtherConstraintsAreAsSigned(t *testing.T) {
	const signed, respelt = `{"a":0.0,"b":1e+22}`, `{"b":10000000000000000000000.5,"a":1e-999}`
	envelope := testenv.Must(Sign(key, Instruction{Issuer: "lab.example", Constraints: Constraints{Other: map[string]json.RawMessage{"limits": []byte(signed)}}}))
	in, _, err := Verify(bytes.Replace(envelope, []byte(signed), []byte(respelt), 1), Options{Keyring: ring})
	if err != nil || string(in.Constraints.Other["limits"]) != signed {
		t.Errorf("%+v, %v", in, err)
	}
}

func TestWhichKeyDecides(t *testing.T) {
	stranger := testenv.Must(Sign(legacytest.Key("stranger"), Instruction{Issuer: "lab.example"}))
	for _, c := range []struct {
		opts Options
		want legacytest.Case
	}{
		{Options{TrustEmbeddedKey: true}, legacytest.Case{Outcome: legacy.Valid, Warnings: []legacy.WarningCode{legacy.EmbeddedKeyTrusted}}},
		{Options{TrustEmbeddedKey: true, Keyring: ring}, legacytest.Case{Outcome: legacy.Invalid, Reason: legacy.BadSignature}},
		{Options{Key: legacytest.Public("stranger"), Keyring: ring}, legacytest.Case{Outcome: legacy.Valid}},
		{Options{Key: []byte{}, TrustEmbeddedKey: true}, legacytest.Case{Outcome: legacy.Invalid, Reason: legacy.BadSignature}},
	} {
		in, r, err := Verify(stranger, c.opts)
		legacytest.Expect(t, c.want, in, r, err)
	}
}

func TestText(t *testing.T) {
	const clean = "é one\n\U0001f50e two\n"
	for how, saved := range testenv.Saved(clean) {
		want := clean
		switch how {
		case "BOM", "no final newline", "blank lines", "stray spaces":
			want = string(saved) // these are content
		}
		if got, err := Text(saved); got != want || err != nil {
			t.Errorf("%s: got %q, %v", how, got, err)
		}
	}
	_, err := Text([]byte("caf\xe9"))
	legacytest.WantError(t, err, "save the file as UTF-8")
}

func TestKeyringRefuses(t *testing.T) {
	for ring, want := range map[string]string{
		`{"a":{"key":1}}`: `"a" must be a string`,
		`{"a":"AAAA"}`:    `"a" must be 32 bytes in padded base64`,
		`{"a":"AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="}`: `"a" is not a usable`,
	} {
		_, err := ParseKeyring([]byte(ring))
		legacytest.WantError(t, err, want)
	}
}

func FuzzVerify(f *testing.F) {
	c := legacytest.Seed(f, legacy.SIE)
	want, _, _ := Verify(c.Read(c.File), Options{Keyring: ring})
	f.Fuzz(func(t *testing.T, data []byte) {
		in, r, err := Verify(data, Options{Keyring: ring})
		legacytest.Consistent(t, in, r, err)
		if in != nil && in.Content != want.Content {
			t.Errorf("%q was never signed", in.Content)
		}
		_, _ = ParseKeyring(data)
		if doc, err := form.Parse(data); err == nil {
			if once, err := canonical(doc.Value); err == nil {
				if twice := testenv.Must(canonical(testenv.Must(form.Parse(once)).Value)); !bytes.Equal(once, twice) {
					t.Errorf("%s became %s", once, twice)
				}
			}
		}
	})
}
