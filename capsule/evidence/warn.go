package evidence

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"example.com/capsule/internal/names"
	"example.com/capsule/internal/text"
)

// A shortList keeps the first few messages of one kind, and counts the rest.
type shortList struct {
	lines []string
	more  int
}

func (l *shortList) add(format string, args ...any) {
	const shown = 10
	if len(l.lines) == shown {
		l.more++
		return
	}
	l.lines = append(l.lines, fmt.Sprintf(format, args...))
}

// all returns the messages, and one about the rest: "3 more NOUNs ENDING".
func (l *shortList) all(noun, ending string) []string {
	if l.more == 0 {
		return l.lines
	}
	return append(slices.Clone(l.lines), text.Count(l.more, "more "+noun)+" "+ending)
}

// remarks gathers the warnings and notes of a walk.
type remarks struct {
	lost, dangling, attributes, unportable shortList
	links, mounts, placeholders            shortList
	unusedPatterns                         []string

	lastLink string
	folders  []folderNames // those that the walk is in, from the top down
}

func (r *remarks) warnings() []string {
	return slices.Concat(
		r.lost.all("source", "had every file excluded"),
		r.placeholders.all("placeholder", "had to be left out"),
		r.dangling.all("link", "led nowhere"),
		r.attributes.all("item", "had extended attributes that could not be read"),
		r.unportable.all("name", "will not extract on every system"),
		r.unusedPatterns,
	)
}

func (r *remarks) notes() []string {
	return slices.Concat(r.links.all("link", "had to be followed"), r.mounts.all("mount point", "lay within the sources"))
}

// noteLink tells of the link that leads to a node, if there is one.
func (r *remarks) noteLink(n *node) {
	if n.link == "" || n.item.Followed() == "" {
		return
	}
	location, destination := n.item.origin.location(n.item.Name), text.Quote(n.item.Followed())
	switch {
	case errors.Is(n.err, fs.ErrNotExist):
		r.dangling.add("%s: %v", text.Quote(location), n.err)
	case n.err != nil || n.link == r.lastLink:
	case n.link == location:
		r.links.add("%s is a symbolic link, and was followed to %s", text.Quote(location), destination)
	default:
		r.links.add("%s is a symbolic link, so %s was read from %s", text.Quote(n.link), text.Quote(location), destination)
	}
	r.lastLink = n.link
}

// checkItem warns of unread attributes, and of a name that another system could not give back.
func (r *remarks) checkItem(it *Item) {
	if it.Status.Omitted() {
		return
	}
	if reason := it.AttributesError(); reason != "" {
		r.attributes.add("some extended attributes of %s could not be read: %s", text.Quote(it.Name), reason)
	}
	parent, base := names.Parent(it.Name)
	if fault := names.WindowsFault(base); fault != "" {
		r.unportable.add("%s cannot be extracted on Windows without --rename: the name %s", text.Quote(it.Name), fault)
	}
	folder := r.enterFolder(parent)
	folded := names.Fold(base)
	twin, taken := folder.folded[folded]
	switch {
	case folder.count == maxComparedNames:
		return
	case folded == base:
		folder.plain = append(folder.plain, base)
	case taken:
		r.warnOfTwins(parent, twin, base)
	case folder.folded == nil:
		folder.folded = map[string]string{folded: base}
	default:
		folder.folded[folded] = base
	}
	folder.count++
}

// maxComparedNames bounds the memory for the warning about similar names. Only
// this many names of one folder are compared; extraction detects any collision.
const maxComparedNames = 100_000

// folderNames finds the names in one folder that differ only in case or
// accents. Of two such names at least one changes when it is folded, so only
// those need a map.
type folderNames struct {
	name   string
	folded map[string]string // to the name as it is
	plain  []string
	count  int
}

// enterFolder leaves the folders that the walk is done with.
func (r *remarks) enterFolder(name string) *folderNames {
	for len(r.folders) > 0 {
		last := &r.folders[len(r.folders)-1]
		if last.name == name {
			return last
		} else if isAtOrBelow(name, last.name) {
			break
		}
		r.leaveFolder()
	}
	r.folders = append(r.folders, folderNames{name: name})
	return &r.folders[len(r.folders)-1]
}

func (r *remarks) leaveFolder() {
	last := len(r.folders) - 1
	folder := r.folders[last]
	r.folders = slices.Delete(r.folders, last, last+1)
	for _, base := range folder.plain {
		if twin, taken := folder.folded[base]; taken {
			r.warnOfTwins(folder.name, twin, base)
		}
	}
}

func (r *remarks) warnOfTwins(folder, a, b string) {
	how := "case"
	if names.Normal(a) == names.Normal(b) {
		how = "Unicode normalisation"
	}
	r.unportable.add("%s and %s differ only in %s, so on macOS or Windows they need extract --rename", text.Quote(folder+"/"+a), text.Quote(folder+"/"+b), how)
}

// finish adds what is known only at the end of the walk.
func (r *remarks) finish(patterns excludes) {
	for len(r.folders) > 0 {
		r.leaveFolder()
	}
	r.unusedPatterns = patterns.unused()
}
