package ui

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"

	"github.com/dustin/go-humanize"
)

// Listed is how many things of one kind a report or a message names before it counts the rest.
const Listed = 20

// JSONListsAll tells where to see the things that FirstFew leaves out of a report.
const JSONListsAll = "--json lists them all"

// FirstFew describes the first Listed things, one to a line. If there are more, a last line counts
// them, and ends with seeAll.
func FirstFew[T any](all []T, describe func(T) string, seeAll string) []string {
	return First(Listed, all, describe, seeAll)
}

// First is FirstFew for the first n things.
func First[T any](n int, all []T, describe func(T) string, seeAll string) (lines []string) {
	for _, each := range all[:min(len(all), n)] {
		lines = append(lines, describe(each))
	}
	if len(all) > n {
		lines = append(lines, fmt.Sprintf("and %d more; %s", len(all)-n, seeAll))
	}
	return lines
}

// Size formats a number of bytes for people.
func Size(bytes int64) string { return humanize.IBytes(uint64(bytes)) }

// Invocation returns a command line that runs this program again.
func Invocation(args ...string) string {
	line := "capsule"
	if self, err := os.Executable(); err == nil && strings.Contains(self, "go-build") && !strings.Contains(filepath.Base(self), ".test") {
		line = "go run ./cmd/capsule"
	}
	for _, arg := range args {
		line += " " + ShellQuote(arg)
	}
	return line
}

// secretLike matches secret keys as people paste them: marked as such, in hex,
// as 32 bytes of base64, or as the body of a PEM file, encoded once or twice.
var secretLike = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?i:AGE-SECRET-KEY-|(?-i:AGE-PLUGIN-)|PRIVATE KEY|(^|[=:\s])(0x)?[0-9a-f]{48,}\s*$)` +
		`|(^|=)\s*([\w+/-]{43}=|[\w+-]{43}|[A-Za-z0-9+/]{43})\s*$|b3BlbnNzaC1rZXk|MC4CAQAw|LS0tLS1CRUdJTi|[A-Za-z0-9+]{100}`)
})

// MayBeSecret reports whether arg looks like a secret key.
func MayBeSecret(arg string) bool { return secretLike().MatchString(arg) }

// QuoteArgument quotes what the user typed, unless it may be a secret key that was pasted in place
// of a file's name.
func QuoteArgument(arg string) string {
	if MayBeSecret(arg) {
		return "(a value that looks like a secret key, not shown)"
	}
	return strconv.Quote(arg)
}

// OrNull makes a zero value null in JSON.
func OrNull[T comparable](v T) *T {
	var zero T
	if v == zero {
		return nil
	}
	return &v
}
