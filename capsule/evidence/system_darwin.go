package evidence

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const noAccessTime = 0

var mediumErrors = []error{unix.EIO}

// statAt is classicStatAt that also learns birth times, and which files are only in iCloud.
func statAt(dir int, name string, flags int) (fileStat, error) {
	st, err := rawStatAt(dir, name, flags)
	s := fromStat(&st)
	if st.Btim.Sec > 0 { // a file system without birth times gives 0 or -1
		s.birthTime = time.Unix(st.Btim.Unix())
	}
	s.placeholder = s.mode.IsRegular() && st.Flags&unix.SF_DATALESS != 0
	return s, err
}

// attributesAt reads the extended attributes of name in the folder dir.
func attributesAt(dir int, name string, follow bool) (attributes []Attribute, err error) {
	if dir != unix.AT_FDCWD { // these calls take no folder
		return nil, unix.ENAMETOOLONG
	}
	list, get := unix.Llistxattr, unix.Lgetxattr
	if follow {
		list, get = unix.Listxattr, unix.Getxattr
	}
	all, err := readSized(maxAttributeBytes, func(buf []byte) (int, error) { return list(name, buf) })
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.EPERM) { // the file system or the type of item has none
		return nil, nil
	}
	room := maxAttributeBytes
	for attribute := range strings.FieldsFuncSeq(all, func(r rune) bool { return r == 0 }) {
		value, getErr := readSized(room-len(attribute), func(buf []byte) (int, error) { return get(name, attribute, buf) })
		switch {
		case errors.Is(getErr, unix.ENOATTR): // removed since it was listed
		case getErr != nil:
			err = getErr
		case len(attributes) == maxAttributes:
			return attributes, fmt.Errorf("there are more than %d", maxAttributes)
		default:
			room -= len(attribute) + len(value)
			attributes = append(attributes, Attribute{attribute, value})
		}
	}
	return attributes, err
}

// readSized asks for a value's size first. There is no small limit as on Linux,
// and a resource fork that is too long for the buffer is cut short without an error.
func readSized(limit int, read func(buf []byte) (int, error)) (string, error) {
	size, err := read(nil)
	switch {
	case err != nil:
		return "", err
	case size > limit:
		return "", fmt.Errorf("they are over the limit of %d MiB", maxAttributeBytes>>20)
	case size == 0:
		return "", nil
	}
	buf := make([]byte, size+1)
	n, err := read(buf)
	switch {
	case err != nil:
		return "", err
	case n > size:
		return "", ErrChanged
	}
	return string(buf[:n]), nil
}
