// Package find looks up the items of a capsule or a set by name or by pattern.
package find

import (
	"fmt"
	"io/fs"
	"runtime"
	"slices"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/glob"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/text"
)

// A Finder looks items up by name.
type Finder struct {
	items     []*evidence.Item
	byName    map[string]*evidence.Item
	byShown   map[string]*evidence.Item // where that differs from the name
	onWindows bool
}

// New indexes items.
func New(items []*evidence.Item) *Finder {
	f := &Finder{items: items, byName: make(map[string]*evidence.Item, len(items)), byShown: map[string]*evidence.Item{}, onWindows: runtime.GOOS == "windows"}
	for _, it := range items {
		if it.Status.Omitted() && f.byName[it.Name] != nil { // one shard lacks what another has
			continue
		}
		f.byName[it.Name] = it
		if shown := text.Name(it.Name); shown != it.Name {
			f.byShown[shown] = it
		}
	}
	return f
}

// Find takes path as an exact name or, if shown is set, first as listings show
// names. That form is unique, so whatever a listing shows selects that very
// item, even beside one that is literally so named.
func (f *Finder) Find(path string, shown bool) (*evidence.Item, error) {
	it, err := f.find(path, shown)
	if err != nil && shown && f.withSlashes(path) != path {
		return f.find(f.withSlashes(path), shown)
	}
	return it, err
}

// withSlashes returns what a user of Windows may mean by a path that names nothing as it is.
func (f *Finder) withSlashes(path string) string {
	if f.onWindows {
		return strings.ReplaceAll(path, `\`, "/")
	}
	return path
}

func (f *Finder) find(path string, shown bool) (*evidence.Item, error) {
	path = strings.TrimRight(strings.TrimPrefix(path, "./"), "/")
	if it := f.byShown[path]; it != nil && shown {
		return it, nil
	}
	if it := f.byName[path]; it != nil {
		return it, nil
	}
	// A folder that no inventory lists is implied by what it holds.
	within, depth := path+"/", strings.Count(path, "/")+1
	for _, it := range f.items {
		if strings.HasPrefix(it.Name, within) || shown && strings.HasPrefix(text.Name(it.Name), within) {
			return &evidence.Item{Name: strings.Join(strings.Split(it.Name, "/")[:depth], "/"), Type: evidence.Folder}, nil
		}
	}
	return nil, &notFound{path, f.nearMiss(path)}
}

func (f *Finder) nearMiss(path string) string {
	normal, folded := names.Normal(path), names.Fold(path)
	for _, it := range f.items {
		switch {
		case names.Normal(it.Name) == normal:
			return fmt.Sprintf("; it has %+q, which differs only in Unicode normalisation, so copy the name from the listing", it.Name)
		case names.Fold(it.Name) == folded, it.Entry == path, strings.HasSuffix(it.Name, "/"+path):
			return "; did you mean " + text.Quote(it.Name) + "?"
		}
	}
	return ""
}

type notFound struct{ path, hint string }

func (e *notFound) Error() string {
	return "the capsule has nothing named " + text.Quote(e.path) + e.hint
}

func (e *notFound) Unwrap() error { return fs.ErrNotExist }

// Select is capsule.Reader.Select.
func (f *Finder) Select(paths []string) ([]*evidence.Item, error) {
	chosen := nameSet{}
	for _, path := range paths {
		if _, err := f.addTo(chosen, path, true, true); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(slices.Clone(f.items), func(it *evidence.Item) bool { return !chosen.covers(it.Name) }), nil
}

// A nameSet holds the names of chosen items and folders.
type nameSet map[string]bool

// covers reports whether name, or a folder above it, is in the set.
func (s nameSet) covers(name string) bool {
	for ; name != ""; name, _ = names.Parent(name) {
		if s[name] {
			return true
		}
	}
	return false
}

// addTo adds what path selects to chosen. If that is one item by its name, it returns it.
func (f *Finder) addTo(chosen nameSet, path string, shown, patterns bool) (*evidence.Item, error) {
	it, err := f.Find(path, shown)
	path = f.withSlashes(path)
	switch {
	case err == nil:
		chosen[it.Name] = true
		return it, nil
	case !patterns || !strings.ContainsAny(path, "*?[{") || !glob.Valid(path):
		return nil, err
	}
	pattern, foldersOnly := strings.CutSuffix(strings.TrimPrefix(path, "./"), "/")
	matched := false
	try := func(name string) {
		if matchesPattern(pattern, name) {
			chosen[name], matched = true, true
		}
	}
	implied := nameSet{} // folders that no inventory lists
	for _, it := range f.items {
		if !foldersOnly || it.Type == evidence.Folder {
			try(it.Name)
		}
		for folder, _ := names.Parent(it.Name); folder != "" && f.byName[folder] == nil && !implied[folder]; folder, _ = names.Parent(folder) {
			implied[folder] = true
			try(folder)
		}
	}
	if !matched {
		return nil, &notFound{path, ", and nothing matches that as a pattern"}
	}
	return nil, nil
}

func matchesPattern(pattern, name string) bool {
	if !strings.Contains(pattern, "/") {
		_, base := names.Parent(name)
		return glob.Match(pattern, base)
	}
	within, isPayload := strings.CutPrefix(name, evidence.Root+"/")
	return glob.Match(pattern, name) || isPayload && glob.Match(pattern, within)
}

// CheckHasContent returns an error that says what the item is, unless it is a stored file.
func CheckHasContent(it *evidence.Item) error {
	switch {
	case it.Status.Omitted():
		return errOmitted(it)
	case it.Type == evidence.Symlink:
		return fmt.Errorf("%s is a link to %s, not a file", text.Quote(it.Name), text.Quote(it.Target))
	case it.Type == evidence.Folder:
		return fmt.Errorf("%s is a folder, not a file", text.Quote(it.Name))
	case it.Type != evidence.File:
		return fmt.Errorf("%s is a %s, not a file", text.Quote(it.Name), it.Type)
	}
	return nil
}

func errOmitted(it *evidence.Item) error {
	return fmt.Errorf("%s is not in the capsule: it is recorded as %s (%s)", text.Quote(it.Name), it.Status, it.Detail)
}
