package recovery

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"io"
	"iter"

	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/internal/par2"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/seal"
)

// This file has three ways to find an envelope in a damaged capsule. Each needs
// less of the ZIP's structure than the one before. To all of them, a failure
// only means that nothing was found.

// listedEnvelope returns the envelope that the ZIP's directory lists.
func listedEnvelope(ctx context.Context, file *io.SectionReader) *seal.Envelope {
	directory, err := zipfile.Summarize(ctx, file, file.Size(), layout.Envelope)
	if err != nil {
		return nil
	}
	entry, ok := directory.Found[layout.Envelope]
	if !ok {
		return nil
	}
	envelope, _ := envelopeAt(ctx, file, entry.Data)
	return envelope
}

// walkToEnvelope goes from each local header to the next, from the start of the file.
func walkToEnvelope(ctx context.Context, file *io.SectionReader) *seal.Envelope {
	const (
		signature     = "PK\x03\x04"
		fixedSize     = 30
		maxDescriptor = 24
		maxRead       = maxDescriptor + fixedSize + len(layout.Envelope)
	)
	buffer := make([]byte, maxRead)
	for offset := int64(0); ctx.Err() == nil; {
		n, _ := file.ReadAt(buffer, offset)
		skip := bytes.Index(buffer[:n], []byte(signature))
		if skip < 0 || skip > maxDescriptor || n < maxRead {
			return nil
		}
		header := buffer[skip:]
		size := int64(binary.LittleEndian.Uint32(header[18:]))
		nameSize, extraSize := int(binary.LittleEndian.Uint16(header[26:])), int64(binary.LittleEndian.Uint16(header[28:]))
		extra := offset + int64(skip+fixedSize+nameSize)
		if nameSize == len(layout.Envelope) && bytes.HasPrefix(header[fixedSize:], []byte(layout.Envelope)) {
			envelope, _ := envelopeAt(ctx, file, extra+extraSize)
			return envelope
		}
		if size > zipfile.MaxSmallSize {
			size = zip64Size(file, extra)
		}
		offset = extra + extraSize + size
	}
	return nil
}

// zip64Size returns the size in a ZIP64 field at that offset, or else the size of the file.
func zip64Size(file *io.SectionReader, offset int64) int64 {
	const zip64Tag = 1
	var field [12]byte
	if _, err := file.ReadAt(field[:], offset); err != nil || binary.LittleEndian.Uint16(field[:]) != zip64Tag {
		return file.Size()
	}
	return int64(min(binary.LittleEndian.Uint64(field[4:]), uint64(file.Size())))
}

// searchEnvelopes yields whatever reads as an envelope and starts in one of the ranges.
func searchEnvelopes(ctx context.Context, file *io.SectionReader, ranges []par2.Range) iter.Seq[*seal.Envelope] {
	// Every envelope has this member, after a few that hold no object.
	const member, lookBack = `"content_index_hash"`, 2 << 10
	const step = 256 << 10
	return func(yield func(*seal.Envelope) bool) {
		buffer := make([]byte, lookBack+step+len(member)-1)
		// Objects can overlap, so that reading each to its end could take quadratic time.
		allowance := 8*file.Size() + seal.MaxSize
		for _, r := range ranges {
			for offset := r.Offset; offset < r.End() && ctx.Err() == nil; offset += step {
				start := max(0, offset-lookBack)
				end := min(offset+step, r.End()) + int64(len(member)) - 1
				n, _ := file.ReadAt(buffer[:end-start], start)
				for at := int(offset - start); at < n && allowance > 0; at += len(member) {
					i := bytes.Index(buffer[at:n], []byte(member))
					if i < 0 {
						break
					}
					at += i
					before := buffer[max(0, at-lookBack):at]
					brace := bytes.LastIndexByte(before, '{')
					if brace < 0 {
						continue
					}
					envelope, read := envelopeAt(ctx, file, start+int64(at-len(before)+brace))
					allowance -= read
					if envelope != nil && !yield(envelope) {
						return
					}
				}
			}
		}
	}
}

// envelopeAt reads the JSON value that starts at an offset as an envelope, whose
// signatures need not hold. It also returns the number of bytes that it read.
func envelopeAt(ctx context.Context, file *io.SectionReader, offset int64) (*seal.Envelope, int64) {
	r := io.NewSectionReader(file, offset, seal.MaxSize)
	var value json.RawMessage
	err := json.NewDecoder(r).Decode(&value)
	read, _ := r.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil, read
	}
	envelope, _ := seal.Open(ctx, value)
	return envelope, read
}
