package zipfile

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"slices"
	"testing"

	"example.com/capsule/internal/testenv"
)

// archiveOf returns a ZIP with these contents. Every second entry has a descriptor, and no size in its header.
func archiveOf(contents ...[]byte) []byte {
	var out []byte
	var entries []Entry
	for i, content := range contents {
		e := Entry{Name: fmt.Sprint("payload/", i), Header: int64(len(out)), Size: int64(len(content)), CRC: crc32.ChecksumIEEE(content), Descriptor: i%2 == 1}
		if e.Descriptor {
			out = AppendOpenHeader(out, Entry{Name: e.Name, Size: UnknownSize}, i%4 == 1)
			out = AppendDescriptor(append(out, content...), e, i%4 == 1)
		} else {
			out = append(AppendHeader(out, e), content...)
		}
		entries = append(entries, e)
	}
	whole := bytes.NewBuffer(out)
	testenv.Do(WriteDirectory(whole, int64(len(out)), entries))
	return whole.Bytes()
}

type countingReader struct {
	*bytes.Reader
	bytes, calls int64
}

func (r *countingReader) ReadAt(p []byte, offset int64) (int, error) {
	r.bytes, r.calls = r.bytes+int64(len(p)), r.calls+1
	return r.Reader.ReadAt(p, offset)
}

// checkSalvage holds Salvage to what it promises of any input: it reads little
// more than the file, and what it finds adds up to little more than that.
func checkSalvage(t *testing.T, data []byte) (*Remains, *countingReader) {
	t.Helper()
	r, size := &countingReader{Reader: bytes.NewReader(data)}, int64(len(data))
	remains := testenv.Must(Salvage(t.Context(), r, size, "content.enc"))
	var total int64
	for _, e := range remains.Entries {
		if CheckName(e.Name) != nil || e.Size < 0 {
			t.Fatalf("found %+v", e)
		}
		if !e.Guess && e.Name != "content.enc" && e.Data >= 0 {
			total += e.Size
		}
	}
	if total > 12*size+1<<20 {
		t.Fatalf("the entries of %d bytes add up to %d", size, total)
	}
	return remains, r
}

func TestSalvageReadsHostileContentInLinearTime(t *testing.T) {
	const size = 2 << 20
	open := AppendOpenHeader(nil, Entry{Name: "x", Size: UnknownSize}, false)
	for name, unit := range map[string][]byte{
		"signatures":                 []byte("PK\x03\x04PK\x01\x02PK\x05\x06PK\x07\x08"),
		"empty entries":              AppendHeader(nil, Entry{Name: "x"}),
		"headers that reach far":     AppendHeader(nil, Entry{Name: "x", Size: size/2 + 1}),
		"headers past the end":       AppendHeader(nil, Entry{Name: "x", Size: 2 * size}),
		"headers without a size":     open,
		"descriptors of a wrong CRC": AppendDescriptor(slices.Clone(open), Entry{CRC: 1}, false),
		"directory records":          appendCentral(nil, Entry{Name: "x", Size: size / 2}),
		"archives":                   archiveOf([]byte("a"), []byte("b"), []byte("c")),
	} {
		data := archiveOf([]byte("first"), []byte("second"), bytes.Repeat(unit, size/len(unit)), []byte("last"))
		// Without its own header, the scan must go through the hostile entry.
		clear(data[bytes.Index(data, []byte("payload/2"))-localSize:][:localSize])
		remains, r := checkSalvage(t, data)
		var listed []string
		for _, e := range remains.Entries {
			if !e.Guess && e.Standing == Listed && crc32.ChecksumIEEE(data[e.Data:][:e.Size]) == e.CRC {
				listed = append(listed, e.Name)
			}
		}
		if want := []string{"payload/0", "payload/1", "payload/2", "payload/3"}; !slices.Equal(listed, want) {
			t.Errorf("%s: found %q", name, listed)
		}
		_, cut := checkSalvage(t, data[:len(data)-1000])
		if max(r.bytes, cut.bytes) > 8*size || max(r.calls, cut.calls) > 3000 {
			t.Errorf("%s: read %d bytes in %d calls, and %d in %d when it was cut", name, r.bytes, r.calls, cut.bytes, cut.calls)
		}
	}
}

func TestSalvageFindsManyEntriesWithoutADirectory(t *testing.T) {
	const count = maxEnclosed + 1000
	data := archiveOf(make([][]byte, count)...)
	data = data[1:bytes.Index(data, []byte("PK\x01\x02"))]
	if remains, _ := checkSalvage(t, data); len(remains.Entries) != count-1 || remains.Entries[count-2].Standing != Loose {
		t.Errorf("found %d entries", len(remains.Entries))
	}
}

func FuzzSalvage(f *testing.F) {
	inner := archiveOf([]byte("a"), []byte("b"), nil)
	outer := archiveOf(inner, inner, []byte("c"), nil)
	for _, data := range [][]byte{outer, outer[:len(outer)-30], outer[40:], slices.Concat([]byte("before"), outer), slices.Concat(outer[:500], outer[510:])} {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		remains, _ := checkSalvage(t, data)
		// What is sure to be the archive's own never begins inside another such entry.
		var end int64
		for _, e := range remains.Entries {
			if e.Standing == InSequence && e.Header < end {
				t.Fatalf("%+v overlaps the entry before it", e)
			} else if e.Standing == InSequence {
				end = e.Data + e.Size
			}
		}
	})
}
