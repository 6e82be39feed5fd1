package winfs

import (
	"cmp"
	"errors"
	"io/fs"
	"regexp"
	"strings"
)

// HasWildcards reports whether a path holds * or ?, which no name on Windows can.
func HasWildcards(p string) bool { return strings.ContainsAny(p[len(Volume(p)):], "*?") }

// Expand returns the paths that match a pattern, since Windows' shells leave
// that to each program. It matches as "dir" does: in any case, with "*.*" for
// every name, and with no meaning for brackets. It also expands folders.
//
// With an error, the paths lack what lies in a folder that could not be listed.
func Expand(pattern string, readDir func(string) ([]fs.DirEntry, error)) (paths []string, err error) {
	volume := Volume(pattern)
	first := len(volume) + strings.IndexAny(pattern[len(volume):], "*?")
	start := max(len(volume), strings.LastIndexAny(pattern[:first], `\/`)+1)
	return expandBelow(pattern[:start], pattern[start:], readDir)
}

// expandBelow matches the first element of rest in a folder. That is empty, a
// drive, or ends in a separator.
func expandBelow(folder, rest string, readDir func(string) ([]fs.DirEntry, error)) (paths []string, err error) {
	element, separator, below := rest, "", ""
	if i := strings.IndexAny(rest, `\/`); i >= 0 {
		element, separator, below = rest[:i], rest[i:i+1], strings.TrimLeft(rest[i:], `\/`)
	}
	names, err := matchIn(folder, element, separator != "", readDir)
	for _, name := range names {
		if below == "" {
			paths = append(paths, folder+name)
			continue
		}
		found, belowErr := expandBelow(folder+name+separator, below, readDir)
		paths, err = append(paths, found...), errors.Join(err, belowErr)
	}
	return paths, err
}

func matchIn(folder, element string, foldersOnly bool, readDir func(string) ([]fs.DirEntry, error)) (names []string, err error) {
	if element == "." || element == ".." {
		return []string{element}, nil
	}
	entries, err := readDir(cmp.Or(folder, "."))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	stem, anyExtension := strings.CutSuffix(element, ".*")
	expression := strings.NewReplacer(`\*`, ".*", `\?`, ".").Replace(regexp.QuoteMeta(strings.ToValidUTF8(stem, "?")))
	if anyExtension {
		expression += `(\..*)?`
	}
	matcher := regexp.MustCompile(`(?is)^` + expression + `$`)
	for _, entry := range entries {
		// A link may lead to a folder.
		if matcher.MatchString(entry.Name()) && (!foldersOnly || !entry.Type().IsRegular()) {
			names = append(names, entry.Name())
		}
	}
	return names, err
}
