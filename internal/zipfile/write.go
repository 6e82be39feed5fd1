package zipfile

import (
	"bufio"
	"io"
	"slices"
	"unicode/utf8"

	"example.com/capsule/internal/ijson"
)

const (
	versionStored     = 10
	versionDescriptor = 20
	versionZip64      = 45
	madeByUnix        = 3<<8 | 30
	firstDOSDate      = 0x21 // 1980-01-01; true times are the inventory's job
	regularFile       = 0o100644 << 16

	sizesField = 20 // a ZIP64 field with both sizes

)

// UnknownSize stands for the size of an entry that is still being read.
const UnknownSize = -1

// SmallestPadding is the size of the shortest extra field that can pad a header.
const SmallestPadding = 8

// MaxSmallSize is the largest size that needs no ZIP64 field.
const MaxSmallSize = max32 - 1

// HeaderSize returns the room to leave before an entry's content. It includes
// a ZIP64 field unless size is known not to need one.
func HeaderSize(name string, size int64) int64 {
	n := int64(localSize + len(name))
	if size == UnknownSize || size > MaxSmallSize {
		n += sizesField
	}
	return n
}

// Align returns the first multiple of n from offset on that a header, which
// would otherwise end at offset, can reach with a padding field.
func Align(offset, n int64) int64 {
	padding := (n - offset%n) % n
	if padding > 0 && padding < SmallestPadding {
		padding += n
	}
	return offset + padding
}

// AppendHeader appends e's complete local header, which fills the room between
// e.Header and e.Data. Room for a ZIP64 field that proved needless becomes
// padding, so that a small archive holds no trace of ZIP64.
func AppendHeader(dst []byte, e Entry) []byte { return appendLocal(dst, e, e.Size > MaxSmallSize) }

// AppendOpenHeader appends the local header of an entry whose CRC will follow
// its content, in a data descriptor. e.Size is the true size, or UnknownSize.
// zip64 says that the entry may pass MaxSmallSize. AppendDescriptor must be
// given the same value, since readers tell a descriptor's form from the header.
func AppendOpenHeader(dst []byte, e Entry, zip64 bool) []byte {
	e.Descriptor, e.CRC, e.Size = true, 0, max(e.Size, 0)
	return appendLocal(dst, e, zip64)
}

// AppendDescriptor appends the data descriptor that follows e's content.
func AppendDescriptor(dst []byte, e Entry, zip64 bool) []byte {
	dst = le.AppendUint32(dst, descriptorSignature)
	dst = le.AppendUint32(dst, e.CRC)
	if zip64 {
		return le.AppendUint64(le.AppendUint64(dst, uint64(e.Size)), uint64(e.Size))
	}
	return le.AppendUint32(le.AppendUint32(dst, uint32(e.Size)), uint32(e.Size))
}

func appendLocal(dst []byte, e Entry, zip64 bool) []byte {
	extraSize := max(0, int(e.Data-e.Header)-localSize-len(e.Name))
	if zip64 {
		extraSize = max(extraSize, sizesField)
	}
	dst = le.AppendUint32(dst, localSignature)
	dst = appendCommon(dst, e, zip64, extraSize)
	dst = append(dst, e.Name...)
	if zip64 {
		dst = appendZip64(dst, e.Size, e.Size)
		extraSize -= sizesField
	}
	if extraSize > 0 {
		dst = appendPadding(dst, extraSize)
	}
	return dst
}

// appendPadding appends an extra field of size bytes that means nothing.
func appendPadding(dst []byte, size int) []byte {
	const growthHintSignature = 0xa028
	dst = le.AppendUint16(dst, paddingField)
	dst = le.AppendUint16(dst, uint16(size-4))
	dst = le.AppendUint16(dst, growthHintSignature)
	dst = le.AppendUint16(dst, uint16(size-SmallestPadding))
	return append(dst, make([]byte, size-SmallestPadding)...)
}

// appendCommon appends the fields that local and central headers share. With
// zip64, the sizes defer to the ZIP64 field.
func appendCommon(dst []byte, e Entry, zip64 bool, extraSize int) []byte {
	version, flags, size := uint16(versionStored), uint16(0), uint32(e.Size)
	if e.Descriptor {
		version, flags = versionDescriptor, flagDescriptor
	}
	if zip64 {
		version, size = versionZip64, max32
	}
	if utf8.RuneCountInString(e.Name) != len(e.Name) {
		flags |= flagUTF8
	}
	dst = le.AppendUint16(dst, version)
	dst = le.AppendUint16(dst, flags)
	dst = le.AppendUint32(dst, 0) // method and time
	dst = le.AppendUint16(dst, firstDOSDate)
	dst = le.AppendUint32(dst, e.CRC)
	dst = le.AppendUint32(dst, size) // stored
	dst = le.AppendUint32(dst, size) // original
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
		e.Header = max32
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
// records to dst, which has had start bytes of the archive so far.
func WriteDirectory(dst io.Writer, start int64, entries []Entry) error {
	// The stable sort is the quicker on entries that are nearly in order.
	slices.SortStableFunc(entries, func(a, b Entry) int { return ijson.Compare(a.Name, b.Name) })
	w := bufio.NewWriterSize(dst, 128<<10)
	var record []byte
	end := start
	for _, e := range entries {
		record = appendCentral(record[:0], e)
		end += int64(len(record))
		if _, err := w.Write(record); err != nil {
			return err
		}
	}
	if _, err := w.Write(appendEnd(record[:0], int64(len(entries)), start, end)); err != nil {
		return err
	}
	return w.Flush()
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
