package zipfile

import (
	"bytes"
	"hash/crc32"
	"math"
	"strings"
)

// maxScannedExtra limits the extra fields of a header that is found by
// scanning, beyond a second copy of the name. Honest writers need far less.
const maxScannedExtra = 512

// maxScannedSize keeps sums of sizes and offsets from overflowing.
const maxScannedSize = math.MaxInt64 / 8

// A localHeader is one that agrees with itself, and that a capsule could have.
type localHeader struct {
	Entry
	sizeUnknown bool // only the descriptor has the size
}

// localHeaderAt reads the header at offset, if there is one.
func (w *window) localHeaderAt(offset int64) (h localHeader, ok bool) {
	data := w.from(offset, localSize)
	if len(data) < localSize || le.Uint32(data) != localSignature || le.Uint16(data[8:]) != 0 {
		return h, false
	}
	flags, crc := le.Uint16(data[6:]), le.Uint32(data[14:])
	stored, size := uint64(le.Uint32(data[18:])), uint64(le.Uint32(data[22:]))
	nameSize, extraSize := int(le.Uint16(data[26:])), int(le.Uint16(data[28:]))
	if flags&flagsEncrypted != 0 || stored != size {
		return h, false
	}
	rawName, extra, ok := w.nameAndExtra(offset, localSize, nameSize, extraSize)
	if !ok {
		return h, false
	}
	name := string(rawName)
	if unsafeName(strings.TrimSuffix(name, "/")) != "" || readExtra(extra, name, &size, &stored) != nil {
		return h, false
	}
	lacksZip64Field := size == max32 && (extraSize < sizesField || le.Uint16(extra) != zip64Field)
	if stored != size || size > maxScannedSize || lacksZip64Field {
		return h, false
	}
	h.Entry = Entry{
		Name: name, Header: offset, Data: offset + int64(localSize+nameSize+extraSize),
		Size: int64(size), CRC: crc, Descriptor: flags&flagDescriptor != 0,
	}
	h.sizeUnknown = h.Descriptor && size == 0
	return h, true
}

// nameAndExtra returns what follows the fixed part of a header or a record.
func (w *window) nameAndExtra(offset int64, fixed, nameSize, extraSize int) (name, extra []byte, ok bool) {
	total := fixed + nameSize + extraSize
	if nameSize == 0 || nameSize > MaxName+len("/") || extraSize > nameSize+maxScannedExtra {
		return nil, nil, false
	}
	data := w.from(offset, total)
	if len(data) < total {
		return nil, nil, false
	}
	name = data[fixed : fixed+nameSize]
	return name, data[fixed+nameSize : total], bytes.IndexByte(name, 0) < 0
}

// centralRecordAt reads the directory record at offset, if there is one. Its
// Header is the offset that the record gives.
func (w *window) centralRecordAt(offset int64) (e Entry, ok bool) {
	data := w.from(offset, centralSize)
	if len(data) < centralSize || le.Uint32(data) != centralSignature || le.Uint16(data[10:]) != 0 {
		return e, false
	}
	head := [centralSize]byte(data)
	name, extra, ok := w.nameAndExtra(offset, centralSize, int(le.Uint16(head[28:])), int(le.Uint16(head[30:])))
	if !ok {
		return e, false
	}
	rec, err := parseCentral(central{head: head[:], name: name, extra: extra}, maxScannedSize)
	return rec.Entry, err == nil
}

// descriptorLength returns the length of the descriptor that data begins with,
// if that has a signature and gives this size. Otherwise it returns zero.
func descriptorLength(data []byte, size int64) int64 {
	const short = 16
	if len(data) < short || le.Uint32(data) != descriptorSignature {
		return 0
	}
	// An empty entry's short descriptor is never followed by zeros, so the two forms cannot be confused.
	if len(data) >= maxDescriptor && le.Uint64(data[8:]) == uint64(size) && le.Uint64(data[16:]) == uint64(size) {
		return maxDescriptor
	}
	if int64(le.Uint32(data[8:])) == size && int64(le.Uint32(data[12:])) == size {
		return short
	}
	return 0
}

// confirmEnd reports whether e's content is followed by what should follow it,
// and returns the offset at which the next entry or the directory then begins.
func (w *window) confirmEnd(e Entry) (next int64, confirmed bool) {
	end := e.Data + e.Size
	after := w.glance(end, maxDescriptor)
	if length := descriptorLength(after, e.Size); length > 0 && e.Descriptor {
		return end + length, true
	}
	signature := signatureOf(after)
	return end, signature == localSignature || signature == centralSignature || end == w.size
}

// A descriptorSearch looks for the end of an entry whose header gives no size.
type descriptorSearch struct {
	// checkCRC passes over a descriptor whose CRC is not that of the content, as
	// one within the content would be. It is then the result only if no other is.
	checkCRC bool
	// brief ends the search at any descriptor that fits, and at any local header.
	brief bool

	// The results.
	found, proved bool
	size          int64
	crc           uint32
	next          int64 // the offset after the descriptor
	reached       int64 // how far the search went
}

func (d *descriptorSearch) run(w *window, start, to int64) {
	wanted := func(s uint32) bool { return s == descriptorSignature || d.brief && s == localSignature }
	var crc uint32
	for d.reached = start; d.reached < to; {
		data := w.from(d.reached, maxDescriptor)
		if len(data) < signatureSize {
			return
		}
		step := indexSignature(data, wanted)
		if step == 0 {
			if signatureOf(data) == localSignature || d.consider(data, start, crc) {
				return
			}
			step = signatureSize
		} else if step < 0 {
			step = len(data) - signatureSize + 1
		}
		if d.checkCRC {
			crc = crc32.Update(crc, crc32.IEEETable, data[:step])
		}
		d.reached += int64(step)
	}
}

// consider looks at the descriptor that data begins with, and reports whether the search is over.
func (d *descriptorSearch) consider(data []byte, start int64, contentCRC uint32) (over bool) {
	length := descriptorLength(data, d.reached-start)
	if length == 0 {
		return false
	}
	d.found, d.size, d.crc, d.next = true, d.reached-start, le.Uint32(data[4:]), d.reached+length
	d.proved = !d.checkCRC || d.crc == contentCRC
	return d.proved || d.brief
}
