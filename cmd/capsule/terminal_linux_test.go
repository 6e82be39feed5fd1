package main

import (
	"io"
	"strings"
	"testing"

	"github.com/rivo/uniseg"

	"example.com/capsule/cmd/capsule/internal/ui"
)

// onTerminal runs a script in a pseudo-terminal of 80 columns, and returns all that it showed.
func (sh *shell) onTerminal(code ui.ExitCode, script string) string {
	sh.Helper()
	shown := sh.run(code, "script -qec "+ui.ShellQuote("stty cols 80 rows 24; "+script)+" /dev/null").stdout
	return strings.ReplaceAll(shown, "\r\n", "\n")
}

func wantNarrow(t *testing.T, what, shown string) {
	t.Helper()
	for line := range strings.SplitSeq(shown, "\n") {
		line = line[strings.LastIndex(line, "\r")+1:] // what is left after any progress bar
		if width := uniseg.StringWidth(line); width > 80 {
			t.Errorf("%s: a line has %d columns: %s", what, width, line)
		}
	}
}

func TestHelpFits80Columns(t *testing.T) {
	for _, c := range allCommands() {
		var help strings.Builder
		if code := run(append(strings.Fields(c.Title()), "--help"), nil, &help, &help); code != 0 {
			t.Errorf("%s --help: exit %d", c.Title(), code)
		}
		wantNarrow(t, c.Title(), help.String())
	}
}

func TestSuggestions(t *testing.T) {
	for typed, want := range map[string]string{
		"list": `"capsule ls"`, "pack": `"capsule seal"`, "decrypt": `"capsule extract"`, "vreify": `"capsule verify"`,
		"sie": `"capsule legacy sie"`, "legacy per check": `"capsule legacy per verify"`, "a.capsule": "capsule verify FILE",
		"seal --encrypt": "--recipient self", "seal --recipients": "--recipient?", "verify --key": "--signer KEY",
		"frobnicate": `"capsule --help"`, "seal --frobnicate": `"capsule seal --help"`, "key --encrypt": `"capsule key --help"`,
	} {
		var stderr strings.Builder
		code := run(strings.Fields("capsule "+typed), nil, io.Discard, &stderr)
		if _, hint, _ := strings.Cut(stderr.String(), "hint: "); code != int(exitError) || !strings.Contains(hint, want) {
			t.Errorf("%s: exit %d, and no %s in:\n%s", typed, code, want, &stderr)
		}
	}
}
