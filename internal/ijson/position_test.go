package ijson

import (
	"strings"
	"testing"
)

func TestFaultsGiveTheirLine(t *testing.T) {
	for doc, want := range map[string]string{
		"{\n\"a\": 1,\n\"b\": oops\n}":           "on line 3",
		"{\r\n\"a\": 1\r\n\"b\": 2\r\n}":         "on line 3",
		"{\n\"a\": [1,\n2\n\n":                   "on line 3",
		"{\n\"a\": 1,\n\n\"a\": 2}":              "twice, on line 4",
		"{\n\"a\": \"\xe9\"\n}":                  "not UTF-8, on line 2",
		"{\n\"a\": \"\\ud800\"\n}":               "on line 2",
		"{\n\"a\": 1,\n\"b\": 9007199254740993}": "on line 3, the integer",
		"{\"é\": oops}\n":                        "near character 7",
	} {
		if _, err := Parse(nil, []byte(doc)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", doc, err, want)
		}
	}
}
