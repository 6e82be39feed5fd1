package ui

import (
	"errors"
	"fmt"
	"os"
)

// An ExitCode is the program's exit status. As an error, it stands for a failure that has already
// been reported, so nothing more is printed for it.
type ExitCode int

// The exit codes, which docs/commands.md promises to scripts.
const (
	ExitOK          ExitCode = 0
	ExitRejected    ExitCode = 1 // invalid, unsupported, not for this key, or policy unmet
	ExitError       ExitCode = 2 // usage, I/O, or an unusable key
	ExitIncomplete  ExitCode = 3 // sealed with omissions, or salvaged from a damaged capsule
	ExitInterrupted ExitCode = 130
)

func (c ExitCode) Error() string { return fmt.Sprintf("exit status %d", int(c)) }

// OrNil returns c as an error, or nil for success.
func (c ExitCode) OrNil() error {
	if c == ExitOK {
		return nil
	}
	return c
}

// A HintError is an error together with what the user can do about it.
type HintError struct {
	Err  error
	Hint string
}

func (h *HintError) Error() string { return h.Err.Error() }
func (h *HintError) Unwrap() error { return h.Err }

// WithHint adds a next step to err. It is printed on a line of its own.
func WithHint(err error, format string, args ...any) error {
	return &HintError{Err: err, Hint: fmt.Sprintf(format, args...)}
}

// Cause drops the operation and the path from err, for messages that name the file themselves.
func Cause(err error) error {
	if e, ok := errors.AsType[*os.PathError](err); ok {
		return e.Err
	}
	return err
}
