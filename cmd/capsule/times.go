package main

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"

	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
	"example.com/capsule/seal/timestamp"
)

var (
	tsaOption        = option{name: "tsa", value: "URL", usage: "get a time stamp from this RFC 3161 authority"}
	tsaTimeoutOption = option{name: "tsa-timeout", value: "DURATION", usage: "how long to wait for each time stamp (default: " + timestamp.DefaultTimeout.String() + ")"}
)

// moment returns the time that a flag gives, or zero.
func (s *session) moment(flag string) (time.Time, error) {
	if !s.flags.IsSet(flag) {
		return time.Time{}, nil
	}
	at, err := text.ParseTime(s.flags.String(flag))
	if err != nil {
		return at, fmt.Errorf("--%s: %w", flag, err)
	}
	return at, nil
}

// durationFlag reads a flag such as "--wait 90s".
func (s *session) durationFlag(name string, fallback, least time.Duration) (time.Duration, error) {
	arg := s.flags.String(name)
	if arg == "" {
		return fallback, nil
	}
	d, err := time.ParseDuration(arg)
	if err != nil || d < least {
		return 0, fmt.Errorf("--%s is a duration such as 90s or 5m, of at least %v, not %s", name, least, quoteArgument(arg))
	}
	return d, nil
}

// sourceDate returns the time that replaces the clock, or zero.
func sourceDate() (time.Time, error) {
	epoch := text.Trim(os.Getenv("SOURCE_DATE_EPOCH"))
	if epoch == "" {
		return time.Time{}, nil
	}
	seconds, err := strconv.ParseUint(epoch, 10, 40)
	if err != nil {
		return time.Time{}, fmt.Errorf("$SOURCE_DATE_EPOCH is %q, not a number of seconds since 1970", epoch)
	}
	return time.Unix(int64(seconds), 0), nil
}

// authority returns the one that --tsa names, or nil: there is no default.
func (s *session) authority() (seal.Stamper, error) {
	if !s.flags.IsSet(tsaOption.name) {
		if s.flags.IsSet(tsaTimeoutOption.name) {
			return nil, errors.New("--tsa-timeout needs --tsa")
		}
		return nil, nil
	}
	authority, err := timestamp.NewAuthority(text.Trim(s.flags.String(tsaOption.name)))
	if err != nil {
		return nil, fmt.Errorf("--tsa: %w", err)
	}
	if authority.Timeout, err = s.durationFlag(tsaTimeoutOption.name, timestamp.DefaultTimeout, time.Millisecond); err != nil {
		return nil, err
	}
	return authority, nil
}

// unstamped reports a capsule that is written, but lacks a time stamp that was asked for.
func unstamped(output string, err error) error {
	return withHint(fmt.Errorf("%q is written and signed, but a time stamp is missing: %w", output, err), "add it with: %s --tsa URL", invocation("stamp", output))
}
