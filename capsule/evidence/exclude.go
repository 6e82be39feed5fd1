package evidence

import (
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"

	"example.com/capsule/internal/names"
	"example.com/capsule/internal/text"
)

type exclude struct {
	given, glob            string
	wholePath, foldersOnly bool
	used                   bool
}

type excludes []exclude

func compileExcludes(patterns []string) (excludes, error) {
	var list excludes
	for _, given := range patterns {
		e := exclude{given: given}
		e.glob, e.foldersOnly = strings.CutSuffix(given, "/")
		e.wholePath = strings.Contains(e.glob, "/")
		if e.glob == "" || len(given) > 4096 || !doublestar.ValidatePattern(e.glob) {
			return nil, fmt.Errorf("the exclusion %s is not a glob pattern", text.Quote(given))
		}
		e.glob = path.Clean(e.glob)
		list = append(list, e)
	}
	return list, nil
}

// match returns the first pattern that excludes it, or "".
func (list excludes) match(it *Item) (pattern string) {
	if len(list) == 0 || it.Name == Root {
		return ""
	}
	_, base := names.Parent(it.Name)
	o := it.origin
	paths := []string{o.relative(it.Name), it.Name[len(Root)+1:], it.Name}
	if o.path != "" {
		paths = append(paths, path.Join(filepath.ToSlash(o.path), paths[0]), path.Join(filepath.ToSlash(o.absolute), paths[0]))
	}
	for i := len(list) - 1; i >= 0; i-- {
		e := &list[i]
		// The last element is for doublestar, which fails an ending such as "*{,.gz}" once the name is used up.
		matches := func(name string) bool { return name != "." && doublestar.MatchUnvalidated(e.glob+"/.", name+"/.") }
		if (!e.foldersOnly || it.Type == Folder) && (e.wholePath && slices.ContainsFunc(paths, matches) || !e.wholePath && matches(base)) {
			e.used, pattern = true, e.given
		}
	}
	return pattern
}

// unused warns of each pattern that matched nothing, since a slip in one
// would seal what was meant to stay out.
func (list excludes) unused() (warnings []string) {
	for _, e := range list {
		if !e.used {
			warnings = append(warnings, fmt.Sprintf("the exclusion %s matched nothing", text.Quote(e.given)))
		}
	}
	return warnings
}
