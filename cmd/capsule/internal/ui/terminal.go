package ui

import (
	"io"
	"os"

	"golang.org/x/term"
)

// IsTerminal reports whether w is a terminal.
func IsTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// UsualWidth is assumed of a terminal that does not tell its width.
const UsualWidth = 80

// Width returns the number of columns of the terminal w. For anything else it returns zero: what
// goes to a file or a pipe is not wrapped, so that each message stays one line for grep and for logs.
func Width(w io.Writer) int {
	if !IsTerminal(w) {
		return 0
	}
	columns, _, err := term.GetSize(int(w.(*os.File).Fd()))
	if err != nil || columns <= 0 {
		return UsualWidth
	}
	return columns
}

// A Tone is how a verdict should strike the reader.
type Tone string

// The tones, as the parameters of the terminal's escape sequence for bold colour.
const (
	Good    Tone = "1;32" // green
	Caution Tone = "1;33" // yellow
	Bad     Tone = "1;31" // red
)

// takesColor reports whether w is a terminal that shows colour, to a user who has not declined it.
// See https://no-color.org.
func takesColor(w io.Writer) bool {
	return os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb" && IsTerminal(w) && enableEscapes(w.(*os.File))
}
