package report

import (
	"fmt"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
)

// RenamingJSON is an item that was extracted under another name.
type RenamingJSON struct {
	Path string `json:"path"`
	As   string `json:"as"`
}

// RenamingsJSON returns the member "renamed" of an extraction.
func RenamingsJSON(renamed []capsule.Renaming) (all []RenamingJSON) {
	for _, r := range renamed {
		all = append(all, RenamingJSON{JSONName(r.Name), r.As})
	}
	return all
}

// PrintRenamings lists every one, also under --quiet: nothing else says what a file was called.
func PrintRenamings(console *ui.Console, renamed []capsule.Renaming) {
	for _, r := range renamed {
		console.Printf("renamed %s to %s\n", text.Quote(r.Name), text.Quote(r.As))
	}
}

// DescribeShortfalls returns a line for each shortfall. If there are too many for that, those with
// the same reason share a line, so that what befalls every item does not bury what befalls one.
func DescribeShortfalls(shortfalls []capsule.Shortfall) []string {
	counts := map[string]int{}
	var shown []capsule.Shortfall
	for _, short := range shortfalls {
		if len(shortfalls) > ui.Listed {
			counts[short.Reason]++
		}
		if counts[short.Reason] <= 1 {
			shown = append(shown, short)
		}
	}
	describe := func(short capsule.Shortfall) string {
		if others := counts[short.Reason] - 1; others > 0 {
			return fmt.Sprintf("%s and %s: %s", text.Name(short.Name), text.Count(others, "more item"), short.Reason)
		}
		return text.Name(short.Name) + ": " + short.Reason
	}
	return ui.FirstFew(shown, describe, ui.JSONListsAll)
}
