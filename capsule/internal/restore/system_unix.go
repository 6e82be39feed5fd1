//go:build unix

package restore

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"example.com/capsule/capsule/evidence"
)

// openHint means nothing for a regular file, but spares package os four system
// calls to set the flag and clear it again.
const openHint = unix.O_NONBLOCK

// setModTime does not use os.Root's Chtimes, which follows links and garbles
// times after 2262.
func setModTime(c *Cursor, it *evidence.Item, base string) error {
	modified, err := unix.TimeToTimespec(it.ModTime)
	if err != nil {
		return errors.ErrUnsupported
	}
	accessed := unix.NsecToTimespec(time.Now().UnixNano())
	return unix.UtimesNanoAt(int(c.dir.Fd()), base, []unix.Timespec{accessed, modified}, unix.AT_SYMLINK_NOFOLLOW)
}
