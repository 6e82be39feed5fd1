package text

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
)

// ParseTime reads a time in any usual spelling that can mean only one moment,
// and returns it in UTC: RFC 3339 and the other forms of ISO 8601, what date,
// stat, git, OpenSSL and web servers print, and @SECONDS since 1970.
//
// It refuses a time with no zone, a zone that is only named by letters other
// than UTC or GMT, and a date such as 01/02/2026. It also refuses the zero
// Time, which callers take for no time at all.
func ParseTime(s string) (time.Time, error) {
	t, why := parseTime(s)
	if why == "" && (t.IsZero() || t.Year() < 1 || t.Year() > 9999) {
		why = "it is out of range"
	}
	if why == "" {
		return t, nil
	}
	message := Quote(s) + ` is not a time with a zone, like "2026-03-01T14:05:00Z"`
	if why == unknownSpelling {
		return time.Time{}, errors.New(message)
	}
	return time.Time{}, fmt.Errorf("%s: %s", message, why)
}

const unknownSpelling = "unknown spelling"

// timePatterns match the parts of a time that is in upper case and has single spaces.
type timePatterns struct {
	remark, weekday, clockAndZone, letterZone, numericDate *regexp.Regexp
}

var compiledTimePatterns = sync.OnceValue(func() timePatterns {
	const (
		clock = `(\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M)?|\d{4}(?:\d\d(?:[.,]\d+)?)?)`
		// In UTC+1, POSIX takes the sign one way and most people the other.
		// With minutes it is how browsers and Windows write an offset.
		offset = `[+-]\d\d(?::?\d\d)?|(?:UTC|GMT)[+-]\d\d:?\d\d`
	)
	return timePatterns{
		// What JavaScript, Java and Go add after an offset.
		remark:  regexp.MustCompile(`([+-]\d\d:?\d\d|\dZ)(?: \([^()]*\)|\[[^\[\]]*\]|(?: [A-Z]{3,5}| [+-]\d+)(?: M=[+-][\d.]+)?)$`),
		weekday: regexp.MustCompile(`^(MON|TUE|WED|THU|FRI|SAT|SUN)(?:DAY|SDAY|NESDAY|RSDAY|URDAY)?,? `),
		// The date, the clock, and the zone with a year before or after it.
		clockAndZone: regexp.MustCompile(`^(.+?),?[ T:_]` + clock + `( \d{4})? ?(Z|UTC|GMT|UT|` + offset + `)( \d{4})?$`),
		letterZone:   regexp.MustCompile(`:\d\d(?:[.,]\d+)?(?: [AP]M)? ([A-Z]{3,5})(?: \d{4})?$`),
		numericDate:  regexp.MustCompile(`^\d{1,2}[/.-]\d{1,2}[/.-]\d{2,4}\b`),
	}
})

var (
	dateLayouts = []string{
		"2006-01-02", "2006/01/02", "20060102", "2006:01:02",
		"2 Jan 2006", "2 January 2006", "2-Jan-2006", "2/Jan/2006",
		"Jan 2 2006", "January 2 2006", "Jan 2, 2006", "January 2, 2006",
	}
	// Package time accepts a fraction after the seconds of any layout.
	clockLayouts = []string{"15:04:05", "15:04", "3:04:05PM", "3:04PM", "150405", "1504"}
	zoneLayouts  = []string{"Z07:00", "Z0700", "Z07"}
)

// parseTime returns the time in UTC, or else why s is none.
func parseTime(s string) (_ time.Time, why string) {
	s = strings.ToUpper(Trim(s))
	if t, err := time.Parse(time.RFC3339, s); err == nil { // most are, and need no patterns
		return t.UTC(), ""
	}
	s = strings.Join(strings.Fields(strings.ReplaceAll(s, "\u2212", "-")), " ")
	if seconds, found := strings.CutPrefix(s, "@"); found {
		return parseEpoch(seconds)
	}
	if strings.HasPrefix(s, "[") && strings.HasSuffix(s, "]") { // as in a web server's log
		s = s[1 : len(s)-1]
	}
	p := compiledTimePatterns()
	s = p.remark.ReplaceAllString(s, "$1")
	var weekday string
	if match := p.weekday.FindStringSubmatch(s); match != nil {
		weekday, s = match[1], s[len(match[0]):]
	}
	t, ok := parseParts(p.clockAndZone.FindStringSubmatch(s))
	switch {
	case !ok:
		return time.Time{}, whyNoTime(s)
	case weekday != "" && !strings.EqualFold(weekday, t.Format("Mon")):
		return time.Time{}, "that date is a " + t.Weekday().String()
	}
	return t.UTC(), ""
}

// parseParts reads a match of clockAndZone, and keeps its zone.
func parseParts(match []string) (time.Time, bool) {
	if match == nil {
		return time.Time{}, false
	}
	date := match[1] + match[3] + match[5]
	clock := strings.ReplaceAll(match[2], " ", "")
	zone := strings.TrimLeft(match[4], "UTCGMZ")
	if zone == "" {
		zone = "Z"
	}
	layout := fitting(dateLayouts, date) + " " + fitting(clockLayouts, clock) + " " + fitting(zoneLayouts, zone)
	t, err := time.Parse(layout, date+" "+clock+" "+zone)
	return t, err == nil
}

// fitting returns the first layout that reads value, or "".
func fitting(layouts []string, value string) string {
	for _, layout := range layouts {
		if _, err := time.Parse(layout, value); err == nil {
			return layout
		}
	}
	return ""
}

// parseEpoch reads seconds since 1970, with or without a fraction.
func parseEpoch(s string) (_ time.Time, why string) {
	whole, fraction, _ := strings.Cut(s, ".")
	seconds, err := strconv.ParseUint(whole, 10, 63)
	if err != nil || strings.Trim(fraction, "0123456789") != "" {
		return time.Time{}, unknownSpelling
	}
	if seconds >= 1e11 {
		return time.Time{}, "the number after @ must count seconds, not milliseconds or less"
	}
	nanoseconds, _ := strconv.Atoi((fraction + "000000000")[:9])
	return time.Unix(int64(seconds), int64(nanoseconds)).UTC(), ""
}

func whyNoTime(s string) string {
	p := compiledTimePatterns()
	if p.numericDate.MatchString(s) {
		return "the order of day and month is not clear, so put the year first"
	}
	if match := p.letterZone.FindStringSubmatch(s); match != nil && match[1] != "UTC" && match[1] != "GMT" {
		return "letters such as " + match[1] + " can stand for several zones, so write an offset such as +01:00"
	}
	if len(s) >= 9 && strings.Trim(s, "0123456789.") == "" {
		return "write seconds since 1970 as @SECONDS"
	}
	return unknownSpelling
}
