package cli

import (
	"fmt"
	"io/fs"
	"strings"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/winfs"
)

// expandWildcards does for a list of files what the shells of Windows leave undone. A pattern that
// matches nothing stays, so that the command reports it as it does any file that is missing. A
// folder that cannot be listed is an error, since files in it would be passed over unseen.
func expandWildcards(args []string, readDir func(string) ([]fs.DirEntry, error)) (expanded []string, err error) {
	for _, arg := range args {
		var matches []string
		if winfs.HasWildcards(arg) && !strings.Contains(arg, "://") {
			matches, err = winfs.Expand(arg, readDir)
		}
		if err != nil {
			return nil, ui.WithHint(fmt.Errorf("expanding %s: %w", ui.QuoteArgument(arg), err), "use a narrower pattern, or name the folder itself")
		}
		if matches == nil {
			expanded = append(expanded, arg)
		}
		for _, match := range matches {
			if match == "-" { // a file of that name, and not standard input
				match = `.\-`
			}
			expanded = append(expanded, match)
		}
	}
	return expanded, nil
}
