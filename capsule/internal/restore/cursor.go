package restore

import (
	"strings"

	"example.com/capsule/internal/names"
)

// A Cursor keeps open the folder of the last item, since its neighbours usually
// follow. It holds no other, so a deep tree needs no more descriptors than a
// flat one. Every goroutine needs its own Cursor.
type Cursor struct {
	top     *folder
	current *folder // nil at the top
	path    string  // of current, below top
}

// at calls do with the folder that holds name, and name's last element.
func (c *Cursor) at(name string, do func(dir *folder, base string) error) error {
	path, base := names.Parent(name)
	if path == "" {
		return do(c.top, base)
	}
	if path != c.path {
		start, rest := c.top, path
		if below, ok := strings.CutPrefix(path, c.path+"/"); ok && c.current != nil {
			start, rest = c.current, below
		} else {
			c.Release()
		}
		next, err := start.openBelow(rest)
		if err != nil {
			return err
		}
		c.Release()
		c.current, c.path = next, path
	}
	return do(c.current, base)
}

// Release closes the folder.
func (c *Cursor) Release() {
	if c.current != nil {
		c.current.close()
	}
	c.current, c.path = nil, ""
}

// Workers returns how many of the wanted goroutines can take files side by
// side, within the system's limit on open files.
func Workers(wanted int) int {
	const reserved, perWorker = 16, 3
	limit, known := openFileLimit()
	if !known {
		return wanted
	}
	return max(1, min(wanted, (limit-reserved)/perWorker))
}
