package text

import (
	"fmt"
	"strings"
	"time"
)

// ParseTime reads a time in RFC 3339, or as date(1), Python and databases spell
// it: with a space for the T, or an offset without a colon or minutes. A time
// with no zone is refused, as is one that could pass for the zero Time.
func ParseTime(s string) (time.Time, error) {
	normal := strings.Replace(strings.ToUpper(Trim(s)), " ", "T", 1)
	for _, zone := range []string{"Z07:00", "Z0700", "Z07"} {
		if t, err := time.Parse("2006-01-02T15:04:05"+zone, normal); err == nil && !t.IsZero() {
			return t.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf(`%s is not a time with a zone, like "2026-03-01T14:05:00Z"`, Quote(s))
}
