package zipfile

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"slices"
	"strings"

	"example.com/capsule/internal/problem"
)

// A Standing says how sure it is that an entry belongs to the archive itself,
// and not to another archive that is stored in it.
type Standing uint8

// The standings, from the least sure to the most.
const (
	// Enclosed entries lie within the data of another.
	Enclosed Standing = iota
	// Loose entries were found by searching, after something whose end is unknown.
	Loose
	// InSequence entries were reached from the start of the file, header by header.
	InSequence
	// Listed entries were placed with the help of the archive's own directory.
	Listed
)

// A Found is what may be an entry of a damaged archive. Its content has not been
// checked, and may begin before the file does.
type Found struct {
	Entry
	Standing Standing
	// Guess marks one more way to read a damaged header or record. It is worth
	// something only if its content proves to be right.
	Guess bool
	// Cut says that the content ends early, or that its end was not found.
	Cut bool
	// StatedSize is the size that its header gives, if the file ends before that. Otherwise it is zero.
	StatedSize int64
	// Inserted is how many bytes too many lie between its header and the next.
	// It is negative if bytes are missing.
	Inserted int64
}

// Remains are what is left of an archive.
type Remains struct {
	// Entries are in the order of the file. Names can repeat, and folders are left out.
	Entries []Found
	// Fault is why Open refuses the archive, or nil if it does not.
	Fault error
	// Leading counts the bytes before the archive's first header that are no part of it.
	Leading int64
}

// Salvage finds the entries of an archive that may be damaged. It uses the
// directory, as far as that survives and proves to be the archive's own, and
// otherwise the local headers. An error is a failure to read.
//
// ciphertext names an entry that cannot hold another archive, so that what is
// found after its header is not taken for its content.
func Salvage(ctx context.Context, r io.ReaderAt, size int64, ciphertext string) (*Remains, error) {
	archive, err := Open(ctx, r, size)
	if err != nil && problem.Code(err) == "" {
		return nil, err
	}
	remains := &Remains{Fault: err}
	if err == nil {
		remains.Entries = make([]Found, len(archive.Entries))
		for i, e := range archive.Entries {
			remains.Entries[i] = Found{Entry: e, Standing: Listed}
		}
	} else {
		s := newScanner(&window{ctx: ctx, r: r, size: size}, ciphertext)
		remains.Entries, remains.Leading = s.salvage()
		if s.err != nil {
			return nil, s.err
		}
	}
	remains.Entries = slices.DeleteFunc(remains.Entries, func(e Found) bool { return strings.HasSuffix(e.Name, "/") })
	slices.SortStableFunc(remains.Entries, func(a, b Found) int { return cmp.Compare(a.Header, b.Header) })
	return remains, nil
}

func (s *scanner) salvage() (entries []Found, leading int64) {
	s.sparing = true
	s.scan(0, s.size)
	for _, d := range s.directories {
		records := s.recordsOf(d)
		standing := s.judge(d, records)
		if standing == Enclosed {
			continue
		}
		if d.shift > 0 && s.firstHeader == d.shift {
			leading = d.shift
		}
		p := placer{window: s.window, ciphertext: s.ciphertext, directory: d, leading: leading, standing: standing}
		if entries = p.place(records); entries != nil {
			return entries, leading
		}
	}
	if s.spared {
		s.sparing, s.wastedSearch, s.wastedGlances = false, 0, 0
		s.scan(0, s.size)
	}
	return s.found(0, InSequence), 0
}

// recordsOf reads a directory, and sorts it by offset.
func (s *scanner) recordsOf(d scannedDirectory) (records []Entry) {
	for at := d.start; at < d.end && len(records) < MaxEntries; at = s.nextSignature(at, d.end) {
		record, ok := s.centralRecordAt(at)
		if !ok {
			at++
			continue
		}
		at += centralSize + int64(len(record.Name))
		if leastEnd(record) <= d.start-min(d.shift, 0) {
			records = append(records, record)
		}
	}
	slices.SortStableFunc(records, func(a, b Entry) int { return cmp.Compare(a.Header, b.Header) })
	return records
}

// leastEnd returns the offset at which a record's entry ends if it has no extra field and no descriptor.
func leastEnd(record Entry) int64 {
	return record.Header + localSize + int64(len(record.Name)) + record.Size
}

// judge returns the standing that a directory gives to its entries: Listed if
// it is the archive's own, and Enclosed if it may be that of a stored archive.
//
// A stored archive counts its offsets from its own start, so its directory has
// a positive shift. But so has the archive's own, once bytes have been inserted.
func (s *scanner) judge(d scannedDirectory, records []Entry) Standing {
	// Entries that have lost bytes are read with zeros in their place, so the loss must be bounded.
	const mostLost = 8
	followed := d.followed || s.lastHeader > d.start
	switch {
	case len(records) == 0 || -d.shift > mostLost*s.size+1<<20:
		return Enclosed
	case d.shift == 0:
	case s.firstHeader == 0:
		// Damage can take the start of a stored archive together with the header before it. If the
		// two archives begin with the same files, only what follows the directory tells them apart.
		if (followed || !d.endsFile) && !s.beginsWithCiphertext() {
			return Enclosed
		}
		// If it has a beginning of its own further on, it is not this archive's.
		if h, ok := s.localHeaderAt(records[0].Header + d.shift); ok && h.Name == records[0].Name {
			return Enclosed
		}
	case followed, d.shift > 0 && (s.firstHeader != d.shift || s.leadsWithDamagedHeader()):
		return Enclosed
	}
	return s.judgeByHeaders(d, records)
}

// beginsWithCiphertext reports whether the headers lead from the start of the file to the ciphertext.
func (s *scanner) beginsWithCiphertext() bool {
	return slices.ContainsFunc(s.entries, func(e scannedEntry) bool { return e.firstRun && e.Name == s.ciphertext })
}

// leadsWithDamagedHeader reports whether the bytes before the first header look
// like the start of an entry, of which the rest of the file may be the content.
func (s *scanner) leadsWithDamagedHeader() bool {
	data := s.glance(0, min(s.firstHeader, localSize+MaxName))
	if len(data) < localSize {
		return false
	}
	headerSize := localSize + int64(le.Uint16(data[26:])) + int64(le.Uint16(data[28:]))
	return bytes.HasPrefix(data, []byte("PK")) || bytes.HasPrefix(data[localSize:], []byte("payload/")) || headerSize == s.firstHeader && headerSize > localSize
}

// judgeByHeaders holds a directory to the headers that the scan met before it.
func (s *scanner) judgeByHeaders(d scannedDirectory, records []Entry) Standing {
	startsRight := s.firstHeader == 0 || s.firstHeader == d.shift
	inPlace := d.shift == 0 && d.endsFile
	// A shifted directory must list the entries from the start of the file on,
	// or one of them may hold it. With a negative shift it cannot lie in an
	// entry, but may be that of a fragment that follows the archive's own.
	mustAgree := s.firstHeader == 0 && d.shift != 0 &&
		(d.shift > 0 || slices.ContainsFunc(s.directories, func(other scannedDirectory) bool { return other.shift == 0 }))
	for _, e := range s.entries {
		sure := e.firstRun && startsRight
		if e.Header >= d.start || e.Standing == Enclosed || !sure && (d.endsFile || e.sizeUnknown) {
			continue
		}
		record, listed, within := recordFor(records, e.Header)
		if shifted, found, _ := recordFor(records, e.Header-d.shift); found && record.Name != e.Name {
			record, listed = shifted, true
		}
		agrees := listed && (record.Name == e.Name || record.Size == e.Size && record.CRC == e.CRC)
		switch {
		case inPlace && within:
			return Listed // a damaged header has led the scan into an entry's data
		case listed && e.sizeUnknown && record.Size != e.Size && s.hasDescriptor(e.Data, record.Size):
			return Listed // the scan took part of the content for the descriptor
		case agrees && e.sizeUnknown && d.endsFile && d.shift != 0 && s.hasDescriptor(e.Data+d.shift, record.Size):
			return Listed // its descriptor has moved, with all that follows
		case e.statedEnd > d.start:
			return s.judgeEnclosed(d, e, record, listed)
		case sure && mustAgree && !agrees:
			return Enclosed
		}
	}
	return Listed
}

// judgeEnclosed is judge for a directory that lies within the data of e, if e's header is right.
func (s *scanner) judgeEnclosed(d scannedDirectory, e scannedEntry, record Entry, listed bool) Standing {
	sameContent := record.Size == e.statedEnd-e.Data || !e.Descriptor && record.CRC == e.CRC
	switch {
	case !listed:
		return Enclosed
	case e.Name == s.ciphertext && record.Name == e.Name:
		return Listed
	case d.shift == 0 && (sameContent || d.endsFile && e.statedEnd == noEnd):
		return Listed // the header is damaged
	case record.Name == e.Name:
		return Loose // either bytes were removed from e, or its content imitates that
	}
	return Enclosed
}

// hasDescriptor reports whether content of this size from start on is followed by its descriptor.
func (s *scanner) hasDescriptor(start, size int64) bool {
	return descriptorLength(s.glance(start+size, maxDescriptor), size) > 0
}

// recordFor returns the record that gives this offset. If there is none, within
// says whether the offset lies inside the entry of a record.
func recordFor(records []Entry, offset int64) (record Entry, listed, within bool) {
	i, listed := slices.BinarySearchFunc(records, offset, func(e Entry, offset int64) int { return cmp.Compare(e.Header, offset) })
	if listed {
		return records[i], true, false
	}
	return Entry{}, false, i > 0 && offset < leastEnd(records[i-1])
}
