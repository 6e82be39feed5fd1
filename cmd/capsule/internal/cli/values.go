package cli

import (
	"fmt"
	"os"
	"strconv"
	"time"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
)

// ParseTime reads the value of a flag that gives a time. If that is empty, so is the time.
func ParseTime(flag, value string) (time.Time, error) {
	if value == "" {
		return time.Time{}, nil
	}
	at, err := text.ParseTime(value)
	if err != nil {
		return at, fmt.Errorf("--%s: %w", flag, err)
	}
	return at, nil
}

// ParseDuration reads the value of a flag such as "--wait 90s". If that is empty, it returns fallback.
func ParseDuration(flag, value string, fallback, least time.Duration) (time.Duration, error) {
	if value == "" {
		return fallback, nil
	}
	d, err := time.ParseDuration(value)
	if err != nil || d < least {
		return 0, fmt.Errorf("--%s is a duration such as 90s or 5m, of at least %v, not %s", flag, least, ui.QuoteArgument(value))
	}
	return d, nil
}

// SourceDate returns the time that $SOURCE_DATE_EPOCH puts in place of the clock, or zero.
func SourceDate() (time.Time, error) {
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
