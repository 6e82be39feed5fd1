package glob

import "testing"

func TestMatch(t *testing.T) {
	for _, c := range []struct {
		pattern, name string
		want          bool
	}{
		{"*.log", "a.log", true},
		{"*.log", "old/a.log", false},
		{"**/*.log", "old/2024/a.log", true},
		{"a.log*{,.gz}", "a.log", true},
		{`a\*`, "a*", true},
		{`a\*`, "ab", false},
	} {
		if !Valid(c.pattern) || Match(c.pattern, c.name) != c.want {
			t.Errorf("%s against %s: want %v", c.pattern, c.name, c.want)
		}
	}
	if Valid("[a") {
		t.Error("an open bracket was accepted")
	}
}
