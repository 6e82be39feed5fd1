package winfs

import (
	"io"
	"unsafe"
)

// A SectorReader reads any range of a raw disk. Windows itself reads only whole
// sectors, into memory that is aligned like them, and answers a read past the
// end with an error. It is not safe for concurrent use.
type SectorReader struct {
	Disk       io.ReaderAt
	Size       int64
	SectorSize int // a power of two

	buffer []byte
}

// ReadAt implements io.ReaderAt.
func (r *SectorReader) ReadAt(p []byte, offset int64) (n int, err error) {
	if r.buffer == nil {
		size := max(1<<20, r.SectorSize)
		room := make([]byte, size+r.SectorSize)
		skip := -uintptr(unsafe.Pointer(&room[0])) % uintptr(r.SectorSize)
		r.buffer = room[skip:][:size]
	}
	sector := int64(r.SectorSize)
	for n < len(p) {
		if offset >= r.Size {
			return n, io.EOF
		}
		within := offset % sector
		wanted := min(int64(len(p)-n), r.Size-offset, int64(len(r.buffer))-within)
		wholeSectors := (within + wanted + sector - 1) / sector * sector
		got, err := r.Disk.ReadAt(r.buffer[:wholeSectors], offset-within)
		useful := max(0, min(wanted, int64(got)-within))
		n += copy(p[n:], r.buffer[within:within+useful])
		if useful < wanted {
			return n, err
		}
		offset += useful
	}
	return n, nil
}
