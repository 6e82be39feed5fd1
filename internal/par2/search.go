package par2

import (
	"context"
	"hash/crc32"
	"slices"
)

// searching names the stage for a meter.
const searching = "searching for slices"

// A search finds slices that have moved, because bytes before them were
// inserted or lost. It slides a window of one slice over the file, and keeps
// the window's CRC up to date byte by byte.
type search struct {
	*examiner
	// wanted lists the missing slices by their CRC. filter counts them by the
	// CRC's low bits, which spares most positions a look at the map.
	wanted map[uint32][]int
	filter [1 << 17]uint16
	// leaving has, for each byte, what the CRC changes by when it leaves the window.
	leaving [256]uint32
	// allowance is how many more bytes may be tried as slices. It keeps the
	// time and the output in proportion to the file, whatever the checksums claim.
	allowance int64
	reached   int64 // the furthest place that the meter was told of

	buffer, front, back []byte
}

// findMoved looks for the missing slices in and around the gaps between those that were found.
func (e *examiner) findMoved(ctx context.Context) error {
	if !slices.Contains(e.places, notFound) {
		return nil
	}
	step := min(max(e.SliceSize, sectorSize), readSize)
	s := &search{
		examiner:  e,
		wanted:    map[uint32][]int{},
		leaving:   leavingTable(e.SliceSize),
		allowance: 8 * e.fileSize,
		buffer:    make([]byte, readSize),
		front:     make([]byte, step),
		back:      make([]byte, step),
	}
	for slice, sum := range e.sums {
		if s.isWanted(slice) {
			s.wanted[sum.crc] = append(s.wanted[sum.crc], slice)
			s.filter[sum.crc%uint32(len(s.filter))]++
		}
	}

	e.meter.Begin(searching, e.fileSize)
	place := int64(0)
	for _, gap := range e.gaps() {
		// Where slices repeat, as in a run of zeros, one may have been found in
		// its old place although it moved. So a window need only touch the gap.
		place = max(place, gap.Offset-e.SliceSize+1)
		end := min(gap.End(), e.fileSize-e.SliceSize+1)
		for place < end && len(s.wanted) > 0 && s.allowance > 0 {
			next, err := s.slide(ctx, place, end)
			if err != nil {
				return err
			}
			place = next
		}
	}
	return s.findLast(ctx)
}

// slide tries the windows that start from place up to end, until one is a
// missing slice. It returns the place from which to go on.
func (s *search) slide(ctx context.Context, place, end int64) (int64, error) {
	crc := uint32(0)
	for offset := int64(0); offset < s.SliceSize; offset += readSize {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		p := s.buffer[:min(readSize, s.SliceSize-offset)]
		s.file.fill(p, place+offset)
		crc = crc32.Update(crc, crc32.IEEETable, p)
	}

	var back, front []byte // the bytes that will leave the window, and those that will enter it
	for place < end && s.allowance > 0 {
		for _, slice := range s.wanted[crc] {
			taken, err := s.takeRun(ctx, slice, place)
			if err != nil {
				return 0, err
			}
			if taken > 0 {
				// The next slice may start inside the last, if bytes are missing or repeat.
				return place + int64(taken-1)*s.SliceSize + 1, nil
			}
		}
		if len(back) == 0 {
			if err := ctx.Err(); err != nil {
				return 0, err
			}
			s.reach(place)
			n := min(int64(len(s.back)), end-place)
			back, front = s.back[:n], s.front[:n]
			s.file.fill(back, place)
			s.file.fill(front, place+s.SliceSize)
		}
		var moved int
		crc, moved = s.advance(crc, back, front)
		back, front, place = back[moved:], front[moved:], place+int64(moved)
	}
	return end, nil
}

// advance moves the window on until its CRC passes the filter or the bytes run
// out. It returns the new CRC, and how far the window moved.
func (s *search) advance(crc uint32, back, front []byte) (uint32, int) {
	table := crc32.IEEETable
	state := ^crc
	front = front[:len(back)]
	for i, old := range back {
		state = table[byte(state)^front[i]] ^ (state>>8 ^ s.leaving[old])
		if s.filter[^state%uint32(len(s.filter))] != 0 {
			return ^state, i + 1
		}
	}
	return ^state, len(back)
}

// takeRun tries a missing slice at a place, and those that follow it after
// that. It returns how many it found.
func (s *search) takeRun(ctx context.Context, first int, place int64) (taken int, err error) {
	for slice := first; slice < len(s.places) && s.isWanted(slice) && s.allowance > 0; slice++ {
		s.allowance -= s.SliceSize
		found, err := s.try(ctx, slice, place, s.buffer)
		if !found {
			return taken, err
		}
		s.forget(slice)
		s.reach(place)
		place += s.SliceSize
		taken++
	}
	return taken, nil
}

// reach tells the meter how far the search has come.
func (s *search) reach(place int64) {
	if place > s.reached {
		s.meter.Add(int(place - s.reached))
		s.reached = place
	}
}

// isWanted reports whether a slice is missing, and fills the window.
func (s *search) isWanted(slice int) bool {
	return s.places[slice] == notFound && s.length(slice) == s.SliceSize
}

// forget stops looking for a slice.
func (s *search) forget(slice int) {
	crc := s.sums[slice].crc
	s.filter[crc%uint32(len(s.filter))]--
	s.wanted[crc] = slices.DeleteFunc(s.wanted[crc], func(other int) bool { return other == slice })
	if len(s.wanted[crc]) == 0 {
		delete(s.wanted, crc)
	}
}

// findLast looks for a last slice that is shorter than the window: after the
// slice before it, and at the end of the file.
func (s *search) findLast(ctx context.Context) error {
	last := len(s.places) - 1
	if s.places[last] != notFound {
		return nil
	}
	places := []int64{s.fileSize - s.length(last)}
	if last > 0 && s.places[last-1] != notFound {
		places = append(places, s.places[last-1]+s.SliceSize)
	}
	for _, place := range places {
		if found, err := s.try(ctx, last, place, s.buffer); found || err != nil {
			return err
		}
	}
	return nil
}

// leavingTable returns, for each byte b, the CRC of b and a window of zeros,
// XOR the CRC of those zeros alone. CRCs are linear, so XOR with that value
// takes b off the front of any window of that size.
func leavingTable(window int64) (table [256]uint32) {
	// A CRC is a polynomial, and appending n zero bytes multiplies it by x^(8n).
	const xToThe0, xToThe8 = 1 << 31, 1 << 23
	shift, square := uint32(xToThe0), uint32(xToThe8)
	for n := window; n > 0; n >>= 1 {
		if n&1 == 1 {
			shift = multiplyCRC(shift, square)
		}
		square = multiplyCRC(square, square)
	}
	for b := range table {
		table[b] = multiplyCRC(crc32.ChecksumIEEE([]byte{byte(b)}), shift)
	}
	return table
}

// multiplyCRC multiplies two polynomials modulo that of CRC-32. The highest bit stands for x^0.
func multiplyCRC(a, b uint32) (product uint32) {
	for ; a != 0; a <<= 1 {
		if a>>31 == 1 {
			product ^= b
		}
		b = b>>1 ^ (b&1)*crc32.IEEE
	}
	return product
}
