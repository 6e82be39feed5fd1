package evidence

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const noAccessTime = unix.O_NOATIME

// Reads through the cache give EIO. Direct ones pass on what the block layer
// says: ENODATA for a medium error, and EILSEQ for a failed integrity check.
// EBADMSG and EUCLEAN are how file systems report damage of their own.
var mediumErrors = []error{unix.EIO, unix.ENODATA, unix.EILSEQ, unix.EBADMSG, unix.EUCLEAN}

// hasStatx is false before Linux 4.11, and in containers that forbid the call.
var hasStatx = sync.OnceValue(func() bool {
	return unix.Statx(unix.AT_FDCWD, "/", 0, unix.STATX_TYPE, new(unix.Statx_t)) == nil
})

// statAt is classicStatAt that also learns birth times and mount points.
func statAt(dir int, name string, flags int) (fileStat, error) {
	if !hasStatx() {
		return classicStatAt(dir, name, flags)
	}
	flags |= unix.AT_NO_AUTOMOUNT
	if name == "" {
		flags |= unix.AT_EMPTY_PATH
	}
	var st unix.Statx_t
	err := uninterrupted(func() error { return unix.Statx(dir, name, flags, unix.STATX_BASIC_STATS|unix.STATX_BTIME, &st) })
	toTime := func(t unix.StatxTimestamp) time.Time { return time.Unix(t.Sec, int64(t.Nsec)) }
	s := newFileStat(uint32(st.Mode), int64(st.Size), int64(st.Blocks), unix.Mkdev(st.Dev_major, st.Dev_minor), st.Ino, uint64(st.Nlink))
	s.uid, s.gid = st.Uid, st.Gid
	s.modTime, s.changeTime = toTime(st.Mtime), toTime(st.Ctime)
	s.mountPoint = st.Attributes&(unix.STATX_ATTR_MOUNT_ROOT|unix.STATX_ATTR_AUTOMOUNT) != 0
	if st.Mask&unix.STATX_ATIME != 0 {
		s.accessTime = toTime(st.Atime)
	}
	// Tools that build file system images leave the birth time at zero.
	if st.Mask&unix.STATX_BTIME != 0 && (st.Btime.Sec != 0 || st.Btime.Nsec != 0) {
		s.birthTime = toTime(st.Btime)
	}
	return s, err
}

// An attributeBuffer holds the longest value, or list of names, that Linux allows.
type attributeBuffer [64 << 10]byte

var attributeBuffers = sync.Pool{New: func() any { return new(attributeBuffer) }}

// attributesAt reads the extended attributes of name in the folder dir.
func attributesAt(dir int, name string, follow bool) (attributes []Attribute, err error) {
	if dir != unix.AT_FDCWD { // these calls take no folder, so name the item by a descriptor
		flags := unix.O_PATH | unix.O_CLOEXEC
		if !follow {
			flags |= unix.O_NOFOLLOW
		}
		fd, err := unix.Openat(dir, name, flags, 0)
		if err != nil {
			return nil, err
		}
		defer func() { _ = unix.Close(fd) }()
		name, follow = fmt.Sprintf("/proc/self/fd/%d", fd), true
	}
	list, get := unix.Llistxattr, unix.Lgetxattr
	if follow {
		list, get = unix.Listxattr, unix.Getxattr
	}
	// Most items have none, and asking for the size alone is the quickest way to learn that.
	size, err := list(name, nil)
	if err == nil && size == 0 || errors.Is(err, errors.ErrUnsupported) {
		return nil, nil
	}
	buf := attributeBuffers.Get().(*attributeBuffer)
	defer attributeBuffers.Put(buf)
	size, err = list(name, buf[:])
	if err != nil {
		return nil, err
	}
	total := 0
	for attribute := range strings.FieldsFuncSeq(string(buf[:size]), func(r rune) bool { return r == 0 }) {
		n, getErr := get(name, attribute, buf[:])
		switch {
		case errors.Is(getErr, unix.ENODATA): // removed since it was listed
		case getErr != nil:
			err = getErr
		case total+len(attribute)+n > maxAttributeBytes:
			err = fmt.Errorf("they are over the limit of %d MiB", maxAttributeBytes>>20)
		default:
			total += len(attribute) + n
			attributes = append(attributes, Attribute{attribute, string(buf[:n])})
		}
	}
	return attributes, err
}

// nextData implements holeFinder. A wrong answer would replace evidence by
// zeros, and some file systems have given one, so only well-tried ones are asked.
func (fd descriptor) nextData(offset, size int64) (start, end int64, ok bool) {
	var system unix.Statfs_t
	if unix.Fstatfs(int(fd), &system) != nil {
		return 0, 0, false
	}
	switch uint32(system.Type) {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.TMPFS_MAGIC:
	default:
		return 0, 0, false
	}
	start, err := unix.Seek(int(fd), offset, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) { // a hole up to the end
		return size, size, true
	} else if err != nil {
		return 0, 0, false
	}
	end, err = unix.Seek(int(fd), start, unix.SEEK_HOLE)
	return min(start, size), min(end, size), err == nil
}

// sectorSize implements sectorReader.
func (fd descriptor) sectorSize() int {
	if s, err := fd.stat(); err != nil || s.itemType() != BlockDevice {
		return smallestSector
	}
	size, err := unix.IoctlGetUint32(int(fd), unix.BLKSSZGET)
	if err != nil {
		return smallestSector
	}
	return max(int(size), smallestSector)
}

// readSector implements sectorReader. The cache reads whole pages, so one bad
// sector would cost its good neighbours too. This reads past the cache where it can.
func (fd descriptor) readSector(sector []byte, offset int64) (int, error) {
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	if err == nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags|unix.O_DIRECT)
	}
	if err != nil {
		return fd.ReadAt(sector, offset)
	}
	const alignment = 4096
	room := make([]byte, len(sector)+alignment)
	skip := -uintptr(unsafe.Pointer(&room[0])) % alignment
	aligned := room[skip:][:len(sector)]
	n, readErr := fd.ReadAt(aligned, offset)
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags); err != nil {
		return 0, err
	}
	if errors.Is(readErr, unix.EINVAL) { // the file system wants larger direct reads
		return fd.ReadAt(sector, offset)
	}
	return copy(sector, aligned[:n]), readErr
}

var (
	_ holeFinder   = descriptor(0)
	_ sectorReader = descriptor(0)
)
