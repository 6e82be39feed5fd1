package pipeline

import (
	"io"
	"sync"
	"sync/atomic"
)

// fanoutChunks is how far, in chunks, the producer can be ahead of the slowest consumer.
const fanoutChunks = 16

// A Fanout gives the same bytes to several consumers, each on a goroutine of
// its own. The consumers share one read-only buffer for each chunk, and a slow
// consumer makes the producer wait, so memory stays fixed.
//
// Only one goroutine at a time may call its methods. Once a consumer has
// failed, no consumer is given more, and every method returns that error.
type Fanout struct {
	ring      [fanoutChunks]sharedChunk
	current   int // the chunk of the ring that is being filled
	queues    []chan *sharedChunk
	consumers sync.WaitGroup
	failure   atomic.Pointer[error]
}

type sharedChunk struct {
	chunk   *Chunk
	size    int
	readers sync.WaitGroup // the consumers that have yet to finish with it
}

// NewFanout starts the consumers. The Fanout must end with Close or Abort.
func NewFanout(consumers ...io.Writer) *Fanout {
	f := new(Fanout)
	for _, consumer := range consumers {
		queue := make(chan *sharedChunk, fanoutChunks)
		f.queues = append(f.queues, queue)
		f.consumers.Go(func() { f.consume(consumer, queue) })
	}
	return f
}

func (f *Fanout) consume(consumer io.Writer, queue <-chan *sharedChunk) {
	for shared := range queue {
		if f.err() == nil {
			n, err := consumer.Write(shared.chunk[:shared.size])
			if err == nil && n < shared.size {
				err = io.ErrShortWrite
			}
			if err != nil {
				f.failure.CompareAndSwap(nil, &err)
			}
		}
		shared.readers.Done()
	}
}

func (f *Fanout) err() error {
	if err := f.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Write passes on a copy of p.
func (f *Fanout) Write(p []byte) (int, error) {
	return f.Transform(p, func(dst, src []byte) { copy(dst, src) })
}

// Transform is Write with convert in place of the copy, so that a cipher can
// write straight into the shared buffers. It calls convert for consecutive
// parts of p, each time with a dst of the same length as src.
func (f *Fanout) Transform(p []byte, convert func(dst, src []byte)) (written int, err error) {
	for written < len(p) {
		if err := f.err(); err != nil {
			return written, err
		}
		shared := &f.ring[f.current]
		if shared.chunk == nil {
			shared.chunk = GetChunk()
		}
		n := min(len(p)-written, ChunkSize-shared.size)
		convert(shared.chunk[shared.size:shared.size+n], p[written:written+n])
		shared.size += n
		written += n
		if shared.size == ChunkSize {
			f.send()
		}
	}
	return written, f.err()
}

// send hands the current chunk to the consumers, and waits until the next is free.
func (f *Fanout) send() {
	full := &f.ring[f.current]
	full.readers.Add(len(f.queues))
	for _, queue := range f.queues {
		queue <- full
	}
	f.current = (f.current + 1) % len(f.ring)
	next := &f.ring[f.current]
	next.readers.Wait()
	next.size = 0
}

// Flush waits until every consumer has taken all that was written. Until the
// next write, the caller may then use the consumers directly.
func (f *Fanout) Flush() error {
	if f.ring[f.current].size > 0 && f.err() == nil {
		f.send()
	}
	for i := range f.ring {
		f.ring[i].readers.Wait()
	}
	return f.err()
}

// Close flushes, and stops the consumers.
func (f *Fanout) Close() error {
	err := f.Flush()
	f.Abort()
	return err
}

// Abort drops what the consumers have not yet taken, and waits for any write
// that is under way. After Close it does nothing.
func (f *Fanout) Abort() {
	closed := io.ErrClosedPipe
	f.failure.CompareAndSwap(nil, &closed)
	for _, queue := range f.queues {
		close(queue)
	}
	f.queues = nil
	f.consumers.Wait()
	for i := range f.ring {
		if shared := &f.ring[i]; shared.chunk != nil {
			shared.chunk.Release()
			shared.chunk = nil
		}
	}
}
