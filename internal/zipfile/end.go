package zipfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"example.com/capsule/internal/problem"
)

// directory is what the end records say of the central directory.
type directory struct {
	start, size, count uint64
	comment            bool
}

// readEnd finds the end records, and checks that the directory reaches them
// and that they reach the end of the file.
func readEnd(r io.ReaderAt, size int64) (directory, error) {
	dir, err := parseEnd(r, size)
	if err != nil {
		return directory{}, explainConversion(r, size, err)
	}
	return dir, nil
}

func parseEnd(r io.ReaderAt, size int64) (directory, error) {
	tailStart := max(0, size-(locatorSize+endSize+max16))
	tail := make([]byte, size-tailStart)
	if err := readAt(r, tail, tailStart); err != nil {
		return directory{}, err
	}
	signature := le.AppendUint32(nil, endSignature)
	at := bytes.LastIndex(tail[:max(0, len(tail)-endSize+len(signature))], signature)
	if at < 0 {
		return directory{}, notZip(r, size)
	}
	record, comment := tail[at:at+endSize], tail[at+endSize:]
	switch declared := int(le.Uint16(record[20:])); {
	case declared > len(comment):
		return directory{}, problem.New(problem.MalformedZIP, "the end record's comment is cut short")
	case declared < len(comment):
		return directory{}, problem.New(problem.TrailingBytes, "%d bytes follow the ZIP's end record", len(comment)-declared)
	case bytes.Contains(comment, signature):
		return directory{}, problem.New(problem.TrailingBytes, "the ZIP comment holds a second end signature")
	}

	d := directory{
		count:   uint64(le.Uint16(record[10:])),
		size:    uint64(le.Uint32(record[12:])),
		start:   uint64(le.Uint32(record[16:])),
		comment: len(comment) > 0,
	}
	if le.Uint32(record[4:]) != 0 || uint64(le.Uint16(record[8:])) != d.count {
		return directory{}, problem.New(problem.MalformedZIP, "the end record describes a ZIP split over several disks")
	}
	end := uint64(tailStart) + uint64(at)
	if at >= locatorSize && le.Uint32(tail[at-locatorSize:]) == locatorSignature {
		if err := d.widen(r, tail[at-locatorSize:at], end); err != nil {
			return directory{}, err
		}
		end -= locatorSize + end64Size
	}
	switch {
	case d.start > end || d.size > end-d.start:
		return directory{}, problem.New(problem.MalformedZIP, "the end record puts the central directory outside the file")
	case d.start+d.size < end:
		return directory{}, problem.New(problem.UnaccountedBytes, "%d bytes before the end record belong to nothing", end-d.start-d.size)
	case d.count > MaxEntries:
		return directory{}, problem.New(problem.LimitExceeded, "the archive has %d entries, over the limit of %d", d.count, MaxEntries)
	case d.count > d.size/centralSize:
		return directory{}, errCount(d.count)
	}
	return d, nil
}

// widen takes the ZIP64 end record's values, which the plain record must
// either repeat or defer to.
func (d *directory) widen(r io.ReaderAt, locator []byte, end uint64) error {
	at := le.Uint64(locator[8:])
	if end < locatorSize+end64Size || at != end-locatorSize-end64Size || le.Uint32(locator[4:]) != 0 || le.Uint32(locator[16:]) > 1 {
		return problem.New(problem.MalformedZIP, "the ZIP64 locator does not point at the record before it")
	}
	var record [end64Size]byte
	if err := readAt(r, record[:], int64(at)); err != nil {
		return err
	}
	count, size, start := le.Uint64(record[32:]), le.Uint64(record[40:]), le.Uint64(record[48:])
	if le.Uint32(record[:]) != end64Signature || le.Uint64(record[4:]) != end64Size-12 ||
		le.Uint64(record[16:]) != 0 || le.Uint64(record[24:]) != count {
		return problem.New(problem.MalformedZIP, "the ZIP64 end record is damaged")
	}
	if d.count != max16 && d.count != count || d.size != max32 && d.size != size || d.start != max32 && d.start != start {
		return problem.New(problem.MalformedZIP, "the two end records disagree")
	}
	d.count, d.size, d.start = count, size, start
	return nil
}

func errCount(count uint64) error {
	return problem.New(problem.MalformedZIP, "the end record counts %d entries, but the central directory holds another number", count)
}

// readAt fills p from a range that is known to lie inside the file.
func readAt(r io.ReaderAt, p []byte, off int64) error {
	n, err := r.ReadAt(p, off)
	switch {
	case n == len(p):
		return nil
	case errors.Is(err, io.EOF):
		return fmt.Errorf("the file shrank while it was read: %w", io.ErrUnexpectedEOF)
	}
	return err
}
