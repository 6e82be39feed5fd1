package capsule_test

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/chain"
	"example.com/capsule/internal/testenv"
)

var (
	leniently = capsule.Options{Identities: asRecipient.Identities, Lenient: true}

	// nonstandardForges gives a capsule for each fault of vocabulary, by its problem.
	nonstandardForges = map[string]forge{
		"manifest/malformed_participants": {events: []object{{"actor": "tool:renderer"}, {}}, manifest: set([]string{"tool:renderer"}, "participants")},
		"chain/unknown_kind":              {events: []object{{"kind": "tool_call"}, {}}},
		"chain/undeclared_actor":          {events: []object{{"actor": "ai:guest"}, {}}, manifest: set([]string{"human:ana"}, "participants")},
	}
)

func encrypted(f forge) forge { return forge{inner: &f, events: f.events} }

func TestNonstandardNamesAreIntactButInvalid(t *testing.T) {
	for code, f := range nonstandardForges {
		for want, data := range map[string][]byte{code: f.build(), "inner:" + code: encrypted(f).build()} {
			if r := verify(t, data, asRecipient); codes(r) != want || r.Verdict != capsule.Invalid || !r.OnlyNonstandard {
				t.Errorf("%s: got %+v", want, r)
			}
			_ = wantNothingExtracted(t, data)

			r := testenv.Must(capsule.Open(t.Context(), bytes.NewReader(data), int64(len(data)), leniently))
			if !slices.Contains(r.Report.Qualifiers, capsule.Nonstandard) || len(r.Report.Nonstandard) != 1 || r.Report.OnlyNonstandard {
				t.Errorf("%s, leniently: got %+v", want, r.Report)
			}
			events := 0
			testenv.Do(r.Events(t.Context(), func(chain.Record) error {
				events++
				return nil
			}))
			if got := readFile(r, "payload/a.log"); events != 2 || got != "invented\n" {
				t.Errorf("%s: read %d events and %q", want, events, got)
			}
		}
		f.version = "0.7"
		if r := verify(t, f.build(), leniently); codes(r) != code || r.OnlyNonstandard {
			t.Errorf("%s, in format 0.7: got %+v", code, r)
		}
	}
	if r := verify(t, forge{}.build(), leniently); slices.Contains(r.Qualifiers, capsule.Nonstandard) {
		t.Error("an ordinary capsule is called nonstandard")
	}
	if r := verify(t, forge{event: drop("kind")}.build(), leniently); r.Verdict != capsule.Invalid {
		t.Error("an event without any kind passes")
	}
}

func TestTamperingBesideANonstandardNameIsFound(t *testing.T) {
	for code, original := range nonstandardForges {
		for want, tamper := range map[string]func(*forge){
			"content_index/hash_mismatch":     func(f *forge) { f.packed = replacing("payload/a.log", "invented", "replaced") },
			"content_index/unlisted_entry":    func(f *forge) { f.packed = func(files map[string]string) { files["payload/b.log"] = "" } },
			"content_index/inventory_invalid": func(f *forge) { f.files = map[string]string{inventoryFile: "[]\n"} },
			"manifest/hash_mismatch":          func(f *forge) { f.packed = replacing(manifestFile, "{", `{"x":1,`) },
			"envelope/bad_signature":          func(f *forge) { f.signed = set("2020-01-01T00:00:00Z", "signed_at") },
			"chain/event_hash_mismatch":       func(f *forge) { f.indexed = replacing(chainFile, "noted", "faked") },
			"chain/last_event_mismatch": func(f *forge) {
				f.indexed = func(files map[string]string) { files[chainFile], _, _ = strings.Cut(files[chainFile], "\n") }
			},
		} {
			f := original
			tamper(&f)
			for _, data := range [][]byte{f.build(), encrypted(f).build()} {
				for _, opts := range []capsule.Options{asRecipient, leniently} {
					if r := verify(t, data, opts); r.Verdict != capsule.Invalid || r.OnlyNonstandard || !strings.Contains(codes(r), want) {
						t.Errorf("%s beside %s: got %s", want, code, codes(r))
					}
				}
			}
		}
	}

	// A nonstandard outer layer must not keep the inner one from being checked.
	outer := forge{inner: &forge{packed: replacing("payload/a.log", "invented", "replaced")}, manifest: set([]string{"tool:renderer"}, "participants")}
	if r := verify(t, outer.build(), asRecipient); r.OnlyNonstandard || !strings.HasPrefix(codes(r), "inner:content_index/hash_mismatch") {
		t.Errorf("got %s", codes(r))
	}
}

func TestUnreadableEventIsNotCalledTampering(t *testing.T) {
	large := object{"payload": object{"ns": int64(1 << 60)}}
	for _, events := range [][]object{{large}, {large, {}}, {{}, large}} {
		if got := codes(verify(t, forge{events: events}.build(), leniently)); got != "chain/integer_out_of_range" {
			t.Errorf("%v: got %s", events, got)
		}
	}
	if got := codes(verify(t, forge{packed: replacing(chainFile, "{", `{"ns":9007199254740993,`)}.build(), leniently)); !strings.Contains(got, "hash_mismatch") {
		t.Errorf("a large integer that was put in later: got %s", got)
	}
}

func TestTextConversionIsNamed(t *testing.T) {
	widen := func(order binary.AppendByteOrder, wide []byte) func([]byte) []byte {
		return func(data []byte) []byte {
			out := slices.Clone(wide)
			for _, b := range data {
				out = order.AppendUint16(out, uint16(charmap.CodePage437.DecodeByte(b)))
			}
			return out
		}
	}
	for _, size := range []int{100, 2 << 20} { // the larger goes through the quick check of limits
		data := mustSeal(collect(evidence.Bytes("a.log", noise(size))), capsule.SealOptions{})
		for name, convert := range map[string]func([]byte) []byte{
			"UTF-16":                 widen(binary.LittleEndian, []byte{0xff, 0xfe}),
			"UTF-16 without a mark":  widen(binary.BigEndian, nil),
			"a byte-order mark":      func(b []byte) []byte { return append([]byte("\ufeff"), b...) },
			"replacement characters": func(b []byte) []byte { return bytes.ToValidUTF8(b, []byte("\ufffd")) },
			"a code page to UTF-8":   func(b []byte) []byte { return testenv.Must(charmap.ISO8859_1.NewDecoder().Bytes(b)) },
			"line endings":           func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("\n"), []byte("\r\n")) },
		} {
			if p := verify(t, convert(data), capsule.Options{}).Problems[0]; !strings.Contains(p.Message, "text conversion") {
				t.Errorf("%s, %d bytes: got %s", name, size, p)
			}
		}
		for _, damaged := range [][]byte{data[:len(data)-5], append(slices.Clone(data), "\r\n"...), slices.Delete(slices.Clone(data), 40, 41)} {
			if p := verify(t, damaged, capsule.Options{}).Problems[0]; strings.Contains(p.Message, "text conversion") {
				t.Errorf("other damage: got %s", p)
			}
		}
	}
}
