// Package conclude builds the three values that every format's Verify returns: what was signed, a
// Result and an error.
package conclude

import (
	"errors"
	"fmt"

	"example.com/capsule/internal/problem"
	"example.com/capsule/legacy"
)

// A finding ends a check with an outcome other than valid.
type finding struct {
	outcome legacy.Outcome
	reason  legacy.Reason
	message string
}

func (f *finding) Error() string { return f.message }

// Invalid is the finding that a check failed.
func Invalid(reason legacy.Reason, format string, args ...any) error {
	return &finding{legacy.Invalid, reason, fmt.Sprintf(format, args...)}
}

// Untrusted is the finding that nothing vouches for the signer.
func Untrusted(reason legacy.Reason, format string, args ...any) error {
	return &finding{legacy.Untrusted, reason, fmt.Sprintf(format, args...)}
}

// NoSignature is the finding that there is no signature to check.
func NoSignature(outcome legacy.Outcome, message string) error { return &finding{outcome, "", message} }

// CannotCheck marks err as a failure to make the check, whatever it wraps.
func CannotCheck(err error) error { return cannotCheck{err} }

type cannotCheck struct{ error }

func (c cannotCheck) Unwrap() error { return c.error }

// Warn adds a warning to the Result that Run will return.
type Warn func(code legacy.WarningCode, format string, args ...any)

// Run calls check. If that returns a finding or an error of package form, the Result describes it.
// After any other error, or one marked with CannotCheck, the Result is nil.
func Run[T any](format legacy.Format, check func(Warn) (*T, error)) (*T, *legacy.Result, error) {
	r := &legacy.Result{Format: format, Outcome: legacy.Valid}
	signed, err := check(func(code legacy.WarningCode, format string, args ...any) {
		r.Warnings = append(r.Warnings, legacy.Warning{Code: code, Message: fmt.Sprintf(format, args...)})
	})
	if err == nil {
		return signed, r, nil
	}
	f, found := errors.AsType[*finding](err)
	switch code := problem.Code(err); {
	case errors.As(err, new(cannotCheck)), !found && code == "":
		return nil, nil, err
	case found:
		r.Outcome, r.Reason = f.outcome, f.reason
	default:
		r.Outcome, r.Reason = legacy.Invalid, legacy.Reason(code)
	}
	r.Message = err.Error()
	return nil, r, fmt.Errorf("%s: %s: %w", format, r.Outcome, err)
}

// ReasonOf returns the reason of a finding, or "" for any other error.
func ReasonOf(err error) legacy.Reason {
	if f, ok := errors.AsType[*finding](err); ok {
		return f.reason
	}
	return ""
}
