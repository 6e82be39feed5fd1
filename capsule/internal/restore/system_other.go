//go:build !unix

package restore

import (
	"errors"
	"time"

	"example.com/capsule/capsule/evidence"
)

const openHint = 0

func setModTime(c *Cursor, it *evidence.Item, base string) error {
	if it.Type == evidence.Symlink { // Chtimes would follow it
		return errors.ErrUnsupported
	}
	return c.root.Chtimes(base, time.Time{}, it.ModTime)
}
