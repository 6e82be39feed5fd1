package capsule_test

import (
	"encoding/binary"
	"hash/crc32"
	"maps"
	"slices"
)

// A rawZip is a ZIP with every field open to change.
type rawZip struct {
	entries                     []*rawEntry
	prefix, gap, comment, extra string // before the entries, before the end record, in it, and after it
	zip64                       bool
	count                       int // added to the number of entries
}

type rawEntry struct {
	local, central   rawHeader
	data, after      string
	attributes       uint32
	comment          string
	sharesHeaderWith *rawEntry // has only a central header
	unlisted         bool      // has only a local one
	offset           int
}

type rawHeader struct {
	name, extra         string
	flags, method, time uint16
	crc, size           uint32
}

func newRawZip(files map[string]string) *rawZip {
	z := new(rawZip)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		z.add(name, files[name])
	}
	return z
}

func (z *rawZip) add(name, data string) *rawEntry {
	h := rawHeader{name: name, crc: crc32.ChecksumIEEE([]byte(data)), size: uint32(len(data))}
	z.entries = append(z.entries, &rawEntry{local: h, central: h, data: data})
	return z.entries[len(z.entries)-1]
}

func (z *rawZip) find(name string) *rawEntry {
	return z.entries[slices.IndexFunc(z.entries, func(e *rawEntry) bool { return e.central.name == name })]
}

// pack joins strings and sized integers, little-endian.
func pack(fields ...any) string {
	var out []byte
	for _, field := range fields {
		if s, ok := field.(string); ok {
			field = []byte(s)
		}
		var err error
		if out, err = binary.Append(out, binary.LittleEndian, field); err != nil {
			panic(err)
		}
	}
	return string(out)
}

func (h rawHeader) fields() string {
	return pack(uint16(10), h.flags, h.method, h.time, uint16(0x21), h.crc, h.size, h.size, uint16(len(h.name)), uint16(len(h.extra)))
}

func (z *rawZip) bytes() []byte {
	out, count := []byte(z.prefix), z.count
	for _, e := range z.entries {
		if e.sharesHeaderWith != nil {
			e.offset = e.sharesHeaderWith.offset
			continue
		}
		e.offset = len(out)
		out = append(out, pack("PK\x03\x04", e.local.fields(), e.local.name, e.local.extra, e.data, e.after)...)
	}
	start := len(out)
	for _, e := range z.entries {
		if !e.unlisted {
			count++
			out = append(out, pack("PK\x01\x02", uint16(0x31e), e.central.fields(), uint16(len(e.comment)), uint32(0), e.attributes, uint32(e.offset), e.central.name, e.central.extra, e.comment)...)
		}
	}
	size := len(out) - start
	out = append(out, z.gap...)
	if z.zip64 {
		out = append(out, pack("PK\x06\x06", uint64(44), uint16(45), uint16(45), uint64(0), uint64(count), uint64(count), uint64(size), uint64(start),
			"PK\x06\x07", uint32(0), uint64(len(out)), uint32(1))...)
		count, size, start = -1, -1, -1
	}
	return append(out, pack("PK\x05\x06", uint32(0), uint16(count), uint16(count), uint32(size), uint32(start), uint16(len(z.comment)), z.comment, z.extra)...)
}
