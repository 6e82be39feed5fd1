package ui

import (
	"regexp"
	"strings"
	"sync"

	"github.com/rivo/uniseg"
)

// longestWrapped bounds the work that text from a capsule can cause. The terminal folds the rest.
const longestWrapped = 8 << 10

// Wrap breaks text between words, into lines of at most width columns. The first line starts with
// prefix, and the others with indent spaces. A width of zero leaves the text on one line.
//
// A word is never split, so that a key or a hash can be copied whole. One that is too long for an
// indented line is moved to the left as far as it needs. If it is wider than the whole terminal, it
// is left for the terminal to fold, which keeps it in one piece when it is copied.
func Wrap(prefix, text string, indent, width int) string {
	if width <= 0 || len(text) > longestWrapped || uniseg.StringWidth(prefix+text) <= width {
		return prefix + text
	}
	var lines []string
	line, lineHasWord := prefix, false
	for _, w := range splitWords(text, width-indent) {
		wordWidth := uniseg.StringWidth(w.text)
		switch {
		case uniseg.StringWidth(line+w.gap)+wordWidth <= width, !lineHasWord && wordWidth > width:
			line += w.gap + w.text
		default:
			if strings.TrimSpace(line) != "" {
				lines = append(lines, strings.TrimRight(line, " "))
			}
			margin := indent
			if wordWidth <= width {
				margin = min(indent, width-wordWidth)
			}
			line = strings.Repeat(" ", margin) + w.text
		}
		lineHasWord = true
	}
	return strings.Join(append(lines, line), "\n")
}

// A word is a piece of text that stays on one line, with the spaces before it.
type word struct{ gap, text string }

// wordPattern matches spaces and then a word. An SSH key with its type counts as one word, and so
// does text in quotes.
var wordPattern = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^( *)(?:(\(?ssh-\S+ AAAA\S+)|([^ "]*"(?:[^"\\]|\\.)*"\S*)|[^ ]+)`)
})

// finalCommand matches a command at the end of a message, which the user is meant to copy.
var finalCommand = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?:run|with): ((?:capsule|go run|truncate|fsutil) .*)$`)
})

// splitWords cuts text into words. Text in quotes stays together if it fits in room columns, and an
// SSH key or a command always does.
func splitWords(text string, room int) (words []word) {
	var command string
	if at := finalCommand().FindStringSubmatchIndex(text); at != nil {
		text, command = text[:at[2]], text[at[2]:]
	}
	for {
		m := wordPattern().FindStringSubmatch(text)
		if m == nil {
			break
		}
		gap, phrase, quoted := m[1], m[0][len(m[1]):], m[3]
		text = text[len(m[0]):]
		if uniseg.StringWidth(quoted) <= room {
			words = append(words, word{gap, phrase})
			continue
		}
		for part := range strings.SplitSeq(phrase, " ") {
			words = append(words, word{gap, part})
			gap = " "
		}
	}
	if command != "" {
		words = append(words, word{" ", command})
	}
	return words
}
