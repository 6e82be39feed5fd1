// Package ui is what the user sees of any command: results on standard output, messages and
// progress on standard error, hints, and exit codes.
package ui

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/internal/text"
)

// A Console keeps results on standard output and messages on standard error.
type Console struct {
	// Out buffers the results. It keeps its first error, which Flush reports.
	Out *bufio.Writer
	// Stdout and Stderr are the streams themselves.
	Stdout, Stderr io.Writer
	// Quiet hides notes and progress.
	Quiet bool
	// Verbose adds the technical details to reports.
	Verbose bool

	width int // of Stdout, or zero if results are not wrapped

	mu   sync.Mutex // held while drawing a bar, printing a message or prompting
	bars progressBars
}

// NewConsole returns a Console on the two streams.
func NewConsole(stdout, stderr io.Writer) *Console {
	return &Console{Out: bufio.NewWriterSize(stdout, 64<<10), Stdout: stdout, Stderr: stderr, width: Width(stdout)}
}

// Printf writes a result. Outside text must have been through package text.
func (c *Console) Printf(format string, args ...any) { _, _ = fmt.Fprintf(c.Out, format, args...) }

// PrintJSON writes v as one line.
func (c *Console) PrintJSON(v any) error {
	// Bytes that are not UTF-8 can be in messages and in paths given by the
	// user. Names from a capsule have a member of their own for that case.
	line, err := json.Marshal(v, jsontext.AllowInvalidUTF8(true))
	if err == nil {
		c.Printf("%s\n", text.SafeJSON(line))
	}
	return err
}

// Flush writes the buffered results to standard output.
func (c *Console) Flush() error {
	defer c.TakeScreen()()
	return c.Out.Flush()
}

// ConfirmPrinted is Flush for a command whose work is already done. If the result cannot be
// printed, it warns with the given message, so that the user does not repeat the work.
func (c *Console) ConfirmPrinted(format string, args ...any) error {
	if c.Flush() != nil {
		c.Warn(format, args...)
		return ExitError
	}
	return nil
}

// TakeScreen erases any progress bar, and keeps others from writing to the terminal until release
// is called.
func (c *Console) TakeScreen() (release func()) {
	c.mu.Lock()
	c.bars.erase()
	return c.mu.Unlock
}

// Warn writes a message that --quiet does not hide. Control characters in it are escaped.
func (c *Console) Warn(format string, args ...any) {
	defer c.TakeScreen()()
	_ = c.Out.Flush() // keeps the two streams in order; an error is reported at the end
	message := strings.ReplaceAll(fmt.Sprintf(format, args...), "\n", "; ")
	_, _ = fmt.Fprintln(c.Stderr, Wrap("capsule: ", text.Safe(message), 2, Width(c.Stderr)))
}

// Note writes a message that --quiet hides.
func (c *Console) Note(format string, args ...any) {
	if !c.Quiet {
		c.Warn(format, args...)
	}
}

// NoteWait explains a long wait for a file's lock, until done is called.
func (c *Console) NoteWait(path string) (done func()) {
	return c.NoteIfSlow("still waiting for %q, which another process may have locked", path)
}

// NoteIfSlow prints a note unless done is called within a few seconds.
func (c *Console) NoteIfSlow(format string, args ...any) (done func()) {
	noted := make(chan struct{})
	timer := time.AfterFunc(3*time.Second, func() {
		defer close(noted)
		c.Note(format, args...)
	})
	return func() {
		if !timer.Stop() {
			<-noted
		}
	}
}

// WarnEach prints each line as a warning.
func (c *Console) WarnEach(lines []string) {
	for _, line := range lines {
		c.Warn("%s", line)
	}
}

// GiveUpStdout sends all further results to standard error, because standard output is about to
// carry a capsule. It returns standard output.
func (c *Console) GiveUpStdout() (io.Writer, error) {
	defer c.TakeScreen()()
	stdout := c.Stdout
	if err := c.Out.Flush(); err != nil {
		return nil, err
	}
	c.Stdout, c.width = c.Stderr, Width(c.Stderr)
	c.Out.Reset(c.Stderr)
	return stdout, nil
}
