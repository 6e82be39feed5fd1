package form

import (
	"bytes"
	"strings"
	"testing"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/testenv"
)

func TestSizeLimit(t *testing.T) {
	// Zeros cost nothing until they are touched, and the parser stops at the first.
	data := make([]byte, MaxSize+1)
	copy(data, "{}  ")
	if _, err := Decode(data[:MaxSize]); err != nil {
		t.Error(err)
	}
	if _, err := Parse(data); problem.Code(err) != limitExceeded || !strings.Contains(err.Error(), "256 MiB") {
		t.Error(err)
	}
}

func nested(depth int, inner string) []byte {
	return []byte(`{"a":` + strings.Repeat("[", depth-1) + inner + strings.Repeat("]", depth-1) + "}")
}

func TestDepthLimit(t *testing.T) {
	if _, err := Parse(nested(ijson.MaxDepth, "")); err != nil {
		t.Error(err)
	}
	if _, err := Parse(nested(ijson.MaxDepth+1, "")); problem.Code(err) != limitExceeded || !strings.Contains(err.Error(), "256 levels") {
		t.Error(err)
	}
}

func TestPrettyStaysWithinTheLimit(t *testing.T) {
	deep := nested(ijson.MaxDepth, strings.Repeat("0,", MaxSize/(2*ijson.MaxDepth))+"0")
	if out, err := Pretty(deep); err != nil || !bytes.Equal(out, deep) {
		t.Errorf("%d bytes became %d: %v", len(deep), len(out), err)
	}
}

func TestParse(t *testing.T) {
	for how, saved := range testenv.Saved(`{"z":"\u00e9\/🔎", "a":[1.50,-0,1e999]}` + "\n") {
		if doc, err := Parse(saved); err != nil || string(doc.Value) != `{"z":"é/🔎","a":[1.50,-0,1e999]}` {
			t.Errorf("%s: %s, %v", how, doc.Value, err)
		}
	}
	for doc, want := range map[string]string{
		"\n": "empty", "\n \n{\n,}": "on line 4", "1": "not a JSON object", "{\"a\":\"\xe9\"}": "not UTF-8", `{"a":Infinity}`: "not JSON",
		"\xff\xfe{\x00\x00\xd8": "damaged UTF-16", `{"a":{"b":1,"b":1}}`: `"b" appears twice`,
	} {
		if _, err := Parse([]byte(doc)); problem.Code(err) != malformed || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", doc, err, want)
		}
	}
}
