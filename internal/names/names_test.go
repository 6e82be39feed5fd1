package names

import (
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"
)

// Stored capsules depend on these.
func TestEscape(t *testing.T) {
	for name, want := range map[string]string{
		"log/é \ufffd.txt": "log/é \ufffd.txt",
		"\xfe":             "%FE",
		`a\b`:              "a%5Cb",
		"\n\x7f\u0085":     "%0A%7F%C2%85",
		"😀":                "%F0%9F%98%80",
		"100% %2f %2":      "100% %2f %2",
		"a%20b":            "a%2520b",
		"%\xff":            "%%FF",
	} {
		if got := Escape(name); got != want {
			t.Errorf("%q: got %s, want %s", name, got, want)
		}
	}
}

func TestEscapeIsReversible(t *testing.T) {
	pieces := rapid.SliceOf(rapid.SampledFrom([]string{"%", "2", "5", "F", "f", "\xff", "\xc3", "\xa9", "\\", "\n", "😀", "/"}))
	rapid.Check(t, func(t *rapid.T) {
		name := strings.Join(pieces.Draw(t, "pieces"), "")
		text := Escape(name)
		if got, ok := Unescape(text); got != name || !ok || !utf8.ValidString(text) || strings.ContainsAny(text, "\\\n😀") {
			t.Fatalf("%q became %q and then %q", name, text, got)
		}
	})
}

func TestOnlyOneSpellingUnescapes(t *testing.T) {
	for _, text := range []string{"a%2Fb", "%2E%2E", "%41", `a\b`, "%25"} {
		if name, ok := Unescape(text); ok {
			t.Errorf("%s was accepted as %q", text, name)
		}
	}
}

func TestWindowsFault(t *testing.T) {
	for name, faulty := range map[string]bool{
		"12:13:14.log": true, "aux.dat": true, "NUL": true, "x.": true, "x\x20": true, "com1": true, "LPT².x": true, `a\b`: true, "\xff": true,
		"auxiliary": false, "com10": false, "com": false, ".x": false, "é.txt": false, "K": false,
	} {
		if got := WindowsFault(name); (got != "") != faulty {
			t.Errorf("%q: %q", name, got)
		}
	}
}
