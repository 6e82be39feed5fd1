package restore

import (
	"os"
	"strings"

	"example.com/capsule/internal/names"
)

// A Cursor keeps open the folders on the way to the last item, since neighbours
// come in runs and an os.Root would otherwise walk the whole path for each.
// Every goroutine needs its own.
type Cursor struct {
	top  *os.Root
	open []openFolder // each lies in the one before
	root *os.Root     // the current folder
	dir  *os.File     // the same, for calls that os.Root lacks
}

type openFolder struct {
	prefix string // its name and a slash
	root   *os.Root
}

// at calls do with the folder that holds name, and name's last element.
func (c *Cursor) at(name string, do func(dir *os.Root, base string) error) (err error) {
	_, base := names.Parent(name)
	prefix := name[:len(name)-len(base)]
	for !strings.HasPrefix(prefix, c.last().prefix) {
		c.leave()
	}
	for last := c.last(); last.prefix != prefix; last = c.last() {
		next, _, _ := strings.Cut(prefix[len(last.prefix):], "/")
		root, err := last.root.OpenRoot(next)
		if err != nil {
			return err
		}
		c.open = append(c.open, openFolder{prefix[:len(last.prefix)+len(next)+1], root})
	}
	if root := c.last().root; root != c.root || c.dir == nil {
		c.closeDir()
		if c.dir, err = root.Open("."); err != nil {
			return err
		}
		c.root = root
	}
	return do(c.root, base)
}

func (c *Cursor) last() openFolder {
	if len(c.open) == 0 {
		return openFolder{root: c.top}
	}
	return c.open[len(c.open)-1]
}

func (c *Cursor) leave() {
	_ = c.last().root.Close() // nothing is written through a folder's own handle
	c.open = c.open[:len(c.open)-1]
}

func (c *Cursor) closeDir() {
	if c.dir != nil {
		_ = c.dir.Close()
		c.dir = nil
	}
}

// Release closes the folders.
func (c *Cursor) Release() {
	for c.closeDir(); len(c.open) > 0; {
		c.leave()
	}
}
