package ijson

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/gowebpki/jcs"
	"pgregory.net/rapid"

	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/testenv"
)

func TestAcceptanceVectors(t *testing.T) {
	vectors := testenv.Vectors[struct {
		Vectors []struct {
			Name, Canonical, Reason string
			Input                   string `json:"input_json"`
		}
	}](t, "capsule-0.7/ijson-acceptance.json").Vectors
	if len(vectors) != 17 {
		t.Fatalf("%d vectors", len(vectors))
	}
	for _, v := range vectors {
		if got, err := Parse(nil, []byte(v.Input)); string(got) != v.Canonical || problem.Code(err) != v.Reason {
			t.Errorf("%s: got %s, %v; want %s%s", v.Name, got, err, v.Canonical, v.Reason)
		}
	}
}

func TestKeyOrderVectors(t *testing.T) {
	vectors := testenv.Vectors[struct {
		Vectors []struct {
			Name      string
			Keys      []string
			Order     []string    `json:"expected_key_order"`
			Canonical testenv.Hex `json:"canonical_utf8_hex"`
		}
	}](t, "capsule-0.7/jcs-key-order.json").Vectors
	if len(vectors) != 8 {
		t.Fatalf("%d vectors", len(vectors))
	}
	for _, v := range vectors {
		object := map[string]int{}
		for i, key := range v.Keys {
			object[key] = i
		}
		if got, err := Parse(nil, testenv.Must(json.Marshal(object))); err != nil || !bytes.Equal(got, v.Canonical) {
			t.Errorf("%s: got %s, %v", v.Name, got, err)
		}
		if got := slices.SortedFunc(slices.Values(v.Keys), Compare); !slices.Equal(got, v.Order) {
			t.Errorf("%s: Compare gives %q", v.Name, got)
		}
	}
}

func TestNumberVectors(t *testing.T) {
	vectors := testenv.Vectors[struct {
		Vectors []struct {
			Bits     testenv.Hex `json:"ieee_hex"`
			Expected string
		}
	}](t, "capsule-0.6/jcs-numbers.json").Vectors
	if len(vectors) < 200 {
		t.Fatalf("%d vectors", len(vectors))
	}
	for _, v := range vectors {
		n := math.Float64frombits(binary.BigEndian.Uint64(v.Bits))
		raw := strconv.AppendFloat(nil, n, 'e', 20, 64)
		if got, err := canonicalise(nil, raw); err != nil || string(got) != v.Expected {
			t.Errorf("%s: got %s, %v; want %s", raw, got, err, v.Expected)
		}
		// The vectors predate the I-JSON rule, which refuses those that print as large integers.
		unsafe := math.Abs(n) > 1<<53-1 && !strings.Contains(v.Expected, "e")
		if _, err := Parse(nil, raw); (problem.Code(err) == "integer_out_of_range") != unsafe {
			t.Errorf("%s: %v", raw, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	nested := func(n int) string { return strings.Repeat("[", n) + strings.Repeat("]", n) }
	for input, code := range map[string]string{
		nested(MaxDepth):                  "",
		nested(MaxDepth + 1):              "limit_exceeded",
		`"` + nested(999) + `"`:           "",
		`["\\",1e400]`:                    "number_out_of_range",
		`["\"1e400"]`:                     "",
		`-1E+400`:                         "number_out_of_range",
		`9007199254740992`:                "integer_out_of_range",
		`9007199254740991.6`:              "integer_out_of_range",
		`-0.9e21`:                         "integer_out_of_range",
		`1000000000000000000000`:          "",
		`"\udc00\ud800"`:                  "unpaired_surrogate",
		"\"\xed\xa0\x80\"":                "invalid_json",
		"\ufeff{}":                        "invalid_json",
		`{"a":1,"A":2}`:                   "",
		`{} {}`:                           "invalid_json",
		`{"a":1,}`:                        "invalid_json",
		`[01]`:                            "invalid_json",
		`[NaN]`:                           "invalid_json",
		"":                                "invalid_json",
		`"open`:                           "invalid_json",
		`[{"k":{"x":1,"\u0078":2}},true]`: "duplicate_member",
	} {
		if _, err := Parse(nil, []byte(input)); problem.Code(err) != code || (err == nil) != (code == "") {
			t.Errorf("%.40q: got %v, want %q", input, err, code)
		}
	}
}

var oddText = rapid.StringOf(rapid.OneOf(rapid.Rune(), rapid.SampledFrom([]rune("\"\\/,:]}\x00\b\n\x7f<&\u2028\ue000\uffff\U00010000😀é"))))

// spell writes a string with a random choice of escapes.
func spell(t *rapid.T, s string) string {
	out := `"`
	for _, r := range s {
		if r < ' ' || r == '"' || r == '\\' || rapid.Bool().Draw(t, "escaped") {
			for _, unit := range utf16.AppendRune(nil, r) {
				out += fmt.Sprintf(`\u%04X`, unit)
			}
		} else {
			out += string(r)
		}
	}
	return out + `"`
}

// document writes random JSON in a random layout.
func document(t *rapid.T, kind, depth int) string {
	child := func() string {
		space := rapid.SampledFrom([]string{"", " ", "\r\n\t"}).Draw(t, "space")
		return space + document(t, rapid.IntRange(0, min(5, 3+depth)).Draw(t, "kind"), depth/2) + space
	}
	var parts []string
	switch kind {
	case 0:
		return rapid.SampledFrom([]string{"null", "true", "false", "-0", "0.0", "1E2", "1e-7", "1e21", "1e-400"}).Draw(t, "literal")
	case 1:
		n := rapid.Float64().Filter(func(n float64) bool { return math.Abs(n) < 1<<53 || math.Abs(n) >= 1e21 }).Draw(t, "number")
		return strconv.FormatFloat(n, rapid.SampledFrom([]byte("eEfg")).Draw(t, "form"), -1, 64)
	case 2, 3:
		return spell(t, oddText.Draw(t, "text"))
	case 4:
		for range rapid.IntRange(0, 4).Draw(t, "length") {
			parts = append(parts, child())
		}
		return "[" + strings.Join(parts, ",") + "]"
	}
	for _, name := range rapid.SliceOfNDistinct(oddText, 0, 6, rapid.ID).Draw(t, "names") {
		parts = append(parts, spell(t, name)+":"+child())
	}
	return "{" + strings.Join(parts, ",") + "}"
}

// rebuild puts a value together again through the accessors.
func rebuild(v Value) []byte {
	var parts [][]byte
	for key, value := range v.Members() {
		parts = append(parts, AppendMember(nil, AppendString(nil, key.Text()), rebuild(value)))
	}
	for element := range v.Elements() {
		parts = append(parts, rebuild(element))
	}
	if v.IsObject() || v.IsArray() {
		return slices.Concat(v[:1], bytes.Join(parts, []byte(",")), v[len(v)-1:])
	}
	return v
}

func TestAgreesWithGowebpki(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			raw := []byte(document(t, 5, 8))
			got, err := Parse(nil, raw)
			if want := testenv.Must(jcs.Transform(raw)); err != nil || !bytes.Equal(got, want) || !bytes.Equal(rebuild(got), want) {
				t.Fatalf("%s: got %s, %v; want %s", raw, got, err, want)
			}
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(`{"b":[1e3,"\\\"",{"\u00e9":null}],"a":-0.0}`))
	f.Fuzz(func(t *testing.T, raw []byte) {
		got, err := ParseObject(nil, raw)
		if err != nil {
			return
		}
		if want, err := jcs.Transform(raw); err != nil || !bytes.Equal(got, want) || !bytes.Equal(rebuild(got), want) {
			t.Fatalf("got %s; want %s, %v", got, want, err)
		}
	})
}
