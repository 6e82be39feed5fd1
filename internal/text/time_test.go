package text

import (
	"strings"
	"testing"
	"time"
)

func TestParseTimeReadsEveryUnambiguousSpelling(t *testing.T) {
	for want, spellings := range map[string][]string{
		"2026-03-01T05:41:02Z": {
			"2026-03-01T05:41:02Z", " 2026-03-01t05:41:02z\n", "2026-03-01T06:41:02+01:00", "2026-03-01T06:41:02+0100",
			"2026-03-01 06:41:02+01", "2026-03-01 06:41:02 +01:00", "2026-03-01 05:41:02 UTC", "2026-03-01 05:41:02 Z",
			"2026-03-01T00:41:02\u221205:00", "2026-03-01 11:11:02 +0530", "2026-02-28 21:41:02 -0800", "2026/03/01 06:41:02 +0100",
			"20260301T054102Z", "20260301T064102+0100", "2026-03-01 06:41:02 UTC+01:00", "2026:03:01 06:41:02+01:00",
			"@1772343662",
			"Sun Mar  1 05:41:02 UTC 2026",    // date
			"Sun Mar  1 05:41:02 AM UTC 2026", // date, in the United States
			"Sun 01 Mar 2026 05:41:02 AM UTC", // the same, with an older glibc
			"Sun  1 Mar 05:41:02 GMT 2026",    // date, in Britain
			"Sun Mar  1 08:41:02 +03 2026",    // date, in a zone without letters
			"Sun, 01 Mar 2026 06:41:02 +0100", // date -R
			"Sun, 1 Mar 2026 06:41:02 +0100 (CET)",
			"Sun, 01 Mar 2026 05:41:02 GMT", // HTTP
			"Sun Mar 1 06:41:02 2026 +0100", // git log
			"Mar  1 05:41:02 2026 GMT",      // OpenSSL
			"Sun 2026-03-01 05:41:02 UTC",   // systemd
			"[01/Mar/2026:06:41:02 +0100]",  // web servers
			"2026-03-01 06:41:02 +0100 CET", // Go
			"2026-03-01 08:41:02 +0300 +03", // Go, in a zone without letters
			"2026-03-01T06:41:02+01:00[Europe/Paris]",
			"Sun Mar 01 2026 06:41:02 GMT+0100 (Central European Standard Time)",
			"Saturday, February 28, 2026 9:41:02\u202fPM -08:00",
		},
		"2026-03-01T05:41:00Z": {"2026-03-01T05:41Z", "2026-03-01 06:41 +0100", "20260301T0541Z"},
		"2026-03-01T05:41:02.123456789Z": {
			"2026-03-01 06:41:02.123456789 +0100", // stat
			"2026-03-01T06:41:02,123456789+01:00", // date -Ins
			"2026-03-01 06:41:02.123456789 +0100 CET m=+0.000012",
			"@1772343662.123456789",
		},
	} {
		for _, spelling := range spellings {
			got, err := ParseTime(spelling)
			if err != nil || got.Format(time.RFC3339Nano) != want {
				t.Errorf("%q: got %v, %v", spelling, got, err)
			}
		}
	}
}

func TestParseTimeDoesNotGuess(t *testing.T) {
	const plain = `"2026-03-01T14:05:00Z"`
	for spelling, ending := range map[string]string{
		"":                              plain,
		"2026-03-01":                    plain,
		"2026-03-01 06:41:02":           plain,
		"2026-03-01 06:41:02 UTC+1":     plain,
		"2026-02-30 06:41:02 +0100":     plain,
		"2026-03-01 06:41:02 +0100 x":   plain,
		"1 Mar 26 06:41:02 +0100":       plain,
		"Mar 1 06:41:02 UTC":            plain,
		"2026-03-01 13:41:02 PM UTC":    plain,
		"@-5":                           plain,
		"01/03/2026 06:41:02 +0100":     "put the year first",
		"Sun Mar  1 06:41:02 CST 2026":  "such as +01:00",
		"2026-03-01 06:41:02 IST":       "such as +01:00",
		"Mon, 01 Mar 2026 05:41:02 GMT": "that date is a Sunday",
		"1772343662":                    "@SECONDS",
		"@1772343662000":                "not milliseconds or less",
		"0001-01-01T00:00:00Z":          "out of range",
		"9999-12-31T23:59:59-01:00":     "out of range",
	} {
		got, err := ParseTime(spelling)
		if err == nil || !strings.HasSuffix(err.Error(), ending) {
			t.Errorf("%q: got %v, %v", spelling, got, err)
		}
	}
}
