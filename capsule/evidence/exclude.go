package evidence

import (
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"example.com/capsule/capsule/internal/glob"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/text"
)

type exclude struct {
	given, glob            string
	wholePath, foldersOnly bool
	anyCase                bool // glob is in lower case, and so must be what it is matched with
	used                   bool
	needsFolderAbove       bool // it would have matched, if a wildcard could match above a source
}

type excludes []exclude

// compileExcludes can read patterns as users of Windows mean them: a backslash
// is a slash, and case does not count.
func compileExcludes(patterns []string, asOnWindows bool) (excludes, error) {
	var list excludes
	for _, given := range patterns {
		e := exclude{given: given, glob: given, anyCase: asOnWindows}
		if asOnWindows {
			e.glob = strings.ToLower(strings.ReplaceAll(given, `\`, "/"))
		}
		e.glob, e.foldersOnly = strings.CutSuffix(e.glob, "/")
		e.wholePath = strings.Contains(e.glob, "/")
		if e.glob == "" || len(given) > 4096 || !glob.Valid(e.glob) {
			return nil, fmt.Errorf("the exclusion %s is not a glob pattern", text.Quote(given))
		}
		e.glob = path.Clean(e.glob)
		list = append(list, e)
	}
	return list, nil
}

// A scope is one source as patterns see it.
type scope struct {
	top       string // the Name of the source's own item
	spellings []spelling
	absolute  string // on the disk, if it is there
}

// A spelling is one way to write the path of a source. A pattern must spell out
// the folders above, so that "**/tmp/**" does not match all of /tmp/evidence.
type spelling struct {
	above string // empty, or ends in a slash
	base  string // the source's own last element, which a wildcard may match
}

func newScope(top *Item) *scope {
	s := &scope{top: top.Name, spellings: []spelling{{}}}
	add := func(whole string) {
		above, base := path.Split(whole)
		if next := (spelling{above, base}); whole != "." && !slices.Contains(s.spellings, next) {
			s.spellings = append(s.spellings, next)
		}
	}
	if top.Name == Root {
		add(Root + "/")
	} else {
		add(top.Name)
		add(strings.TrimPrefix(top.Name, Root+"/"))
	}
	if o := top.origin; o.path != "" {
		s.absolute = path.Join(filepath.ToSlash(o.absolute), o.relative(top.Name))
		add(s.absolute)
		add(path.Join(filepath.ToSlash(o.path), o.relative(top.Name)))
	}
	return s
}

// match returns the first pattern that excludes an item of the source, or "".
func (list excludes) match(it *Item, source *scope) (pattern string) {
	if len(list) == 0 || source == nil || it.Name == Root {
		return ""
	}
	// Later patterns are tried too, so that none is wrongly reported as unused.
	for i := len(list) - 1; i >= 0; i-- {
		if e := &list[i]; e.matches(it, source) {
			e.used, pattern = true, e.given
		}
	}
	return pattern
}

func (e *exclude) matches(it *Item, source *scope) bool {
	if e.foldersOnly && it.Type != Folder {
		return false
	}
	if !e.wholePath {
		_, base := names.Parent(it.Name)
		return glob.Match(e.glob, e.spell(base))
	}
	within := strings.TrimPrefix(it.Name[len(source.top):], "/")
	for _, s := range source.spellings {
		rest, ok := cutLiteralPrefix(e.glob, e.spell(s.above))
		if name := path.Join(s.base, within); ok && name != "" && glob.Match(rest, e.spell(name)) {
			return true
		}
	}
	if !e.used && !e.needsFolderAbove && source.absolute != "" {
		e.needsFolderAbove = glob.Match(e.glob, e.spell(path.Join(source.absolute, within)))
	}
	return false
}

// spell returns a path as the pattern must see it.
func (e *exclude) spell(name string) string {
	if e.anyCase {
		return strings.ToLower(name)
	}
	return name
}

// cutLiteralPrefix cuts prefix from a pattern that spells it out, with or without escapes.
func cutLiteralPrefix(pattern, prefix string) (rest string, ok bool) {
	for i := range len(prefix) {
		if prefix[i] != '\\' || strings.HasPrefix(pattern, `\\`) {
			pattern = strings.TrimPrefix(pattern, `\`)
		}
		if pattern == "" || pattern[0] != prefix[i] {
			return "", false
		}
		pattern = pattern[1:]
	}
	return pattern, true
}

// unused warns of each pattern that matched nothing, since a slip in one
// would seal what was meant to stay out.
func (list excludes) unused() (warnings []string) {
	for _, e := range list {
		if e.used {
			continue
		}
		warning := fmt.Sprintf("the exclusion %s matched nothing", text.Quote(e.given))
		if e.needsFolderAbove {
			warning += ", since no wildcard matches a folder above a source"
		}
		warnings = append(warnings, warning)
	}
	return warnings
}
