package ui

import (
	"strings"
	"testing"

	"github.com/rivo/uniseg"
	"pgregory.net/rapid"
)

func TestWrap(t *testing.T) {
	hash := strings.Repeat("a", 26)
	for _, c := range []struct{ name, text, want string }{
		{"short", "one two", "> one two"},
		{"between words", "one two three four five six seven", "> one two three four five six\n      seven"},
		{"a hash moves left to fit", "the hash " + hash + " is whole", "> the hash\n    " + hash + "\n      is whole"},
		{"wider than the terminal", hash + hash + " end", "> " + hash + hash + "\n      end"},
		{"a name in quotes", `one two three four "my file.log": gone`, "> one two three four\n      \"my file.log\": gone"},
		{"a long quotation", `"one two three four five six seven"`, "> \"one two three four five six\n      seven\""},
		{"an SSH key", "signed by the key ssh-ed25519 AAAAbbbb", "> signed by the key\n      ssh-ed25519 AAAAbbbb"},
		{"a command", "check it with: capsule verify a-long-name.capsule", "> check it with:\n      capsule verify a-long-name.capsule"},
		{"wide characters", "証拠証拠証拠証拠 証拠証拠証拠", "> 証拠証拠証拠証拠\n      証拠証拠証拠"},
	} {
		if got := Wrap("> ", c.text, 6, 30); got != c.want {
			t.Errorf("%s: got\n%s\nwant\n%s", c.name, got, c.want)
		}
		if got := Wrap("> ", c.text, 6, 0); got != "> "+c.text {
			t.Errorf("%s: without a width, got %q", c.name, got)
		}
	}
}

func TestWrapKeepsEveryWordAndFitsThoseThatCan(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`([a-c"\\é証]{1,12} {1,2}){0,20}`).Draw(t, "text")
		width := rapid.IntRange(24, 60).Draw(t, "width")
		got := Wrap("> ", text, 4, width)
		if strings.Join(strings.Fields(got), " ") != strings.Join(strings.Fields("> "+text), " ") {
			t.Fatalf("words were changed:\n%s", got)
		}
		for line := range strings.SplitSeq(got, "\n") {
			if uniseg.StringWidth(line) > width {
				t.Fatalf("%q is too wide", line)
			}
		}
	})
}
