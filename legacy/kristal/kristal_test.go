package kristal

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/form"
	"example.com/capsule/legacy/internal/legacytest"
)

var (
	key   = legacytest.Key("lab")
	trust = TrustStore{"lab": {Key: legacytest.Public("lab")}, "auditor": {Key: legacytest.Public("auditor")}}
	asLab = SignOptions{KID: "lab"}
)

func TestVectors(t *testing.T) {
	legacytest.Each(t, legacy.Kristal, func(t *testing.T, c legacytest.Case) {
		opts := Options{Time: c.Now, RequireKIDs: c.RequireKIDs, Scope: Scope{c.Tenant, c.Environment}}
		if c.Trust != "" {
			opts.Trust = testenv.Must(ParseTrustStore(c.Read(c.Trust)))
		}
		found, r, err := Verify(t.Context(), c.Read(c.File), opts)
		legacytest.Expect(t, c, found, r, err)
		if c.HashTarget == nil {
			return
		}
		doc := testenv.Must(form.Parse(c.Read(c.File)))
		idRules, _ := declaredRules(doc)
		a := testenv.Must(newArtifact(doc, idRules))
		if got := testenv.Must(a.hashTarget()); !bytes.Equal(got, c.HashTarget) {
			t.Errorf("hash target %s", got)
		}
		// Our own signature must be over the same payload.
		ours := testenv.Must(form.ParseExact(testenv.Must(a.sign(key, asLab))))
		if got := testenv.Must(payloadDigest(ours.Get("payload").Value)); c.SignedPayload != "" && got != sha256.Sum256([]byte(c.SignedPayload)) {
			t.Errorf("payload %s", ours.Get("payload").Value)
		}
	})
}

func TestSignAddsAndKeeps(t *testing.T) {
	day := time.Date(2026, 6, 1, 0, 0, 0, 0, time.UTC)
	first := testenv.Must(Sign(key, []byte(`{"z":1.50,"exchange":{}}`), asLab))
	second := testenv.Must(Sign(legacytest.Key("auditor"), first, SignOptions{
		KID: "auditor", Optional: true, Purpose: "auditor", Scope: Scope{"north", "prod"}, ValidFrom: day, ValidUntil: day.Add(time.Hour),
	}))
	if kept := bytes.TrimSuffix(first, []byte("\n  ]\n}\n")); !bytes.HasPrefix(first, []byte("{\n  \"z\": 1.50,")) || !bytes.HasPrefix(second, kept) {
		t.Errorf("%s became %s", first, second)
	}
	for after, want := range map[time.Duration]int{-1: 1, 0: 2, time.Hour: 2, time.Hour + 1: 1} {
		a, _, err := Verify(t.Context(), second, Options{Trust: trust, Time: day.Add(after)})
		if err != nil || a.Kind != Exchange || len(a.Signatures) != want || want == 2 && a.Signatures[1].Scope != (Scope{"north", "prod"}) {
			t.Errorf("after %v: %+v, %v", after, a, err)
		}
	}
}

func TestACopiedSignatureCountsOnce(t *testing.T) {
	signed := []byte(`{"exchange":{}}`)
	for _, opts := range []SignOptions{asLab, asLab, {KID: "lab", Scope: Scope{Tenant: "north"}}} {
		signed = testenv.Must(Sign(key, signed, opts))
	}
	if a, _, err := Verify(t.Context(), signed, Options{Trust: trust}); err != nil || len(a.Signatures) != 2 {
		t.Errorf("%+v, %v", a, err)
	}
}

func TestSignRefuses(t *testing.T) {
	own := legacytest.Own(legacy.Kristal)[0]
	for want, c := range map[string]struct {
		doc  string
		opts SignOptions
	}{
		"needs a kid":            {`{"exchange":{}}`, SignOptions{}},
		"never be valid":         {`{"exchange":{}}`, SignOptions{KID: "a", ValidFrom: time.Unix(2, 0), ValidUntil: time.Unix(1, 0)}},
		"kind must be named":     {`{"a":1}`, asLab},
		"its kind is exchange":   {string(own.Read("exchange.json")), SignOptions{KID: "a", Kind: RuntimePackManifest}},
		"build must be an":       {`{"files":[],"build":1}`, asLab},
		`"/exchange/signatures"`: {`{"exchange":{"signatures":[]}}`, asLab},
		`"/attestations"`:        {`{"exchange":{},"attestations":[]}`, asLab},
		"write it as a string":   {`{"exchange":9007199254740993}`, asLab},
		"too large":              {`{"exchange":1e999}`, asLab},
		"neither kristal_id":     {`{"exchange":{},"signatures":[{}]}`, asLab},
		"the content gives":      {string(own.Read("content-edited.json")), asLab},
		"earlier signature":      {string(own.Read("moved.json")), asLab},
	} {
		_, err := Sign(key, []byte(c.doc), c.opts)
		legacytest.WantError(t, err, want)
	}
	if _, err := Sign(key, own.Read("required-unsupported.json"), asLab); err != nil {
		t.Error(err)
	}
}

func TestSignatureLimit(t *testing.T) {
	signed := string(testenv.Must(Sign(key, []byte(`{"exchange":{}}`), asLab)))
	with := func(n int) []byte {
		return []byte(strings.Replace(signed, `"signatures": [`, `"signatures": [`+strings.Repeat(`{"required":false},`, n-1), 1))
	}
	if _, r, err := Verify(t.Context(), testenv.Must(Sign(key, with(maxSignatures-1), asLab)), Options{Trust: trust}); err != nil || len(r.Warnings[0].Message) > 1000 {
		t.Error(r, err)
	}
	_, err := Sign(key, with(maxSignatures), asLab)
	legacytest.WantError(t, err, "at most 1000")
	if _, r, _ := Verify(t.Context(), with(maxSignatures+1), Options{Trust: trust}); r.Reason != legacy.LimitExceeded {
		t.Error(r)
	}
}

func TestFiles(t *testing.T) {
	pack := fstest.MapFS{"a/hosts.csv": {Data: []byte("web-1\n")}, "other.csv": {Data: []byte("web-2\n")}, "pipe": {Mode: fs.ModeNamedPipe}}
	for _, c := range []struct {
		path, more string
		reason     legacy.Reason
		mentions   string
	}{
		{"./a/hosts.csv", `,"size_bytes":6`, "", ""},
		{"a/hosts.csv", `,"size_bytes":7`, legacy.FileMismatch, "has 6 bytes"},
		{"other.csv", "", legacy.FileMismatch, "SHA-256"},
		{"gone.csv", "", legacy.FileMismatch, "is missing"},
		{"pipe", "", legacy.FileMismatch, "not a regular file"},
		{"../a/hosts.csv", "", legacy.Malformed, "files[0].path"},
		{"/a/hosts.csv", "", legacy.Malformed, "files[0].path"},
	} {
		manifest := fmt.Appendf(nil, `{"files":[{"path":%q,"sha256":"%x"%s}]}`, c.path, sha256.Sum256([]byte("web-1\n")), c.more)
		a, r, err := Verify(t.Context(), testenv.Must(Sign(key, manifest, asLab)), Options{Trust: trust, Files: pack})
		legacytest.Consistent(t, a, r, err)
		if r.Reason != c.reason || !strings.Contains(r.Message, c.mentions) || a != nil && a.Files != 1 {
			t.Errorf("%s: %+v, %+v", c.path, a, r)
		}
	}
	exchange := testenv.Must(Sign(key, []byte(`{"exchange":{}}`), asLab))
	if a, r, err := Verify(t.Context(), exchange, Options{Trust: trust, Files: pack}); a != nil || r != nil || !errors.Is(err, errNoFiles) {
		t.Error(a, r, err)
	}
}

func TestTrustStoreIsStrict(t *testing.T) {
	own := legacytest.Own(legacy.Kristal)[0]
	for want, change := range map[string][2]string{
		`keys[2]."revokd" is not a known`: {`"revoked":true`, `"revokd":true`},
		"keys[2].revoked must be true":    {`"revoked":true`, `"revoked":"yes"`},
		"keys[2].kid is listed twice":     {`"retired"`, `"lab"`},
		"keys[3].tenant_id must be":       {`"tenant_id":"north"`, `"tenant_id":""`},
		`keys[0].alg must be "ed25519"`:   {"ed25519", "es256"},
	} {
		_, err := ParseTrustStore(bytes.Replace(own.Read(own.Trust), []byte(change[0]), []byte(change[1]), 1))
		legacytest.WantError(t, err, want)
	}
}

func FuzzVerify(f *testing.F) {
	opts := Options{Trust: trust, Time: legacytest.Seed(f, legacy.Kristal).Now}
	f.Fuzz(func(t *testing.T, data []byte) {
		a, r, err := Verify(t.Context(), data, opts)
		legacytest.Consistent(t, a, r, err)
		if a != nil && len(a.Signatures) == 0 {
			t.Error("valid without a signature")
		}
		if signed, err := Sign(key, data, asLab); err == nil {
			if _, r, _ := Verify(t.Context(), signed, Options{}); r.Outcome != legacy.Untrusted && r.Reason != legacy.UnsupportedAlg {
				t.Errorf("%s: %+v", signed, r)
			}
		}
		_, _ = ParseTrustStore(data)
	})
}

func BenchmarkVerify(b *testing.B) {
	items := strings.Repeat(`{"name":"web-1","ports":[22,443],"load":0.25,"labels":{"site":"north"}},`, 200_000)
	signed := testenv.Must(Sign(key, []byte(`{"exchange":[`+items+`{}]}`), asLab))
	b.SetBytes(int64(len(signed)))
	for b.Loop() {
		if _, _, err := Verify(b.Context(), signed, Options{Trust: trust}); err != nil {
			b.Fatal(err)
		}
	}
}
