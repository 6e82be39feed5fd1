package zipfile

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"strings"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
)

// An Archive is a ZIP whose structure has been checked. The CRCs have not:
// that is left to whoever reads the content.
type Archive struct {
	Entries []Entry // the files, sorted by name; folder entries are left out
	Comment bool    // the archive or an entry has a comment
}

// Find returns the index of the named entry.
func (a *Archive) Find(name string) (int, bool) {
	return slices.BinarySearchFunc(a.Entries, name, func(e Entry, name string) int { return ijson.Compare(e.Name, name) })
}

// record is an entry as the central directory describes it.
type record struct {
	Entry
	flags uint16
}

// Open checks the structure of the ZIP in r. A fault in it is a
// *problem.Error; any other error is a failure to read.
func Open(ctx context.Context, r io.ReaderAt, size int64) (*Archive, error) {
	dir, err := readEnd(r, size)
	if err != nil {
		return nil, err
	}
	a := &Archive{Comment: dir.comment}
	records := make([]record, 0, dir.count)
	for c, err := range dir.records(ctx, r) {
		if err != nil {
			return nil, err
		}
		rec, err := parseCentral(c, dir.start)
		if err != nil {
			return nil, err
		}
		records, a.Comment = append(records, rec), a.Comment || c.comment
	}
	slices.SortStableFunc(records, func(a, b record) int { return ijson.Compare(a.Name, b.Name) })
	for i := 1; i < len(records); i++ {
		if records[i].Name == records[i-1].Name {
			return nil, errDuplicate(records[i].Name)
		}
	}
	if err := checkLayout(ctx, r, records, int64(dir.start)); err != nil {
		return nil, err
	}
	a.Entries = make([]Entry, 0, len(records))
	for _, rec := range records {
		if !strings.HasSuffix(rec.Name, "/") {
			a.Entries = append(a.Entries, rec.Entry)
		}
	}
	return a, nil
}

func parseCentral(c central, dataEnd uint64) (record, error) {
	head, name, extra := c.head, string(c.name), c.extra
	trimmed, folder := strings.CutSuffix(name, "/")
	if err := CheckName(trimmed); err != nil {
		return record{}, err
	}
	stored, size, offset := uint64(le.Uint32(head[20:])), uint64(le.Uint32(head[24:])), uint64(le.Uint32(head[42:]))
	if err := readExtra(extra, name, &size, &stored, &offset); err != nil {
		return record{}, err
	}
	const typeBits, symlink, unixFolder, dosFolder = 0o170000, 0o120000, 0o040000, 0x10
	flags, method, crc, attributes := le.Uint16(head[8:]), le.Uint16(head[10:]), le.Uint32(head[16:]), le.Uint32(head[38:])
	var fault *problem.Error
	switch unixType := attributes >> 16 & typeBits; {
	case method != 0:
		fault = problem.New(problem.UnsupportedCompression, "the entry is compressed (ZIP method %d), but a capsule stores every entry as it is; this is an ordinary ZIP, or a capsule that was repacked", method)
	case flags&flagsEncrypted != 0:
		fault = problem.New(problem.ZIPEncryption, "the entry uses ZIP's own encryption or patching, which capsules do not")
	case unixType == symlink:
		fault = problem.New(problem.SymlinkEntry, "the entry is marked as a symbolic link")
	case folder && (size != 0 || crc != 0):
		fault = problem.New(problem.DirectoryEntry, "the folder entry carries data, which nothing would sign")
	case !folder && (attributes&dosFolder != 0 || unixType == unixFolder):
		fault = problem.New(problem.DirectoryEntry, "the entry is marked as a folder but named as a file")
	case stored != size:
		fault = problem.New(problem.MalformedZIP, "the entry is stored, yet its two sizes differ")
	case le.Uint16(head[34:]) != 0:
		fault = problem.New(problem.MalformedZIP, "the entry is said to lie on another disk")
	case offset > dataEnd || size > dataEnd-offset:
		fault = problem.New(problem.OverlappingEntries, "the entry runs into the central directory")
	default:
		return record{Entry{Name: name, Header: int64(offset), Size: int64(size), CRC: crc, Descriptor: flags&flagDescriptor != 0}, flags}, nil
	}
	return record{}, fault.At(name)
}

// readExtra checks an entry's extra fields, and replaces each of values that
// defers to the ZIP64 field.
func readExtra(extra []byte, name string, values ...*uint64) error {
	widened := false
	for len(extra) >= 4 { // aligning tools pad with fewer bytes than a field's header
		id, size := le.Uint16(extra), int(le.Uint16(extra[2:]))
		if size > len(extra)-4 {
			return problem.New(problem.MalformedZIP, "an extra field is cut short").At(name)
		}
		field := extra[4 : 4+size]
		extra = extra[4+size:]
		switch id {
		case unicodePathField:
			if len(field) < 5 || string(field[5:]) != name {
				return problem.New(problem.UnicodePathMismatch, "the entry's Unicode-path field names another path").At(name)
			}
		case zip64Field:
			if widened {
				return problem.New(problem.MalformedZIP, "the entry has two ZIP64 fields").At(name)
			}
			widened = true
			for _, v := range values {
				if *v != max32 {
					continue
				}
				if len(field) < 8 {
					return problem.New(problem.MalformedZIP, "the ZIP64 field is cut short").At(name)
				}
				*v, field = le.Uint64(field), field[8:]
			}
		}
	}
	return nil
}

// checkLayout checks that the entries lie end to end from offset 0 up to the
// directory, and finds where the content of each begins.
func checkLayout(ctx context.Context, r io.ReaderAt, records []record, end int64) error {
	order := make([]*record, len(records))
	for i := range records {
		order[i] = &records[i]
	}
	slices.SortStableFunc(order, func(a, b *record) int { return cmp.Compare(a.Header, b.Header) })
	first := end
	if len(order) > 0 {
		first = order[0].Header
	}
	if first != 0 {
		return problem.New(problem.UnaccountedBytes, "%d bytes come before the first entry", first)
	}
	locals := localReader{r: r}
	for i, rec := range order {
		next := end
		if i+1 < len(order) {
			next = order[i+1].Header
		}
		if err := errors.Join(locals.check(rec, next), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}
