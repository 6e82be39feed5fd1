package restore

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/text"
)

// checkNames refuses up front a name that could lead outside the destination,
// whether or not the caller has checked, and what the system would refuse or misread.
func checkNames(items []*evidence.Item, system string) error {
	for _, it := range items {
		for element := range strings.SplitSeq(it.Name, "/") {
			if element == "" || element == "." || element == ".." {
				return fmt.Errorf("%s is not a plain path, and cannot be extracted", text.Quote(it.Name))
			}
			if fault := nameFault(element, system); fault != "" && !it.Status.Omitted() {
				return fmt.Errorf("%s cannot be extracted on %s; extract --rename gives it another", text.Quote(it.Name), fault)
			}
		}
	}
	return nil
}

// nameFault names the system and says why it cannot hold an element of a path, or returns "".
func nameFault(element, system string) string {
	switch {
	case system == "windows" && names.WindowsFault(element) != "":
		return "Windows: the name " + names.WindowsFault(element)
	case system == "darwin" && !utf8.ValidString(element):
		return "macOS: the name is not UTF-8"
	}
	return ""
}

// A Renaming is an item that has another name on the disk.
type Renaming struct {
	Name, As string
}

// renaming is the state of Options.Rename.
type renaming struct {
	mu      sync.RWMutex
	renamer names.Renamer
	changed []string
}

// addNames makes sure that the items can have a place on the disk.
func (s *Stage) addNames(items []*evidence.Item) error {
	r := s.renaming
	if r == nil {
		return checkNames(items, runtime.GOOS)
	}
	if err := checkNames(items, "any system"); err != nil {
		return err
	}
	paths := make([]string, len(items))
	for i, it := range items {
		paths[i] = it.Name
		if it.Status.Omitted() { // only its folder is made
			paths[i], _ = names.Parent(it.Name)
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.changed = append(r.changed, r.renamer.Add(paths)...)
	return nil
}

// path returns the place of an item within the destination.
func (s *Stage) path(name string) string {
	if s.renaming == nil {
		return name
	}
	s.renaming.mu.RLock()
	defer s.renaming.mu.RUnlock()
	return s.renaming.renamer.Path(name)
}

// Renamed returns the items whose own names were changed, sorted by name.
func (s *Stage) Renamed() (renamed []Renaming) {
	if s.renaming == nil {
		return nil
	}
	for _, name := range slices.Sorted(slices.Values(s.renaming.changed)) {
		renamed = append(renamed, Renaming{name, s.path(name)})
	}
	return renamed
}
