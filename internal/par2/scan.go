package par2

import (
	"bytes"
	"context"
	"io"
)

// A packet is one whose checksum holds.
type packet struct {
	header
	offset int64
	// body is cut short at maxDescription, and is valid until the next packet is read.
	body []byte
}

// maxDescription is room for the checksums, or the ids, of the most slices that a set can have.
const maxDescription = 1 << 20

// A scanner finds the intact packets in one file.
type scanner struct {
	file   *tolerantReader
	size   int64
	body   []byte
	buffer []byte
	// allowance is how many more bytes may be hashed for packets that prove
	// damaged. Without it, a file full of headers that each claim to reach its
	// end would take quadratic time.
	allowance int64

	// window holds the bytes from windowStart on, while a header is looked for.
	window      []byte
	windowStart int64
}

func newScanner(file *io.SectionReader) *scanner {
	// A dead disk fails every read, so a large file has larger blocks.
	blockSize := roundUp(max(1, file.Size()/16384), sectorSize)
	return &scanner{
		file:      newTolerantReader(file, blockSize),
		size:      file.Size(),
		body:      make([]byte, min(file.Size(), maxDescription)),
		buffer:    make([]byte, min(file.Size(), readSize)),
		allowance: 16 * file.Size(),
	}
}

// scan calls found for each intact packet, and returns how many bytes lie in none.
func (s *scanner) scan(ctx context.Context, found func(packet)) (damaged int64, err error) {
	damaged = s.size
	for offset := int64(0); offset+headerSize <= s.size && s.allowance > 0; {
		p, ok := s.packetAt(ctx, offset)
		if ok {
			found(p)
			damaged -= p.length
			offset += p.length
		} else {
			// Its length may be what is damaged, so the next packet can start anywhere.
			offset = s.nextMagic(ctx, offset+1)
		}
		if err := ctx.Err(); err != nil {
			return 0, err
		}
	}
	return damaged, nil
}

// packetAt reads the packet at an offset, if an intact one starts there.
func (s *scanner) packetAt(ctx context.Context, offset int64) (packet, bool) {
	s.file.fill(s.buffer[:headerSize], offset)
	h, ok := parseHeader(s.buffer)
	if !ok || h.length > s.size-offset {
		return packet{}, false
	}
	p := packet{header: h, offset: offset, body: s.body[:min(h.length-headerSize, maxDescription)]}
	s.file.fill(p.body, offset+headerSize)
	sum := newPacketHash(h.set, h.kind)
	sum.Write(p.body)
	for done := headerSize + int64(len(p.body)); done < h.length && ctx.Err() == nil; done += readSize {
		rest := s.buffer[:min(readSize, h.length-done)]
		s.file.fill(rest, offset+done)
		sum.Write(rest)
	}
	if digestOf(sum) != h.sum {
		s.allowance -= h.length
		return packet{}, false
	}
	return p, true
}

// nextMagic returns the first place from offset on where a header may start, or else the file's size.
func (s *scanner) nextMagic(ctx context.Context, offset int64) int64 {
	for offset+headerSize <= s.size && ctx.Err() == nil {
		if offset+int64(len(magic)) > s.windowStart+int64(len(s.window)) {
			if s.window == nil {
				s.window = make([]byte, len(s.buffer))
			}
			s.windowStart = offset
			s.file.fill(s.window, offset)
		}
		rest := s.window[offset-s.windowStart:]
		if i := bytes.Index(rest, []byte(magic)); i >= 0 {
			return offset + int64(i)
		}
		offset += int64(len(rest) - len(magic) + 1)
	}
	return s.size
}
