//go:build unix && !linux && !darwin

package evidence

import "golang.org/x/sys/unix"

const noAccessTime = 0

var mediumErrors = []error{unix.EIO}

func statAt(dir int, name string, flags int) (fileStat, error) {
	return classicStatAt(dir, name, flags)
}

// attributesAt finds none: extended attributes are read on Linux and macOS alone.
func attributesAt(int, string, bool) ([]Attribute, error) { return nil, nil }
