package zipfile

import (
	"io"
	"slices"

	"example.com/capsule/internal/problem"
)

// localReader checks what surrounds the content of each entry.
type localReader struct {
	r   io.ReaderAt
	buf []byte
}

// read returns n bytes from off, valid until the next call.
func (l *localReader) read(off, n int64) ([]byte, error) {
	l.buf = slices.Grow(l.buf[:0], int(n))[:n]
	return l.buf, readAt(l.r, l.buf, off)
}

// check compares rec with its local header and sets rec.Data. The entry must
// end exactly at next.
func (l *localReader) check(rec *record, next int64) error {
	overlap := func() error {
		return problem.New(problem.OverlappingEntries, "the entry overlaps what follows it").At(rec.Name)
	}
	differs := func(what string) error {
		return problem.New(problem.LocalHeaderMismatch, "the local header and the central directory disagree on the %s", what).At(rec.Name)
	}
	nameEnd := rec.Header + localSize + int64(len(rec.Name))
	if nameEnd > next {
		return overlap()
	}
	head, err := l.read(rec.Header, nameEnd-rec.Header)
	if err != nil {
		return err
	}
	switch {
	case le.Uint32(head) != localSignature:
		return differs("entry's position")
	case int(le.Uint16(head[26:])) != len(rec.Name) || string(head[localSize:]) != rec.Name:
		return differs("name")
	case le.Uint16(head[6:]) != rec.flags:
		return differs("flags")
	case le.Uint16(head[8:]) != 0:
		return differs("method")
	}
	crc, stored, size := le.Uint32(head[14:]), uint64(le.Uint32(head[18:])), uint64(le.Uint32(head[22:]))
	rec.Data = nameEnd + int64(le.Uint16(head[28:]))
	if rec.Data+rec.Size > next {
		return overlap()
	}
	if rec.Data > nameEnd {
		extra, err := l.read(nameEnd, rec.Data-nameEnd)
		if err != nil {
			return err
		}
		if err := readExtra(extra, rec.Name, &size, &stored); err != nil {
			return err
		}
	}

	// A writer that uses a descriptor may leave any of these at zero.
	deferred := rec.Descriptor
	agrees := func(local, central uint64) bool { return local == central || deferred && local == 0 }
	switch after := next - rec.Data - rec.Size; {
	case !agrees(uint64(crc), uint64(rec.CRC)):
		return differs("CRC-32")
	case !agrees(size, uint64(rec.Size)) || !agrees(stored, uint64(rec.Size)):
		return differs("size")
	case deferred && after <= maxDescriptor:
		rec.LongDescriptor = after >= longDescriptor
		descriptor, err := l.read(next-after, after)
		if err == nil && !describes(descriptor, rec.Entry) {
			return problem.New(problem.LocalHeaderMismatch, "the data descriptor is missing or disagrees with the central directory").At(rec.Name)
		}
		return err
	case after > 0:
		return problem.New(problem.UnaccountedBytes, "%d bytes after the entry belong to nothing", after).At(rec.Name)
	}
	return nil
}

// The sizes of a descriptor with eight-byte sizes, without its signature and with it.
const longDescriptor, maxDescriptor = 20, 24

// describes accepts the four forms of descriptor: with or without a signature,
// and with sizes of four or eight bytes.
func describes(d []byte, e Entry) bool {
	if len(d) == 16 || len(d) == 24 {
		if le.Uint32(d) != descriptorSignature {
			return false
		}
		d = d[4:]
	}
	size := uint64(e.Size)
	switch len(d) {
	case 12:
		return le.Uint32(d) == e.CRC && uint64(le.Uint32(d[4:])) == size && uint64(le.Uint32(d[8:])) == size
	case 20:
		return le.Uint32(d) == e.CRC && le.Uint64(d[4:]) == size && le.Uint64(d[12:]) == size
	}
	return false
}
