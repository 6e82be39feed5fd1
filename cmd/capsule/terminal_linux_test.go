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

func TestReportsFitTheTerminal(t *testing.T) {
	sh := newShell(t, "script")
	shown := sh.onTerminal(exitOK, `export NO_COLOR=1; capsule seal ev -r notary.key.pub --await approver=notary.key.pub
		capsule verify ev.capsule; capsule sign ev.capsule --role approver -k notary.key
		capsule protect ev.capsule; capsule repair ev.capsule -o fixed; capsule diff ev.capsule ev -i notary.key
		capsule ls ev.capsule; capsule inspect ev.capsule -v -i notary.key`)
	wantNarrow(t, "a session", shown)
	_, lab := keyOf("lab")
	for _, whole := range []string{*lab.SSH, lab.Ed25519.String(), "capsule sign ev.capsule --role approver"} {
		if !strings.Contains(shown, whole) {
			t.Errorf("%q cannot be copied from:\n%s", whole, shown)
		}
	}
}

func TestVerdictIsColouredOnlyOnATerminal(t *testing.T) {
	sh := newShell(t, "script")
	sh.ok("capsule seal ev")
	for script, want := range map[string]string{
		"capsule verify ev.capsule --signer lab.key.pub":       "\x1b[1;32m VALID (L2)\x1b[0m\n",
		"NO_COLOR= capsule verify ev.capsule":                  "\x1b[1;33m VALID (L2)\x1b[0m\n",
		"capsule verify lab.key.pub || true":                   "\x1b[1;31m INVALID\x1b[0m\n",
		"NO_COLOR=1 capsule verify ev.capsule":                 "ev.capsule: VALID (L2)\n",
		"TERM=dumb capsule verify ev.capsule":                  "ev.capsule: VALID (L2)\n",
		"capsule verify ev.capsule --signer lab.key.pub | cat": "ev.capsule: VALID (L2)\n",
	} {
		if shown := sh.onTerminal(exitOK, script); !strings.Contains(shown, want) {
			t.Errorf("%s: no %q in %q", script, want, shown)
		}
	}
}

func TestKeysAreNamedAsGiven(t *testing.T) {
	sh := newShell(t)
	_, notary := keyOf("notary")
	sh.ok("capsule seal ev; capsule seal skill --await approver=notary.key.pub", "it verifies once notary.key.pub has run")
	verify := "capsule verify ev.capsule --signer lab.key.pub --signer "
	sh.prints(verify+"notary.key.pub || true", "notary.key.pub has not signed", "originator, with the key lab.key.pub")
	sh.prints(verify+`"$(cat notary.key.pub)" || true`, *notary.SSH+" has not signed")
	sh.prints(verify+"notary.key.pub --json || true", "key "+notary.Ed25519.String()+" has not signed")
	sh.harmless(exitRejected, "capsule extract ev.capsule out --signer notary.key.pub", "notary.key.pub has not signed")
	sh.run(exitError, "capsule sign ev.capsule -q --role originator -k lab.key", "lab.key has already signed")
}

func TestReportIsNotPassedOffAsAnotherFormat(t *testing.T) {
	sh := newShell(t)
	sh.ok("capsule seal ev")
	sh.harmless(exitError, "capsule verify ev.capsule --report x.PDF", "an HTML page", `"x.html"`)
	sh.ok("capsule verify ev.capsule -q --report x.txt; grep -q DOCTYPE x.txt", "an HTML page")
}
