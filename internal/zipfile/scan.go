package zipfile

import (
	"cmp"
	"math"
	"slices"
)

// A scanner goes through part of a damaged file from header to header. Where
// that fails, it searches for the next signature. Its time is linear in the
// size, and its memory is bounded, whatever the bytes are.
type scanner struct {
	*window
	ciphertext string // see Salvage
	// sparing keeps few of the entries that were found by searching, since hostile
	// content can hold millions, and a directory makes them needless.
	sparing, spared bool

	entries     []scannedEntry // in the order of the file
	enclosed    int            // how many of them are Enclosed
	unclaimed   []int          // indexes of those that are not claimed
	directories []scannedDirectory

	firstHeader, lastHeader int64 // offsets; negative if there is none
	// inFirstRun holds while each header lies where the one before it said, from the first on.
	inFirstRun bool
	// enclosedUntil is the stated end of an entry whose data is being searched.
	enclosedUntil int64
	unclosed      int // the index of an entry that ends at whatever is found next, or -1
	recent        []Entry
	current       *scannedDirectory

	// These count work that led nowhere, which hostile content could make quadratic.
	wastedSearch, wastedGlances int64
}

type scannedEntry struct {
	Found
	sizeUnknown bool
	firstRun    bool
	claimed     bool  // a directory says that it belongs to an archive that starts within the file
	nested      bool  // and that archive does start there
	statedEnd   int64 // of the content; noEnd if no descriptor closes it
}

const noEnd = math.MaxInt64

// A scannedDirectory is a run of directory records, which may have holes.
type scannedDirectory struct {
	start, end int64
	// shift is what must be added to its offsets to reach the headers just before it.
	shift int64
	votes []int64
	// endsFile says that its end record is the last thing in the file.
	endsFile bool
	// followed says that a descriptor comes next, as after an archive that is an entry's content.
	followed bool
}

const (
	// The shift of a directory is taken from this many headers before it. Every
	// capsule has that many entries, and two of them outvote a damaged one.
	votingHeaders = 3
	// keptDirectories is how many directories are tried as the archive's own.
	keptDirectories = 4
	maxEnclosed     = 1 << 16
)

func newScanner(w *window, ciphertext string) *scanner {
	return &scanner{window: w, ciphertext: ciphertext}
}

// scan goes through [from, to), and forgets what an earlier call found.
func (s *scanner) scan(from, to int64) {
	*s = scanner{
		window: s.window, ciphertext: s.ciphertext, sparing: s.sparing, wastedSearch: s.wastedSearch, wastedGlances: s.wastedGlances,
		firstHeader: -1, lastHeader: -1, unclosed: -1,
	}
	for at := from; at < to && s.err == nil; {
		if h, ok := s.localHeaderAt(at); ok {
			s.closeDirectory()
			s.closeEntry(at)
			at = s.takeEntry(h, to)
			continue
		}
		s.inFirstRun = false
		if record, ok := s.centralRecordAt(at); ok {
			s.closeEntry(at)
			at = s.takeRecord(record, at)
			continue
		}
		s.takeEndRecord(at)
		at = s.nextSignature(at+1, to)
	}
	s.closeDirectory()
}

// takeEntry records the entry that h begins, and returns where to go on.
func (s *scanner) takeEntry(h localHeader, to int64) (next int64) {
	if s.firstHeader < 0 {
		s.firstHeader, s.inFirstRun = h.Header, true
	}
	s.lastHeader = h.Header
	if len(s.recent) == votingHeaders {
		s.recent = slices.Delete(s.recent, 0, 1)
	}
	s.recent = append(s.recent, h.Entry)

	e := scannedEntry{Found: Found{Entry: h.Entry, Standing: Loose}, sizeUnknown: h.sizeUnknown, firstRun: s.inFirstRun}
	if h.Header < s.enclosedUntil {
		e.Standing = Enclosed
	}
	var closed bool
	if h.sizeUnknown {
		next, closed = s.closeByDescriptor(&e, to)
	} else {
		next, closed = s.closeByStatedSize(&e, to)
	}
	if closed {
		s.keep(e)
		return next
	}
	s.inFirstRun = false
	// Only the first entry without an end may take the rest of the file, or they would all overlap.
	if e.Standing != Enclosed && s.keep(e) && e.statedEnd == noEnd && (!e.firstRun || e.Name == s.ciphertext) {
		s.unclosed = len(s.entries) - 1
	}
	return e.Data
}

func (s *scanner) closeByStatedSize(e *scannedEntry, to int64) (next int64, closed bool) {
	e.statedEnd = e.Data + e.Size
	far := !s.holds(e.statedEnd, 0)
	if e.statedEnd <= to && (!far || s.wastedGlances < 1024+e.Header/4096) {
		next, closed = s.confirmEnd(e.Entry)
		if closed {
			return next, true
		}
		if far {
			s.wastedGlances++
		}
	}
	// Either the next header is damaged, or bytes are missing from this entry.
	// So its data is searched, but nothing in there counts as this archive's.
	if e.Standing != Enclosed && e.Name != s.ciphertext {
		s.enclosedUntil = e.statedEnd
	}
	if e.statedEnd > to {
		e.StatedSize, e.Size, e.Cut = e.Size, max(0, to-e.Data), true
	}
	return 0, false
}

func (s *scanner) closeByDescriptor(e *scannedEntry, to int64) (next int64, closed bool) {
	search := descriptorSearch{checkCRC: e.Name != s.ciphertext, brief: s.wastedSearch > s.size}
	search.run(s.window, e.Data, to)
	if !search.found {
		s.wastedSearch += search.reached - e.Data
		e.Size, e.Cut, e.statedEnd = max(0, to-e.Data), true, noEnd
		return 0, false
	}
	s.wastedSearch += max(0, search.reached-search.next)
	s.inFirstRun = s.inFirstRun && search.proved
	e.Size, e.CRC, e.statedEnd = search.size, search.crc, e.Data+search.size
	return search.next, true
}

// keep adds e to the entries, unless there are too many.
func (s *scanner) keep(e scannedEntry) bool {
	if e.Standing == Enclosed && s.enclosed == maxEnclosed || len(s.entries)-s.enclosed == MaxEntries {
		return false
	}
	mayHoldDirectory := e.Cut && (e.firstRun || !e.sizeUnknown)
	if s.sparing && len(s.entries) >= maxEnclosed && !mayHoldDirectory && (!e.firstRun || s.firstHeader > 0) {
		s.spared = true
		return false
	}
	if e.Standing == Enclosed {
		s.enclosed++
	}
	s.unclaimed = append(s.unclaimed, len(s.entries))
	s.entries = append(s.entries, e)
	return true
}

// closeEntry ends an entry that has no end of its own.
func (s *scanner) closeEntry(at int64) {
	if s.unclosed >= 0 {
		e := &s.entries[s.unclosed]
		e.Size, s.unclosed = at-e.Data, -1
	}
}

// takeRecord adds a record to the current directory, and returns where to go on.
func (s *scanner) takeRecord(record Entry, at int64) (next int64) {
	if s.current == nil {
		s.current = &scannedDirectory{start: at}
	}
	d := s.current
	d.end = at + centralSize + int64(len(record.Name))
	if i := slices.IndexFunc(s.recent, func(e Entry) bool { return e.Name == record.Name }); i >= 0 {
		d.votes = append(d.votes, s.recent[i].Header-record.Header)
		s.recent = slices.Delete(s.recent, i, i+1)
	}
	return d.end
}

func (s *scanner) takeEndRecord(at int64) {
	data := s.from(at, endSize+signatureSize)
	if s.current == nil || len(data) < endSize || le.Uint32(data) != endSignature {
		return
	}
	s.current.endsFile = at+endSize+int64(le.Uint16(data[20:])) == s.size
	s.current.followed = signatureOf(data[endSize:]) == descriptorSignature
	s.closeDirectory()
}

// closeDirectory ends the current directory. The ones with the least shift are
// kept, since an archive starts before any that it holds.
func (s *scanner) closeDirectory() {
	d := s.current
	if d == nil {
		return
	}
	s.current, s.recent = nil, s.recent[:0]
	slices.Sort(d.votes)
	if len(d.votes) > 0 {
		d.shift = d.votes[(len(d.votes)-1)/2]
	}
	if d.shift > 0 {
		s.claimEntries(d.shift)
	}
	// Headers that lead from the start of the file to the archive's own directory lie where that says.
	// If they do not, bytes were lost, and by chance the headers went on within a stored archive.
	if last := len(s.entries) - 1; d.shift < 0 && s.firstHeader == 0 && last >= 0 && s.entries[last].firstRun {
		s.claimEntries(d.shift)
	}
	s.directories = append(s.directories, *d)
	slices.SortFunc(s.directories, func(a, b scannedDirectory) int {
		return cmp.Or(cmp.Compare(a.shift, b.shift), cmp.Compare(b.start, a.start))
	})
	s.directories = s.directories[:min(len(s.directories), keptDirectories)]
}

// claimEntries marks the entries from start on, where a directory says that its archive begins.
func (s *scanner) claimEntries(start int64) {
	first, beginsThere := slices.BinarySearchFunc(s.unclaimed, start, func(i int, start int64) int { return cmp.Compare(s.entries[i].Header, start) })
	for _, i := range s.unclaimed[first:] {
		// If nothing was found before that archive, its files are still worth giving out.
		s.entries[i].claimed, s.entries[i].nested = true, beginsThere && first > 0
	}
	s.unclaimed = s.unclaimed[:first]
}

// found returns the entries. Those of the first run get the given standing if it starts at start.
func (s *scanner) found(start int64, firstRun Standing) []Found {
	found := make([]Found, len(s.entries))
	for i, e := range s.entries {
		found[i] = e.Found
		switch {
		case e.nested:
			found[i].Standing = Enclosed
		case e.firstRun && !e.claimed && s.firstHeader == start:
			found[i].Standing = firstRun
		}
	}
	return found
}
