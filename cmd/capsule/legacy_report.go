package main

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"

	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/sigil"
)

// A place is where an envelope was found.
type place struct {
	file string
	path string // inside the capsule that file is
	line int    // of JSON Lines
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

// A legacyReport is what is told of one envelope.
type legacyReport struct {
	place
	result    *legacy.Result // nil if there was trouble
	trouble   error          // kept the check from being made
	signed    signedFacts    // nil unless the outcome is valid
	verdict   string         // of a valid SIGIL envelope
	unchecked []string       // what this run left open, beyond what the format always does
	hint      string
	capsule   *outcome // set if the report is of the capsule that holds the envelopes
}

// signedFacts are what a valid envelope says, for JSON and for people.
type signedFacts interface{ print(*console) }

func newLegacyReport(at place, result *legacy.Result, err error) legacyReport {
	if result == nil {
		return legacyReport{place: at, trouble: err}
	}
	return legacyReport{place: at, result: result}
}

func (r legacyReport) exitCode() exitCode {
	switch {
	case r.trouble != nil:
		return exitTrouble
	case r.result != nil && r.result.Outcome != legacy.Valid:
		return exitRejected
	}
	return exitOK
}

// denies reports whether the envelope is valid, and says that a call was blocked.
func (r legacyReport) denies() bool { return r.verdict == string(sigil.Blocked) }

func (r legacyReport) uncovered() []string {
	return append(r.result.Format.Uncovered(), r.unchecked...)
}

// legacyJSON is the line that --json prints. Members that are not known are null.
type legacyJSON struct {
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

func (r legacyReport) json() legacyJSON {
	j := legacyJSON{File: r.file, Path: orNull(r.path), Line: orNull(r.line), OK: r.exitCode() == exitOK}
	if r.result == nil {
		j.Error = new(r.trouble.Error())
		return j
	}
	j.Format, j.Outcome, j.Reason, j.Message = orNull(r.result.Format), &r.result.Outcome, orNull(r.result.Reason), orNull(r.result.Message)
	j.Verdict, j.Signed, j.NotCovered = orNull(r.verdict), r.signed, r.uncovered()
	for _, w := range r.result.Warnings {
		j.Warnings, j.Notes = append(j.Warnings, w.Code), append(j.Notes, w.Message)
	}
	return j
}

// printLegacyReport leaves out what is not covered if the report before has just said it.
func (c *console) printLegacyReport(r legacyReport, before legacyReport) {
	head := strings.ToUpper(string(r.result.Outcome))
	if name := formatNames[r.result.Format]; name != "" {
		head += " (" + name + ")"
	}
	if r.denies() {
		head += ", and a denial: the call was blocked"
	}
	c.printf("%s: %s\n", r.place, head)
	if r.result.Reason != "" {
		c.section("Problem", fmt.Sprintf("%s [%s]", r.result.Message, r.result.Reason))
	} else if r.result.Message != "" {
		c.section("Problem", r.result.Message)
	}
	if r.signed != nil {
		r.signed.print(c)
	}
	var warnings []string
	for _, w := range r.result.Warnings {
		warnings = append(warnings, fmt.Sprintf("%s [%s]", w.Message, w.Code))
	}
	c.section("Warnings", warnings...)
	if r.line == 0 || before.line == 0 || before.file != r.file || before.path != r.path {
		c.section("Not covered", r.uncovered()...)
	}
}

// word shows a signer's own text. Quoted unless it is one plain word, it cannot pass for ours.
func word(s string) string {
	if len(s) <= 200 && plainWord.MatchString(s) {
		return s
	}
	return text.Quote(s)
}

var plainWord = regexp.MustCompile(`^[\w./:=@%+-]+$`)

func words(all []string) string {
	shown := firstFew(all, word)
	return cmp.Or(strings.Join(shown, ", "), "(none)")
}
