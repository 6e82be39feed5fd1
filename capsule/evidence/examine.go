package evidence

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"example.com/capsule/internal/names"
	"example.com/capsule/internal/text"
)

// A node is an item that has been looked at, but not yet yielded.
type node struct {
	item *Item
	err  error // of its stat

	// How the walk came to it. If none is set, it only leads to the paths below.
	found  bool       // in the listing of its folder
	named  bool       // by the user, so that it is followed and read
	listed bool       // in a List
	below  []keptPath // the kept paths within it

	mountPoint  bool
	placeholder bool
	link        string // on the disk: the link that was followed to reach it, if any
}

// isSource reports whether the user asked for this item in its own right.
func (n *node) isSource() bool { return n.named || n.listed && !n.found }

// examineTop looks at the top of a source.
func (w *Walker) examineTop(o *origin) node {
	it := &Item{Name: o.root, origin: o, follow: true}
	n := node{item: it, named: o.paths == nil, below: o.paths}
	if len(o.paths) > 0 && o.paths[0].path == "." {
		n.named, n.listed, n.below = !o.paths[0].listed, o.paths[0].listed, o.paths[1:]
	}
	it.implied = !n.named && !n.listed
	if o.tree == nil {
		it.reading = readAsStream
		w.fill(&n, fileStat{size: o.size}, nil)
		return n
	}
	if o.path != "" {
		n.link = firstLink(o.path)
	}
	s, err := o.tree.stat(".", true)
	w.fill(&n, s, err)
	return n
}

// examineChild looks at one item of a folder. folderErr is why the folder could
// not be opened again, if so. It is called for several items side by side.
func (w *Walker) examineChild(n *node, b *childBatches, folderErr error) {
	it, o := n.item, n.item.origin
	path := o.relative(it.Name)
	var s fileStat
	err := folderErr
	if !n.found {
		s, err = o.tree.stat(path, false)
	} else if err == nil {
		_, base := names.Parent(it.Name)
		s, err = b.contents.stat(base)
	}
	it.implied = !n.found && !n.named && !n.listed
	if err == nil && s.itemType() == Symlink && (n.named || len(n.below) > 0) {
		it.follow, it.implied, n.link = true, !n.named, o.location(it.Name)
		s, err = o.tree.stat(path, true)
	}
	if it.implied && (err != nil || !s.mode.IsDir()) {
		// The paths below will fail too, each under its own name.
		it.Type, it.Entry = Folder, names.Escape(it.Name)
		return
	}
	// Only folders are compared: on an overlay, files have the devices of its layers.
	n.mountPoint = err == nil && s.mode.IsDir() && (s.mountPoint || s.id.device != b.folder.id.device)
	w.fill(n, s, err)
}

// fill completes a node from the outcome of its stat.
func (w *Walker) fill(n *node, s fileStat, err error) {
	it, o := n.item, n.item.origin
	it.Type, it.Entry, n.err = Unknown, names.Escape(it.Name), err
	if n.link != "" {
		recordLink(n, s)
	}
	if err != nil {
		return
	}
	if n.named && o.path != "" && !s.mode.IsDir() && !s.mode.IsRegular() {
		s = asContent(it, s)
	}
	w.describe(it, s)
	n.placeholder = s.placeholder
	if it.reading != readAsFile || w.comparing {
		return
	}
	attributes, err := o.tree.attributes(o.relative(it.Name), it.follow)
	if len(attributes) > 0 {
		sortAttributes(attributes)
		it.editDetails().attributes = attributes
	}
	if err != nil {
		it.editDetails().attributesError = shorten(withoutPath(err).Error())
	}
}

// asContent turns a pipe or a device that the user named into a file. Its own
// mode and times say nothing of what flows through it, so they are dropped.
func asContent(it *Item, special fileStat) fileStat {
	s := fileStat{mode: 0o600, hasMode: true}
	it.reading = readAsStream
	if special.itemType() == BlockDevice {
		if size, ok := deviceSize(it.origin.location(it.Name)); ok {
			it.reading, s.size = readAsDevice, size
		}
	}
	return s
}

// firstLink returns the shortest start of path that is a symbolic link, or "".
func firstLink(path string) string {
	for end := 1; end <= len(path); end++ {
		if end < len(path) && !os.IsPathSeparator(path[end]) {
			continue
		}
		if isLink(path[:end]) {
			return path[:end]
		}
	}
	return ""
}

// recordLink records where the path of a node really leads. If that is nowhere,
// it says so in the node's error.
func recordLink(n *node, s fileStat) {
	location := n.item.origin.location(n.item.Name)
	// A shell gives the output of a command such a name, and nobody thinks of it as a link.
	if s.itemType() == Pipe && (location == "/dev/stdin" || strings.HasPrefix(location, "/dev/fd/") || strings.HasPrefix(location, "/proc/self/fd/")) {
		n.link = ""
		return
	}
	destination, err := resolveLinks(location)
	if err == nil {
		destination, err = absolutePath(destination)
	}
	if err != nil { // it dangles, or is a link of /proc to something without a name
		destination = unresolvedDestination(location, n.link)
	}
	if errors.Is(n.err, fs.ErrNotExist) {
		n.err = &explainedError{fmt.Sprintf("it leads by a symbolic link to %s, which does not exist", text.Quote(destination)), withoutPath(n.err)}
	}
	const longest = 4096 // keeps the inventory's line within its limit
	n.item.editDetails().followed = destination[:min(len(destination), longest)]
}

// unresolvedDestination puts the text of a link in its place in the path.
func unresolvedDestination(path, link string) string {
	if target, err := os.Readlink(path); err == nil {
		return target
	}
	target, _ := os.Readlink(link) // it was a link a moment ago
	return target + strings.TrimPrefix(path, link)
}
