package find

import (
	"errors"
	"slices"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/names"
)

// A Choice is the paths that a user wants extracted. It is applied to one list
// of items for a capsule, and to one for each member of a set.
type Choice struct {
	paths           []string
	shown, patterns bool
	// failures has, for each path, why it has selected nothing so far.
	failures []error
	matched  []bool
}

// NewChoice takes the members of capsule.ExtractOptions. With no paths, everything is chosen.
func NewChoice(paths []string, shown, patterns bool) *Choice {
	return &Choice{paths: paths, shown: shown, patterns: patterns, failures: make([]error, len(paths)), matched: make([]bool, len(paths))}
}

// From returns the items at or below the paths, and the folders above them.
func (c *Choice) From(items []*evidence.Item) []*evidence.Item {
	if len(c.paths) == 0 {
		return items
	}
	f, chosen, above := New(items), nameSet{}, nameSet{}
	for i, path := range c.paths {
		it, err := f.addTo(chosen, path, c.shown, c.patterns)
		if it != nil && it.Status.Omitted() { // another shard may still have some of it
			c.failures[i] = errOmitted(it)
			continue
		}
		c.matched[i] = c.matched[i] || err == nil
		if earlier, ok := errors.AsType[*notFound](c.failures[i]); c.failures[i] == nil || ok && earlier.hint == "" {
			c.failures[i] = err
		}
	}
	for name := range chosen {
		for parent, _ := names.Parent(name); parent != "" && !above[parent]; parent, _ = names.Parent(parent) {
			above[parent] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(items), func(it *evidence.Item) bool {
		leadsToChosen := above[it.Name] && it.Type == evidence.Folder
		return !leadsToChosen && !chosen.covers(it.Name)
	})
}

// Unmatched returns an error for the first path that has selected nothing from any list.
func (c *Choice) Unmatched() error {
	if i := slices.Index(c.matched, false); i >= 0 {
		return c.failures[i]
	}
	return nil
}
