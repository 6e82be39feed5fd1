package evidence

import (
	"fmt"
	"io"
)

// A holeFinder is a handle that knows where a sparse file has data.
type holeFinder interface {
	// nextData returns the first run of data at or after offset, in a file of
	// the given size. If there is none, start and end are both size.
	nextData(offset, size int64) (start, end int64, ok bool)
}

// A sectorReader is a handle that can read a single sector of a failing disk.
type sectorReader interface {
	sectorSize() int
	readSector(sector []byte, offset int64) (int, error)
}

const (
	smallestSector = 512
	sectorAttempts = 3
	// Bad sectors come in clusters, so reading stays slow for this far after one.
	clusterSpan = 64 << 10
)

// A fileReader reads a file or a block device from its start. It does not read
// the holes of a sparse file. If it may skip bad sectors, it goes over a read
// that failed one sector at a time, and gives zeros for those that still fail,
// so that all later bytes keep their offsets.
type fileReader struct {
	file           handle
	size           int64 // as stated
	offset         int64
	skipBadSectors bool
	// byOffset is set once the file's own position is no longer at offset.
	// Until then plain reads are used, which the files of /proc also allow.
	byOffset bool

	holes              holeFinder // nil unless the file is sparse
	dataStart, dataEnd int64      // the current or next run of data

	slowUntil  int64 // sectors are read one at a time up to here
	sector     []byte
	unreadable []Range
	firstError error // of the unreadable ranges
}

func (r *fileReader) Read(p []byte) (n int, err error) {
	r.findData()
	switch {
	case r.holes != nil && r.offset < r.dataStart:
		n = int(min(int64(len(p)), r.dataStart-r.offset))
		clear(p[:n])
	case r.offset < r.slowUntil:
		n, err = r.readSector(p)
	default:
		n, err = r.readData(p)
	}
	r.offset += int64(n)
	return n, err
}

// findData looks for the next run of data, once the current one is read.
func (r *fileReader) findData() {
	if r.holes == nil || r.offset < r.dataEnd {
		return
	}
	var ok bool
	r.byOffset = true
	r.dataStart, r.dataEnd, ok = r.holes.nextData(r.offset, r.size)
	if !ok || r.dataEnd <= r.offset {
		r.holes = nil
	}
}

func (r *fileReader) readData(p []byte) (n int, err error) {
	if r.holes != nil {
		p = p[:min(int64(len(p)), r.dataEnd-r.offset)]
	}
	if r.byOffset {
		n, err = r.file.ReadAt(p, r.offset)
	} else {
		n, err = r.file.Read(p)
	}
	if err == nil || !r.skipBadSectors || r.offset+int64(n) >= r.size || !isMediumError(err) {
		return n, err
	}
	r.byOffset, r.slowUntil = true, min(r.size, r.offset+int64(len(p)))
	if n > 0 {
		return n, nil
	}
	return r.readSector(p)
}

// readSector gives what is left of the sector that holds the offset.
func (r *fileReader) readSector(p []byte) (int, error) {
	read, size := r.file.ReadAt, smallestSector
	direct, isDirect := r.file.(sectorReader)
	if isDirect {
		read = direct.readSector
	}
	if r.sector == nil {
		if isDirect {
			size = direct.sectorSize()
		}
		r.sector = make([]byte, size)
	}
	within := int(r.offset % int64(len(r.sector)))
	var err error
	for range sectorAttempts {
		var n int
		n, err = read(r.sector, r.offset-int64(within))
		switch {
		case n > within:
			return copy(p, r.sector[within:n]), nil
		case err == nil:
			return 0, io.EOF // the file has shrunk
		case !isMediumError(err):
			return 0, err
		}
	}
	n := int(min(int64(len(p)), int64(len(r.sector)-within), r.size-r.offset))
	if !r.addUnreadable(int64(n)) {
		return 0, fmt.Errorf("more than %d places are unreadable: %w", maxRanges, err)
	}
	if r.firstError == nil {
		r.firstError = err
	}
	clear(p[:n])
	r.slowUntil = min(r.size, max(r.slowUntil, r.offset+clusterSpan))
	return n, nil
}

// addUnreadable records length bytes from the offset, unless that is one range too many.
func (r *fileReader) addUnreadable(length int64) bool {
	last := len(r.unreadable) - 1
	switch {
	case last >= 0 && r.unreadable[last].Offset+r.unreadable[last].Length == r.offset:
		r.unreadable[last].Length += length
	case len(r.unreadable) == maxRanges:
		return false
	default:
		r.unreadable = append(r.unreadable, Range{r.offset, length})
	}
	return true
}

func (r *fileReader) Close() error { return r.file.Close() }
