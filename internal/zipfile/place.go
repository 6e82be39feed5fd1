package zipfile

import "slices"

// A placer finds the entries that a directory lists, and scans the gaps that
// its lost records leave. Where bytes were inserted or removed, the entries
// before that place lie at their offsets, and the others at the directory's shift.
type placer struct {
	*window
	ciphertext string
	directory  scannedDirectory
	leading    int64
	standing   Standing

	guesses []Found
}

// A placement is a record, with what the file shows of its entry.
type placement struct {
	record Entry
	shift  int64
	data   int64
	next   int64 // where the following entry should begin
	// hasHeader says that the local header agrees with the record, and hasEnd
	// that the content is followed by what should follow it.
	hasHeader, hasEnd bool
}

// place returns nil if no header bears the directory out.
func (p *placer) place(records []Entry) []Found {
	placements := withoutOverlaps(p.matchHeaders(records))
	first := slices.IndexFunc(placements, func(pl placement) bool { return pl.hasHeader })
	if first < 0 {
		return nil
	}
	shift := placements[first].shift
	for i := range placements {
		pl := &placements[i]
		nextOffset := p.directory.start - p.directory.shift
		if i+1 < len(placements) {
			nextOffset = placements[i+1].record.Header
		}
		if !pl.hasHeader {
			pl.shift = shift
		}
		if !pl.hasEnd {
			p.locate(pl, nextOffset)
		}
		shift = pl.shift
	}
	return append(p.entriesAndGaps(placements), p.guesses...)
}

// shifts returns the shifts that an entry can have, the likelier first.
func (p *placer) shifts(likelier int64) []int64 {
	shifts := []int64{likelier}
	for _, shift := range []int64{p.leading, p.directory.shift} {
		if !slices.Contains(shifts, shift) {
			shifts = append(shifts, shift)
		}
	}
	return shifts
}

func (p *placer) matchHeaders(records []Entry) []placement {
	placements := make([]placement, len(records))
	likelier := p.leading
	for i, record := range records {
		pl := placement{record: record}
		for _, shift := range p.shifts(likelier) {
			h, ok := p.localHeaderAt(record.Header + shift)
			if ok && h.Name == record.Name && (h.sizeUnknown || h.Size == record.Size) && (h.Descriptor || h.CRC == record.CRC) {
				h.Size = record.Size
				pl.shift, pl.data, pl.hasHeader, likelier = shift, h.Data, true, shift
				pl.next, pl.hasEnd = p.confirmEnd(h.Entry)
				break
			}
		}
		placements[i] = pl
	}
	return placements
}

// withoutOverlaps drops each record that overlaps another, which only a damaged
// or a hostile one does. One that its header bears out is kept before one that it does not.
func withoutOverlaps(placements []placement) []placement {
	kept := placements[:0]
	overlapsLast := func(pl placement) bool {
		return len(kept) > 0 && pl.record.Header < leastEnd(kept[len(kept)-1].record)
	}
	for _, pl := range placements {
		if pl.hasHeader && overlapsLast(pl) && !kept[len(kept)-1].hasHeader {
			kept = kept[:len(kept)-1]
		}
		if !overlapsLast(pl) {
			kept = append(kept, pl)
		}
	}
	return kept
}

// locate finds the content of an entry whose header or end is damaged. The
// length of the header is then in doubt, but entries lie end to end, so it also
// follows from nextOffset, where the directory puts the next one.
func (p *placer) locate(pl *placement, nextOffset int64) {
	record := pl.record
	shortest := localSize + int64(len(record.Name))
	var lengths []int64
	descriptors := []int64{0}
	if record.Descriptor {
		descriptors = []int64{16, maxDescriptor, 12, longDescriptor}
	}
	for _, descriptor := range descriptors {
		length := nextOffset - descriptor - record.Size - record.Header
		if length >= shortest && length <= shortest+int64(len(record.Name))+maxScannedExtra {
			lengths = append(lengths, length)
		}
	}
	h, ok := p.localHeaderAt(record.Header + pl.shift)
	if ok && h.Name != record.Name && h.Size == record.Size {
		p.guesses = append(p.guesses, Found{Entry: h.Entry, Standing: p.standing, Guess: true}) // one of the two names is damaged
	}
	if ok {
		lengths = slices.Insert(lengths, 0, h.Data-h.Header)
	}
	lengths = append(lengths, shortest)
	// If the next record is lost too, the first signature after the earliest possible end tells the length.
	wanted := func(s uint32) bool { return s == localSignature && !record.Descriptor || s == descriptorSignature }
	if extra := indexSignature(p.glance(leastEnd(record)+pl.shift, maxScannedExtra), wanted); extra > 0 && !ok {
		lengths = append(lengths, shortest+int64(extra))
	}
	lengths = slices.Compact(lengths)

	var options []Entry
	for _, shift := range p.shifts(pl.shift) {
		for _, length := range lengths {
			e := record
			e.Header, e.Data = record.Header+shift, record.Header+shift+length
			next, confirmed := p.confirmEnd(e)
			if confirmed && (!pl.hasHeader || shift == pl.shift) {
				if ok && len(options) > 0 {
					p.addGuess(options[0]) // the header may be right, and the signature after the content damaged
				}
				if length != shortest { // a wrong length can lead to a signature by chance
					plain := e
					plain.Data = e.Header + shortest
					p.addGuess(plain)
				}
				pl.shift, pl.data, pl.next, pl.hasEnd = shift, e.Data, next, true
				return
			}
			options = append(options, e)
		}
	}
	pl.data, pl.next = options[0].Data, options[0].Data+record.Size
	if record.Descriptor {
		pl.next = max(pl.next, min(pl.next+maxDescriptor, nextOffset+pl.shift))
	}
	for _, e := range options[1:] {
		if !pl.hasHeader || e.Header == options[0].Header {
			p.addGuess(e)
		}
	}
}

func (p *placer) addGuess(e Entry) {
	if e.Data+e.Size >= 0 && e.Data+e.Size <= p.size {
		p.guesses = append(p.guesses, Found{Entry: e, Standing: p.standing, Guess: true})
	}
}

func (p *placer) entriesAndGaps(placements []placement) []Found {
	listed := make(map[string]bool, len(placements))
	for _, pl := range placements {
		listed[pl.record.Name] = true
	}
	entries := make([]Found, 0, len(placements))
	gaps := newScanner(p.window, p.ciphertext)
	at := p.leading
	scanUpTo := func(end int64) {
		if end-at <= localSize {
			return
		}
		gaps.scan(at, end)
		for _, e := range gaps.found(at, p.standing) {
			if listed[e.Name] {
				e.Standing = min(e.Standing, Loose)
			}
			if len(entries) < 2*MaxEntries {
				entries = append(entries, e)
			}
		}
	}
	for i, pl := range placements {
		e := Found{Entry: pl.record, Standing: p.standing}
		e.Header, e.Data = pl.record.Header+pl.shift, pl.data
		if !pl.hasHeader && !pl.hasEnd && p.directory.shift != p.leading {
			p.addGuess(e.Entry) // it may be among the bytes that are missing
			continue
		}
		if !pl.hasEnd {
			e.Inserted = p.shiftAfter(placements[i+1:]) - pl.shift
		}
		scanUpTo(e.Header)
		at = max(at, pl.next+e.Inserted)
		if e.Inserted < 0 && e.Name != p.ciphertext {
			e.Size, e.Cut = max(0, e.Size+e.Inserted), true
		}
		if e.Data+e.Size >= 0 {
			entries = append(entries, e)
		}
	}
	scanUpTo(p.directory.start)
	return entries
}

// shiftAfter returns the shift of the first of these entries that the file shows.
func (p *placer) shiftAfter(placements []placement) int64 {
	if p.directory.shift == p.leading {
		return p.leading
	}
	for _, pl := range placements {
		if pl.hasHeader || pl.hasEnd {
			return pl.shift
		}
	}
	return p.directory.shift
}
