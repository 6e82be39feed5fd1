// Package problem carries the reason for a refusal from the package that finds
// it to the verification report, as a stable code beside the message.
package problem

import (
	"errors"
	"fmt"

	"example.com/capsule/internal/text"
)

// An Error is a fault in a capsule's bytes, as opposed to a failure to read them.
type Error struct {
	Code    string // listed in docs/verification.md
	Path    string // the entry concerned, if any
	Message string
	// Unsupported is the verdict's reason when the input may be sound but is
	// beyond this verifier. It is empty when the input is invalid.
	Unsupported string
}

// New returns an Error with a formatted message.
func New(code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// At names the entry that e concerns.
func (e *Error) At(path string) *Error {
	e.Path = path
	return e
}

// AsUnsupported marks e as unsupported, for the given reason, instead of invalid.
func (e *Error) AsUnsupported(reason string) *Error {
	e.Unsupported = reason
	return e
}

func (e *Error) Error() string {
	if e.Path == "" {
		return e.Message
	}
	return text.Quote(e.Path) + ": " + e.Message
}

// Code returns the code of the Error in err's tree, or "".
func Code(err error) string {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Code
	}
	return ""
}
