package capsule_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/capsule"
	"example.com/capsule/chain"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/seal"
)

func TestCustodyFromKeptRecords(t *testing.T) {
	contents := smallCase()
	contents.Events = []chain.Event{{Actor: "human:ana", Action: "copied"}}
	first := mustSeal(contents, capsule.SealOptions{Label: "Field"})
	second := testenv.Must(tryRewrap(open(first), capsule.SealOptions{Recipients: recipients, Awaited: awaitedNotary}))
	second = testenv.Must(tryAmend(second, signAs(asNotary)))
	third := testenv.Must(tryRewrap(open(second), capsule.SealOptions{Signer: notary, Recipients: recipients}))

	var got []string
	for i, h := range testenv.Must(open(third).Custody(t.Context())) {
		if want := open([][]byte{second, first}[i]).Report; h.ID != want.ID || h.EventCount != want.Events || h.SignedAt != want.SignedAt {
			t.Errorf("got %+v, want the records of %+v", h, want)
		}
		line := fmt.Sprintf("%d %q %v %v:", h.Hop, h.Label, h.Fault, h.Changed)
		for _, s := range h.Signers {
			line += fmt.Sprintf(" %s/%s", s.Layer, s.Role)
		}
		testenv.Do(h.Events(t.Context(), func(record chain.Record) error {
			line += " " + testenv.Must(record.Event()).Action
			return nil
		}))
		got = append(got, line)
	}
	want := []string{
		`1 "" <nil> []: outer/originator outer/notary inner/originator custody_received collection_sealed`,
		`2 "Field" <nil> []: outer/originator collection_started copied collection_sealed`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q,\nwant %q", got, want)
	}
	if holdings := testenv.Must(open(first).Custody(t.Context())); holdings != nil {
		t.Errorf("a first capsule has %v", holdings)
	}
}

// A successor signs whatever it keeps, so it stays valid however it alters the records.
func TestCustodyWithAlteredRecords(t *testing.T) {
	contents := smallCase()
	contents.Events = []chain.Event{{Actor: "human:ana", Action: "copied"}}
	parent := mustSeal(contents, capsule.SealOptions{Cosigners: []seal.Signer{asNotary}})
	other := unzipped(mustSeal(smallCase(), capsule.SealOptions{}))
	honest := unzipped(testenv.Must(tryRewrap(open(parent), capsule.SealOptions{})))
	var declared struct{ Predecessors []object }
	testenv.Do(json.Unmarshal(honest[manifestFile], &declared))
	folder := "x-evidence/predecessors/" + open(parent).Report.ID.String() + "/"

	type files = map[string]string
	replace := func(name, old, with string) func(files) {
		return func(f files) { f[folder+name] = strings.Replace(f[folder+name], old, with, 1) }
	}
	swap := func(name, from string) func(files) { return func(f files) { f[folder+name] = string(other[from]) } }
	custodyAfter := func(alter func(files)) *capsule.Holding {
		kept := files{}
		for name, data := range honest {
			if name != manifestFile && name != envelopeFile && name != chainFile {
				kept[name] = string(data)
			}
		}
		alter(kept)
		withoutDefault := func(f files) { delete(f, "payload/a.log") }
		successor := forge{version: "0.7", files: kept, indexed: withoutDefault, manifest: set(declared.Predecessors, "predecessors")}.build()
		return testenv.Must(open(successor).Custody(t.Context()))[0]
	}
	for _, tc := range []struct {
		want  string
		alter func(files)
	}{
		{"the kept events: event 2", replace(chainFile, "copied", "erased")},
		{"events are not those that were signed", swap(chainFile, chainFile)},
		{"events are not those that were signed", func(f files) { f[folder+chainFile] = strings.SplitAfter(f[folder+chainFile], "\n")[0] }},
		{"manifest is not that of the declared", swap(manifestFile, manifestFile)},
		{"manifest is not that of the declared", replace(manifestFile, "human:ana", "human:eve")},
		{"the kept manifest: ", replace(manifestFile, "{", "[")},
		{"envelope is not that of the declared", swap(envelopeFile, envelopeFile)},
		{"envelope is not that of the declared", swap("outer/"+envelopeFile, envelopeFile)},
		{"not that of an encrypted capsule", func(f files) { f[folder+"outer/"+envelopeFile] = f[folder+envelopeFile] }},
		{"a signature does not verify", replace(envelopeFile, `"notary"`, `"judge"`)},
		{"lacks its originator's signature", func(f files) {
			var e object
			testenv.Do(json.Unmarshal([]byte(f[folder+envelopeFile]), &e))
			e["signers"] = e["signers"].([]any)[1:]
			f[folder+envelopeFile] = string(encode(e))
		}},
		{"is missing", func(f files) { delete(f, folder+chainFile) }},
		{capsule.ErrNoRecords.Error(), func(f files) {
			for _, name := range []string{manifestFile, envelopeFile, chainFile} {
				delete(f, folder+name)
			}
		}},
	} {
		h := custodyAfter(tc.alter)
		wantError(t, h.Fault, tc.want)
		if h.Signers != nil || !errors.Is(h.Events(t.Context(), nil), h.Fault) {
			t.Errorf("%s: the records are still shown", tc.want)
		}
	}

	h := custodyAfter(func(f files) { f["program.md"] = "Another story" })
	if h.Fault != nil || !slices.Equal(h.Changed, []string{"program.md"}) {
		t.Errorf("with a changed file: %+v", h)
	}
}

func TestCustodyOfACapsuleThatChanges(t *testing.T) {
	data := testenv.Must(tryRewrap(open(mustSeal(smallCase(), capsule.SealOptions{})), capsule.SealOptions{}))
	r := open(data)
	data[bytes.Index(data, []byte("collection_started"))] ^= 1
	if _, err := r.Custody(t.Context()); !errors.Is(err, capsule.ErrChanged) {
		t.Errorf("got %v", err)
	}
}
