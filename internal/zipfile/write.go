package zipfile

import (
	"bufio"
	"io"
	"slices"
	"unicode/utf8"

	"example.com/capsule/internal/ijson"
)

const (
	versionStored = 10
	versionZip64  = 45
	madeByUnix    = 3<<8 | 30
	firstDOSDate  = 0x21 // 1980-01-01; true times are the inventory's job
	regularFile   = 0o100644 << 16

	sizesField = 20 // a ZIP64 field with both sizes
)

// UnknownSize stands for the size of an entry that is still being read.
const UnknownSize = -1

// HeaderSize returns the room to leave before an entry's content. It includes
// a ZIP64 field unless size is known not to need one.
func HeaderSize(name string, size int64) int64 {
	n := int64(localSize + len(name))
	if size == UnknownSize || size >= max32 {
		n += sizesField
	}
	return n
}

// AppendHeader appends e's local header, which fills the room between e.Header
// and e.Data. Room for a ZIP64 field that proved needless becomes padding, so
// that a small archive holds no trace of ZIP64.
func AppendHeader(dst []byte, e Entry) []byte {
	var room [sizesField]byte
	extra := room[:0]
	switch {
	case e.Size >= max32:
		extra = appendZip64(extra, e.Size, e.Size)
	case e.Data-e.Header > HeaderSize(e.Name, e.Size):
		extra = room[:]
		le.PutUint16(extra, paddingField)
		le.PutUint16(extra[2:], sizesField-4)
		le.PutUint16(extra[4:], 0xa028)
		le.PutUint16(extra[6:], sizesField-8)
	}
	dst = le.AppendUint32(dst, localSignature)
	dst = appendCommon(dst, e, e.Size >= max32, len(extra))
	return append(append(dst, e.Name...), extra...)
}

// appendCommon appends the fields that local and central headers share.
func appendCommon(dst []byte, e Entry, zip64 bool, extraSize int) []byte {
	version, flags := uint16(versionStored), uint16(0)
	if zip64 {
		version = versionZip64
	}
	if utf8.RuneCountInString(e.Name) != len(e.Name) {
		flags = flagUTF8
	}
	dst = le.AppendUint16(dst, version)
	dst = le.AppendUint16(dst, flags)
	dst = le.AppendUint32(dst, 0) // method and time
	dst = le.AppendUint16(dst, firstDOSDate)
	dst = le.AppendUint32(dst, e.CRC)
	dst = le.AppendUint32(dst, uint32(min(e.Size, max32)))
	dst = le.AppendUint32(dst, uint32(min(e.Size, max32)))
	dst = le.AppendUint16(dst, uint16(len(e.Name)))
	return le.AppendUint16(dst, uint16(extraSize))
}

func appendZip64(dst []byte, values ...int64) []byte {
	dst = le.AppendUint16(dst, zip64Field)
	dst = le.AppendUint16(dst, uint16(8*len(values)))
	for _, v := range values {
		dst = le.AppendUint64(dst, uint64(v))
	}
	return dst
}

func appendCentral(dst []byte, e Entry) []byte {
	var extra []byte
	zip64 := e.Size >= max32 || e.Header >= max32
	if zip64 {
		// All three values move to the ZIP64 field together, so that no reader
		// has to work out which of them it holds.
		extra = appendZip64(nil, e.Size, e.Size, e.Header)
		e.Size, e.Header = max32, max32
	}
	dst = le.AppendUint32(dst, centralSignature)
	dst = le.AppendUint16(dst, madeByUnix)
	dst = appendCommon(dst, e, zip64, len(extra))
	dst = append(dst, 0, 0, 0, 0, 0, 0) // comment length, disk, internal attributes
	dst = le.AppendUint32(dst, regularFile)
	dst = le.AppendUint32(dst, uint32(e.Header))
	return append(append(dst, e.Name...), extra...)
}

// WriteDirectory sorts entries by name and writes their directory and the end
// records at offset start. It returns the size of the archive.
func WriteDirectory(dst io.WriterAt, start int64, entries []Entry) (int64, error) {
	// The stable sort is the quicker on entries that are nearly in order.
	slices.SortStableFunc(entries, func(a, b Entry) int { return ijson.Compare(a.Name, b.Name) })
	w := bufio.NewWriterSize(io.NewOffsetWriter(dst, start), 128<<10)
	var record []byte
	end := start
	for _, e := range entries {
		record = appendCentral(record[:0], e)
		end += int64(len(record))
		if _, err := w.Write(record); err != nil {
			return 0, err
		}
	}
	record = appendEnd(record[:0], int64(len(entries)), start, end)
	if _, err := w.Write(record); err != nil {
		return 0, err
	}
	return end + int64(len(record)), w.Flush()
}

func appendEnd(dst []byte, count, start, end int64) []byte {
	size := end - start
	if count >= max16 || start >= max32 || size >= max32 {
		dst = le.AppendUint32(dst, end64Signature)
		dst = le.AppendUint64(dst, end64Size-12)
		dst = le.AppendUint16(dst, 3<<8|versionZip64)
		dst = le.AppendUint16(dst, versionZip64)
		for _, v := range []int64{0 /* both disk numbers */, count, count, size, start} {
			dst = le.AppendUint64(dst, uint64(v))
		}
		dst = le.AppendUint32(dst, locatorSignature)
		dst = le.AppendUint32(dst, 0)
		dst = le.AppendUint64(dst, uint64(end))
		dst = le.AppendUint32(dst, 1)
	}
	dst = le.AppendUint32(dst, endSignature)
	dst = le.AppendUint32(dst, 0) // both disk numbers
	dst = le.AppendUint16(dst, uint16(min(count, max16)))
	dst = le.AppendUint16(dst, uint16(min(count, max16)))
	dst = le.AppendUint32(dst, uint32(min(size, max32)))
	dst = le.AppendUint32(dst, uint32(min(start, max32)))
	return le.AppendUint16(dst, 0)
}
