package filelock

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/windows"

	"example.com/capsule/internal/winfs"
)

// lockedByte lies past the end of any file. Windows lets nobody else read a
// range that is locked, so a lock on the content would fail those who only read.
func lockedByte() *windows.Overlapped { return &windows.Overlapped{OffsetHigh: math.MaxInt32} }

func openLocked(path string, flag int, perm fs.FileMode) (*File, error) {
	f, err := os.OpenFile(path, flag, perm)
	if err != nil {
		return nil, err
	}
	var kind uint32
	if flag&(os.O_WRONLY|os.O_RDWR) != 0 {
		kind = windows.LOCKFILE_EXCLUSIVE_LOCK
	}
	handle := windows.Handle(f.Fd())
	if err := windows.LockFileEx(handle, kind, 0, 1, 0, lockedByte()); err != nil {
		return nil, errors.Join(&fs.PathError{Op: "lock", Path: path, Err: err}, f.Close())
	}
	// Closing lifts the lock too, but Windows may take its time over that.
	unlockAndClose := func() error { return errors.Join(windows.UnlockFileEx(handle, 0, 1, 0, lockedByte()), f.Close()) }
	return &File{File: f, close: sync.OnceValue(unlockAndClose)}, nil
}

// awaitTurn takes a lock that outlasts the replacing of a file. Windows replaces
// no file that is open, be it by one who only waits for its lock. So this lock
// is a second file beside it, which one process at a time can open.
func awaitTurn(ctx context.Context, path string) (io.Closer, error) {
	dir, name := filepath.Split(path)
	sum := sha256.Sum256([]byte(strings.ToUpper(name)))
	lockPath := fmt.Sprintf("%s.capsule-lock-%x", dir, sum[:8])
	// A file that is just being deleted denies access, as a read-only folder does for good.
	const pause, mostDenials = 10 * time.Millisecond, 50
	for denials := 0; ; {
		turn, err := winfs.CreateExclusive(lockPath)
		switch {
		case err == nil:
			return turn, nil
		case errors.Is(err, windows.ERROR_SHARING_VIOLATION):
			denials = 0
		case denials < mostDenials && winfs.IsOneOf(err, fs.ErrPermission, windows.ERROR_DELETE_PENDING):
			denials++
		default:
			return nil, err
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(pause):
		}
	}
}
