package ui

import (
	"fmt"
	"strings"

	"example.com/capsule/internal/text"
)

// Verdict prints the first line of a report: the name of a file, and what was found. On a terminal
// the verdict is coloured. Both must have been through package text.
func (c *Console) Verdict(name, verdict string, tone Tone) {
	prefix := name + ": "
	line := Wrap(prefix, verdict, 2, c.width)
	if takesColor(c.Stdout) {
		end := len(strings.TrimRight(prefix, " "))
		line = line[:end] + "\x1b[" + string(tone) + "m" + line[end:] + "\x1b[0m"
	}
	c.Printf("%s\n", line)
}

// Section prints a heading with its lines, or nothing if there are no lines. Control characters in
// them are escaped. A line that starts with spaces is a detail of the one before it.
func (c *Console) Section(heading string, lines ...string) {
	for _, line := range lines {
		prefix := fmt.Sprintf("  %-12s ", heading)
		detail := len(line) - len(strings.TrimLeft(line, " "))
		c.Printf("%s\n", Wrap(prefix, text.Safe(line), len(prefix)+max(detail, 2), c.width))
		heading = ""
	}
}

// Paragraph prints a result that is wrapped on a terminal, with every line in line with the end of
// prefix. Control characters in it are escaped.
func (c *Console) Paragraph(prefix, words string) {
	c.Printf("%s\n", c.Fit(prefix, text.Safe(words)))
}

// Fit wraps a line of results as Paragraph does, for a caller that writes it to Out itself. It
// escapes nothing.
func (c *Console) Fit(prefix, words string) string { return Wrap(prefix, words, len(prefix), c.width) }
