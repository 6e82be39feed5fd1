package capsule

import (
	"fmt"
	"io/fs"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/text"
)

// A finder looks items up by name.
type finder struct {
	items   []*evidence.Item
	byName  map[string]*evidence.Item
	byShown map[string]*evidence.Item // where that differs from the name
}

func newFinder(items []*evidence.Item) *finder {
	f := &finder{items: items, byName: make(map[string]*evidence.Item, len(items)), byShown: map[string]*evidence.Item{}}
	for _, it := range items {
		f.byName[it.Name] = it
		if shown := text.Name(it.Name); shown != it.Name {
			f.byShown[shown] = it
		}
	}
	return f
}

// find takes path as an exact name or, if shown is set, first as listings show
// names. That form is unique, so whatever a listing shows selects that very
// item, even beside one that is literally so named.
func (f *finder) find(path string, shown bool) (*evidence.Item, error) {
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

func (f *finder) nearMiss(path string) string {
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

// choose returns the items at or below the paths, and the folders above them.
func choose(items []*evidence.Item, paths []string, shown bool) ([]*evidence.Item, error) {
	if len(paths) == 0 {
		return items, nil
	}
	f, named, above := newFinder(items), map[string]bool{}, map[string]bool{}
	for _, path := range paths {
		it, err := f.find(path, shown)
		if err != nil {
			return nil, err
		}
		if it.Status.Omitted() {
			return nil, errOmitted(it)
		}
		named[it.Name] = true
		for parent, _ := names.Parent(it.Name); parent != ""; parent, _ = names.Parent(parent) {
			above[parent] = true
		}
	}
	var chosen []*evidence.Item
	for _, it := range items {
		wanted := above[it.Name] && it.Type == evidence.Folder
		for name := it.Name; name != "" && !wanted; name, _ = names.Parent(name) {
			wanted = named[name]
		}
		if wanted {
			chosen = append(chosen, it)
		}
	}
	return chosen, nil
}

func errOmitted(it *evidence.Item) error {
	return fmt.Errorf("%s is not in the capsule: it is recorded as %s (%s)", text.Quote(it.Name), it.Status, it.Detail)
}
