package pack

import (
	"context"
	"crypto/sha256"
	"hash"
	"hash/crc32"
	"io"
	"sync"

	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
)

// A batch of small files ends at about this many bytes, or at this many files.
const (
	batchBytes = pipeline.ChunkSize
	batchFiles = 256
)

// A batchBuffer has room for a full batch, one more header, and the start of one more file.
type batchBuffer [batchBytes + 2*zipfile.MaxName + maxWholeSize + 1]byte

var batchBuffers = sync.Pool{New: func() any { return new(batchBuffer) }}

// A packer turns files into entries on one goroutine. Small ones gather in its
// batch, and are written together. A large one is streamed.
type packer struct {
	writer  *Writer
	ticket  *pipeline.Ticket // nil when there is no other packer
	batch   []byte
	pending []*Entry // in the batch, with offsets relative to it
	frame   []byte   // the compressed start of the current file
}

// Release gives back the buffer.
func (p *packer) Release() {
	if p.batch != nil {
		batchBuffers.Put((*batchBuffer)(p.batch[:cap(p.batch)]))
		p.batch = nil
	}
}

// packEach calls pack concurrently for entries 0 to n-1, and lays them out in
// that order. stated(i) gives the name and the expected size, by which small
// files are put into batches. An entry to which pack gives no name is left out.
func (w *Writer) packEach(ctx context.Context, workers, n int, stated func(i int) (name string, size int64),
	pack func(ctx context.Context, p *packer, i int, e *Entry) error,
) error {
	type job struct {
		packer
		first, end int
	}
	entries, taken := make([]Entry, n), 0
	nextJob := func(_ context.Context, j *job) (bool, error) {
		j.first = taken
		for room := int64(0); taken < min(n, j.first+batchFiles); taken++ {
			name, size := stated(taken)
			room += size + zipfile.HeaderSize(name, 0)
			if room > batchBytes && taken > j.first {
				break
			}
		}
		j.end = taken
		return j.end > j.first, nil
	}
	err := pipeline.Ordered(ctx, workers, nextJob, func(ctx context.Context, j *job, ticket *pipeline.Ticket) error {
		j.writer, j.ticket = w, ticket
		for i := j.first; i < j.end; i++ {
			if err := pack(ctx, &j.packer, i, &entries[i]); err != nil {
				return err
			}
		}
		return j.flush(ctx)
	})
	for i := range entries {
		if entries[i].Name != "" {
			w.entries = append(w.entries, &entries[i])
		}
	}
	return err
}

// add packs src as it is.
func (p *packer) add(ctx context.Context, e *Entry, src Source) error {
	head, more, err := p.readHead(ctx, e.Name, src)
	if err != nil {
		return err
	}
	return p.store(ctx, e, head, more, src)
}

// makeRoom sees to it that the batch can take one more whole entry.
func (p *packer) makeRoom(ctx context.Context) error {
	if p.batch == nil {
		p.batch = batchBuffers.Get().(*batchBuffer)[:0]
	}
	if len(p.batch) > batchBytes { // the stated sizes were too small
		return p.flush(ctx)
	}
	return nil
}

// readHead reads the start of a file to where it would lie in the batch. That
// tells whether the file is small, whatever size it states. more is true if it is not.
func (p *packer) readHead(ctx context.Context, name string, src io.Reader) (head []byte, more bool, err error) {
	if err := p.makeRoom(ctx); err != nil {
		return nil, false, err
	}
	size := maxWholeSize + 1
	if p.writer.fillsHeaders() {
		// Reproducible capsules must keep their bytes, and in them a file of
		// exactly this size has always been laid out as a large one.
		size = maxWholeSize
	}
	start := len(p.batch) + int(zipfile.HeaderSize(name, 0))
	head = p.batch[start : start+size]
	n, more, err := pipeline.Fill(ctx, src, head)
	return head[:n], more, err
}

// store packs a file whose start readHead has read.
func (p *packer) store(ctx context.Context, e *Entry, head []byte, more bool, rest Source) error {
	if !more {
		e.SHA256 = sum(head)
		p.addToBatch(e, head)
		return nil
	}
	piece, isPiece := rest.(pieceSource)
	var hashes []hash.Hash
	if !isPiece {
		hashes = append(hashes, sha256.New())
		hashes[0].Write(head)
	}
	size := rest.Size()
	if err := p.takeTurn(ctx); err != nil {
		return err
	}
	err := p.writer.writeLarge(e, size, func(dst io.Writer) error {
		if _, err := dst.Write(head); err != nil {
			return err
		}
		_, err := pipeline.HashCopy(ctx, dst, rest, hashes...)
		return err
	})
	if isPiece {
		e.SHA256 = piece.item.SHA256
	} else {
		e.SHA256 = manifest.Hash(hashes[0].Sum(nil))
	}
	return err
}

// addToBatch adds a small entry. It copies nothing if data is where readHead put it.
func (p *packer) addToBatch(e *Entry, data []byte) {
	e.Size, e.CRC = int64(len(data)), crc32.ChecksumIEEE(data)
	e.Header = int64(len(p.batch))
	e.Data = e.Header + zipfile.HeaderSize(e.Name, e.Size)
	p.batch = append(zipfile.AppendHeader(p.batch, e.Entry), data...)
	p.pending = append(p.pending, e)
}

// flush writes the batch, if there is one.
func (p *packer) flush(ctx context.Context) error {
	if len(p.batch) == 0 {
		return nil
	}
	return p.takeTurn(ctx)
}

// takeTurn waits until all earlier jobs have ended, and writes the batch. From
// then on, until its job ends, the packer alone may write.
func (p *packer) takeTurn(ctx context.Context) error {
	if p.ticket != nil {
		if err := p.ticket.Wait(ctx); err != nil {
			return err
		}
	}
	for _, e := range p.pending {
		e.Header += p.writer.offset
		e.Data += p.writer.offset
	}
	err := p.writer.write(p.batch)
	p.batch, p.pending = p.batch[:0], p.pending[:0]
	return err
}
