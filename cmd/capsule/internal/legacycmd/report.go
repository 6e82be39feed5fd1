package legacycmd

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"

	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/sigil"
)

// A place is where an envelope was found.
type place struct {
	file string
	path string // within the file, if that is a capsule
	line int    // if the file is JSON Lines
}

func (p place) String() string {
	s := text.Name(p.file)
	if p.path != "" {
		s += ": " + text.Name(p.path)
	}
	if p.line > 0 {
		s += fmt.Sprintf(": line %d", p.line)
	}
	return s
}

// A finding is the result for one envelope, with what the report says about it.
type finding struct {
	place
	result    *legacy.Result // nil if the check could not be made
	err       error          // kept the check from being made
	signed    signedFacts    // nil unless the outcome is valid
	verdict   string         // of a valid SIGIL envelope
	unchecked []string       // what this run did not check, beyond what the format never covers
	hint      string
	capsule   *report.Outcome // set if the report is of the capsule that holds the envelopes
}

// signedFacts are what a valid envelope says, for JSON and for people.
type signedFacts interface{ print(*ui.Console) }

func newFinding(at place, result *legacy.Result, err error) finding {
	if result == nil {
		return finding{place: at, err: err}
	}
	return finding{place: at, result: result}
}

func (r finding) exitCode() ui.ExitCode {
	switch {
	case r.err != nil:
		return ui.ExitError
	case r.result != nil && r.result.Outcome != legacy.Valid:
		return ui.ExitRejected
	}
	return ui.ExitOK
}

// denies reports whether the envelope is valid, and says that a call was blocked.
func (r finding) denies() bool { return r.verdict == string(sigil.Blocked) }

func (r finding) tone() ui.Tone {
	switch {
	case r.exitCode() != ui.ExitOK:
		return ui.Bad
	case r.denies(), len(r.result.Warnings) > 0:
		return ui.Caution
	}
	return ui.Good
}

func (r finding) uncovered() []string {
	return append(r.result.Format.Uncovered(), r.unchecked...)
}

// findingJSON is the line that --json prints. Members that are not known are null.
type findingJSON struct {
	File       string               `json:"file"`
	Path       *string              `json:"path"`
	Line       *int                 `json:"line"`
	OK         bool                 `json:"ok"`
	Format     *legacy.Format       `json:"format"`
	Outcome    *legacy.Outcome      `json:"outcome"`
	Reason     *legacy.Reason       `json:"reason"`
	Warnings   []legacy.WarningCode `json:"warnings"`
	Message    *string              `json:"message"`
	Notes      []string             `json:"notes"`
	Verdict    *string              `json:"verdict"`
	Signed     signedFacts          `json:"signed"`
	NotCovered []string             `json:"not_covered"`
	Error      *string              `json:"error"`
}

func (r finding) json() findingJSON {
	j := findingJSON{File: r.file, Path: ui.OrNull(r.path), Line: ui.OrNull(r.line), OK: r.exitCode() == ui.ExitOK}
	if r.result == nil {
		j.Error = new(r.err.Error())
		return j
	}
	j.Format, j.Outcome, j.Reason, j.Message = ui.OrNull(r.result.Format), &r.result.Outcome, ui.OrNull(r.result.Reason), ui.OrNull(r.result.Message)
	j.Verdict, j.Signed, j.NotCovered = ui.OrNull(r.verdict), r.signed, r.uncovered()
	for _, w := range r.result.Warnings {
		j.Warnings, j.Notes = append(j.Warnings, w.Code), append(j.Notes, w.Message)
	}
	return j
}

// printFinding leaves out what is not covered if the report before has just said it.
func printFinding(c *ui.Console, r, before finding) {
	head := strings.ToUpper(string(r.result.Outcome))
	if name := formatNames[r.result.Format]; name != "" {
		head += " (" + name + ")"
	}
	if r.denies() {
		head += ", and a denial: the call was blocked"
	}
	c.Verdict(r.String(), head, r.tone())
	if r.result.Reason != "" {
		c.Section("Problem", fmt.Sprintf("%s [%s]", r.result.Message, r.result.Reason))
	} else if r.result.Message != "" {
		c.Section("Problem", r.result.Message)
	}
	if r.signed != nil {
		r.signed.print(c)
	}
	var warnings []string
	for _, w := range r.result.Warnings {
		warnings = append(warnings, fmt.Sprintf("%s [%s]", w.Message, w.Code))
	}
	c.Section("Warnings", warnings...)
	if r.line == 0 || before.line == 0 || before.file != r.file || before.path != r.path {
		c.Section("Not covered", r.uncovered()...)
	}
}

// word shows text that a signer chose. Unless it is one plain word it is quoted, so that it cannot
// be mistaken for part of the report.
func word(s string) string {
	if len(s) <= 200 && plainWord.MatchString(s) {
		return s
	}
	return text.Quote(s)
}

var plainWord = regexp.MustCompile(`^[\w./:=@%+-]+$`)

func words(all []string) string {
	shown := ui.FirstFew(all, word, ui.JSONListsAll)
	return cmp.Or(strings.Join(shown, ", "), "(none)")
}
