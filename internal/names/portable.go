package names

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// WindowsFault says why Windows cannot give a file this name, which is one
// element of a path, or returns "".
func WindowsFault(name string) string {
	stem, _, _ := strings.Cut(name, ".")
	switch {
	case !utf8.ValidString(name):
		return "is not UTF-8"
	case strings.ContainsFunc(name, forbidden):
		return `holds a control character or one of < > : " \ | ? *`
	case strings.HasSuffix(name, ".") || strings.HasSuffix(name, " "):
		return "ends in a dot or a space"
	case isDevice(strings.TrimRight(stem, " ")):
		return "is reserved for a device"
	}
	return ""
}

func forbidden(r rune) bool {
	switch r {
	case '<', '>', ':', '"', '\\', '|', '?', '*':
		return true
	}
	return r < ' '
}

func isDevice(stem string) bool {
	if len(stem) < 3 || len(stem) > len("conout$") {
		return false
	}
	switch stem = strings.ToLower(stem); stem {
	case "con", "prn", "aux", "nul", "conin$", "conout$":
		return true
	}
	digit, size := utf8.DecodeRuneInString(stem[min(3, len(stem)):])
	return (strings.HasPrefix(stem, "com") || strings.HasPrefix(stem, "lpt")) &&
		len(stem) == 3+size && strings.ContainsRune("123456789¹²³", digit)
}

// Normal returns one spelling for names that differ only in how accents are composed.
func Normal(name string) string { return norm.NFC.String(name) }

// Fold returns one spelling for names that macOS or Windows may take as the same.
func Fold(name string) string {
	for i := range len(name) {
		if name[i] >= utf8.RuneSelf {
			return Normal(cases.Fold().String(Normal(name)))
		}
	}
	return strings.ToLower(name)
}

// Parent returns the folder of a slash-separated name, or "" at the top, and the last element.
func Parent(name string) (parent, base string) {
	i := strings.LastIndexByte(name, '/')
	return name[:max(i, 0)], name[i+1:]
}
