// Package pipeline spreads streaming work over cores with a fixed set of
// buffers, while results keep one order.
package pipeline

import (
	"context"
	"errors"
	"hash"
	"io"
	"runtime"
	"sync"
)

// ChunkSize is large enough to make system calls rare, and small enough to
// stay in a core's cache from one step to the next.
const ChunkSize = 256 << 10

// A Chunk is a reusable buffer.
type Chunk [ChunkSize]byte

var chunks = sync.Pool{New: func() any { return new(Chunk) }}

// GetChunk borrows a buffer; Release gives it back.
func GetChunk() *Chunk { return chunks.Get().(*Chunk) }

// Release gives back a buffer from GetChunk.
func (c *Chunk) Release() { chunks.Put(c) }

// Workers returns how many goroutines to give a job. The cap keeps memory
// bounded on large machines, where the disk is the limit anyway.
func Workers() int { return min(runtime.GOMAXPROCS(0), 8) }

// Copy copies src to dst until ctx ends, and returns the number of bytes.
func Copy(ctx context.Context, dst io.Writer, src io.Reader) (total int64, err error) {
	chunk := GetChunk()
	defer chunk.Release()
	for more := true; more && err == nil; {
		var n int
		n, more, err = Fill(ctx, src, chunk[:])
		if err == nil && n > 0 {
			_, err = dst.Write(chunk[:n])
		}
		total += int64(n)
	}
	return total, err
}

// HashCopy is Copy that also feeds each of hashes, on a goroutine of its own.
// A hash is the slowest step, so one large file then runs at the speed of the
// hash alone.
func HashCopy(ctx context.Context, dst io.Writer, src io.Reader, hashes ...hash.Hash) (total int64, err error) {
	type piece struct {
		*Chunk
		n       int
		hashing sync.WaitGroup
	}
	var ring [8]piece
	queues := make([]chan *piece, len(hashes))
	for i, h := range hashes {
		queues[i] = make(chan *piece, len(ring))
		defer close(queues[i])
		go func() {
			for p := range queues[i] {
				h.Write(p.Chunk[:p.n])
				p.hashing.Done()
			}
		}()
	}
	for i, more := 0, true; more && err == nil; i++ {
		p := &ring[i%len(ring)]
		p.hashing.Wait()
		if p.Chunk == nil {
			p.Chunk = GetChunk()
			defer func() {
				p.hashing.Wait()
				p.Release()
			}()
		}
		p.n, more, err = Fill(ctx, src, p.Chunk[:])
		p.hashing.Add(len(queues))
		for _, queue := range queues {
			queue <- p
		}
		if err == nil && p.n > 0 {
			_, err = dst.Write(p.Chunk[:p.n])
		}
		total += int64(p.n)
	}
	return total, err
}

// Fill reads until p is full or src ends, and reports whether more may follow.
// Unlike io.ReadFull, it never mistakes src's own io.ErrUnexpectedEOF for the end.
func Fill(ctx context.Context, src io.Reader, p []byte) (n int, more bool, err error) {
	for n < len(p) {
		if err := ctx.Err(); err != nil {
			return n, false, err
		}
		m, err := src.Read(p[n:])
		n += m
		if err == io.EOF { // only a bare EOF is the end of a stream
			return n, false, nil
		} else if err != nil {
			return n, false, err
		}
	}
	return n, true, nil
}

// Produce returns a reader of what write writes, on a goroutine of its own.
// Close stops it and waits for it.
func Produce(write func(io.Writer) error) io.ReadCloser {
	r, w := io.Pipe()
	p := &produced{PipeReader: r}
	p.done.Go(func() {
		err := write(w)
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		w.CloseWithError(err)
	})
	return p
}

type produced struct {
	*io.PipeReader
	done sync.WaitGroup
}

func (p *produced) Close() error {
	defer p.done.Wait()
	return p.PipeReader.Close()
}

// WriterFunc adapts a function that consumes all it is given to io.Writer.
type WriterFunc func(p []byte) error

func (f WriterFunc) Write(p []byte) (int, error) {
	if err := f(p); err != nil {
		return 0, err
	}
	return len(p), nil
}
