package restore

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"example.com/capsule/internal/text"
)

// Discard removes all that the Stage made, unless it was committed.
func (s *Stage) Discard() (err error) {
	s.closeStaging()
	if s.root != nil {
		err = s.removeMarked()
		s.root.close()
	}
	for _, dir := range slices.Backward(s.created) {
		_ = os.Remove(dir) // fails, rightly, if someone else has put a file there
	}
	s.root, s.created = nil, nil
	if err != nil {
		return fmt.Errorf("a partial extraction remains in %s: %w", text.Quote(s.dir), err)
	}
	return nil
}

// removeMarked removes the staging folder last, and first puts it back if it is
// gone. Its name is what tells a user that the rest of the tree is not whole.
func (s *Stage) removeMarked() error {
	if len(s.placed) > 0 {
		if err := s.root.mkdir(s.partial, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	c := &Cursor{top: s.root}
	defer c.Release()
	for _, name := range append(s.placed, s.partial) {
		if err := c.removeAll(name); err != nil {
			return err
		}
	}
	return nil
}

// removeAll is like os.RemoveAll, but needs no descriptor for each level, and
// also removes folders whose restored mode forbids it.
func (c *Cursor) removeAll(name string) error {
	var isFolder bool
	var children []string
	err := c.at(name, func(dir *folder, base string) (err error) {
		isFolder, _, err = dir.lstat(base)
		if err != nil || !isFolder {
			return err
		}
		_ = dir.makeAccessible(base) // if that matters, the next call fails
		children, err = namesIn(dir, base)
		return err
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, child := range children {
		if childErr := c.removeAll(name + "/" + child); err == nil {
			err = childErr
		}
	}
	if err != nil {
		return err
	}
	return c.at(name, func(dir *folder, base string) error { return dir.remove(base, isFolder) })
}
