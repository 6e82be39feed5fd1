package per

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/legacytest"
)

func options(c legacytest.Case) (opts Options) {
	if c.Manifest != "" {
		opts.Manifest = testenv.Must(ParseManifest(c.Read(c.Manifest)))
	}
	if c.View != "" {
		opts.View = testenv.Must(ParseView(c.Read(c.View)))
	}
	return opts
}

// Each valid case is also signed again, which must give the same receipt.
func TestVectors(t *testing.T) {
	legacytest.Each(t, legacy.PER, func(t *testing.T, c legacytest.Case) {
		receipt, r, err := Verify(c.Read(c.File), options(c))
		legacytest.Expect(t, c, receipt, r, err)
		if receipt == nil {
			return
		}
		if !bytes.Equal(receipt.encode(), c.Payload) {
			t.Errorf("payload %x", receipt.encode())
		}
		key := legacytest.Key("per")
		if !receipt.Key.Equal(key.Public()) {
			key = legacytest.Key("lab")
		}
		slices.Reverse(receipt.InputIDs)
		var got, want map[string]any
		testenv.Do(json.Unmarshal(testenv.Must(Sign(key, receipt.Payload)), &got))
		testenv.Do(json.Unmarshal(c.Read(c.File), &want))
		if !reflect.DeepEqual(got, want) {
			t.Errorf("signed again as %v", got)
		}
	})
}

func TestSignRefuses(t *testing.T) {
	for want, inputs := range map[string][]string{`has "a" twice`: {"a", "b", "a"}, "input_artifact_ids[0] must be an id": {strings.Repeat("a", 1<<16+1)}} {
		_, err := Sign(legacytest.Key("lab"), Payload{"lab", "monday", "r", inputs, "carve", 1})
		legacytest.WantError(t, err, want)
	}
	c := legacytest.Own(legacy.PER)[0]
	_, err := ParseUnsigned(c.Read(c.File))
	legacytest.WantError(t, err, "has a signature already")
}

func TestDomainFilesAreStrict(t *testing.T) {
	c := legacytest.Own(legacy.PER)[0]
	manifest, view := string(c.Read(c.Manifest)), string(c.Read(c.View))
	listed := fmt.Sprintf(`{"public_key":"%x"`, legacytest.Public("lab"))
	for want, change := range map[string][2]string{
		"keys[1].public_key is listed twice": {`"keys":[`, `"keys":[` + listed + `,"roles":[]},`},
		`keys[0]."role" is not a known`:      {`"roles"`, `"role"`},
		`profile must be "capsule-per/1"`:    {"/1", "/2"},
	} {
		_, err := ParseManifest([]byte(strings.Replace(manifest, change[0], change[1], 1)))
		legacytest.WantError(t, err, want)
	}
	for want, change := range map[string][2]string{
		"log[1].logseq must be greater":            {`"log":[`, `"log":[{"logseq":"12","per_artifact_id":"a","program_id":"a","input_artifact_ids":[]},`},
		"log[0].input_artifact_ids must be sorted": {`["disk",`, `["e",`},
		"snapshot_logseq must be a decimal":        {`"11"`, `11`},
	} {
		_, err := ParseView([]byte(strings.Replace(view, change[0], change[1], 1)))
		legacytest.WantError(t, err, want)
	}
}

func FuzzVerify(f *testing.F) {
	c := legacytest.Seed(f, legacy.PER)
	opts := options(c)
	f.Fuzz(func(t *testing.T, data []byte) {
		receipt, r, err := Verify(data, opts)
		legacytest.Consistent(t, receipt, r, err)
		if receipt != nil && !bytes.Equal(receipt.encode(), c.Payload) {
			t.Errorf("%+v is not in the log", receipt)
		}
		if p, err := ParseUnsigned(data); err == nil {
			if signed, err := Sign(legacytest.Key("lab"), *p); err == nil {
				if _, r, _ := Verify(signed, Options{}); r.Reason != legacy.NoAuthority {
					t.Errorf("%s: %+v", signed, r)
				}
			}
		}
		_, _ = ParseManifest(data)
		_, _ = ParseView(data)
	})
}
