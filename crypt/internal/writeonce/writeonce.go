// Package writeonce wraps storage so that each position is written only once.
// Parts may be written in any order and side by side, while a reader follows
// the finished start of the file.
//
// It serves the deprecated crypt.Writer, which computes its tag by reading the
// ciphertext back. It keeps the CRC-32 of what was written and fails a reader
// that gets anything else, so that a fault of the storage never gets a tag.
package writeonce

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"sync"
)

// A Storage is the storage under a file.
type Storage interface {
	io.ReaderAt
	io.WriterAt
}

// ErrReadBack means that the storage returned other bytes than it was given.
var ErrReadBack = errors.New("the output reads back differently from how it was written: the storage is faulty, or another program changed it")

// run is a range of the file, with its checksum once it is finished.
type run struct {
	start, end int64
	crc        uint32
	finished   bool
}

// A File is safe for concurrent use.
type File struct {
	storage Storage
	mu      sync.Mutex
	changed sync.Cond
	runs    []run // sorted; finished neighbours are merged
	closed  bool
	err     error
}

// New returns a File over storage.
func New(storage Storage) *File {
	w := &File{storage: storage}
	w.changed.L = &w.mu
	return w
}

// WriteAt writes p, unless any of its range was written before.
func (w *File) WriteAt(p []byte, off int64) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if err := w.claim(off, off+int64(len(p))); err != nil {
		return 0, err
	}
	crc := crc32.ChecksumIEEE(p)
	n, err := w.storage.WriteAt(p, off)
	if err != nil {
		w.Abort(err)
		return n, err
	}
	w.finish(off, crc)
	return n, nil
}

// ReadAt reads the storage, with no check of what it returns.
func (w *File) ReadAt(p []byte, off int64) (int, error) { return w.storage.ReadAt(p, off) }

// find returns the index of the first run that ends after off.
func (w *File) find(off int64) int {
	i, _ := slices.BinarySearchFunc(w.runs, off, func(r run, off int64) int {
		if r.end <= off {
			return -1
		}
		return 1
	})
	return i
}

func (w *File) claim(start, end int64) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	i := w.find(start)
	switch {
	case w.err != nil:
		return w.err
	case w.closed:
		return errors.New("write after close")
	case start < 0 || i < len(w.runs) && w.runs[i].start < end:
		return fmt.Errorf("bytes %d to %d cannot be written: each position is written once", start, end)
	}
	w.runs = slices.Insert(w.runs, i, run{start: start, end: end})
	return nil
}

func (w *File) finish(start int64, crc uint32) {
	w.mu.Lock()
	defer w.mu.Unlock()
	i := w.find(start)
	w.runs[i].crc, w.runs[i].finished = crc, true
	w.merge(i)
	w.merge(i - 1)
	if w.runs[0].start == 0 && w.runs[0].end > start {
		w.changed.Broadcast()
	}
}

// merge joins run i and the next, if both are finished and they touch.
func (w *File) merge(i int) {
	if i < 0 || i+1 >= len(w.runs) {
		return
	}
	if a, b := &w.runs[i], w.runs[i+1]; a.finished && b.finished && a.end == b.start {
		a.crc, a.end = combine(a.crc, b.crc, b.end-b.start), b.end
		w.runs = slices.Delete(w.runs, i+1, i+2)
	}
}

// Close ends the writing, which must have left no gap, and returns the size.
func (w *File) Close() (int64, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	whole := w.prefix()
	if w.err == nil && len(w.runs) > 0 && whole != w.runs[len(w.runs)-1] {
		w.err = fmt.Errorf("nothing was written at byte %d", whole.end)
	}
	w.closed = true
	w.changed.Broadcast()
	return whole.end, w.err
}

// Abort fails the follower and all later writes with err.
func (w *File) Abort(err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err == nil {
		w.err = err
	}
	w.changed.Broadcast()
}

// prefix returns the finished run at the start of the file.
func (w *File) prefix() run {
	if len(w.runs) > 0 && w.runs[0].start == 0 && w.runs[0].finished {
		return w.runs[0]
	}
	return run{}
}

// NewReader returns a reader of the whole file. It waits for bytes that are not
// yet written, and ends after Close: with io.EOF only if it read what was written.
func (w *File) NewReader() io.Reader { return &follower{file: w} }

// await returns the finished start of the file, once it is longer than pos or can grow no more.
func (w *File) await(pos int64) (run, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.err == nil && !w.closed && w.prefix().end <= pos {
		w.changed.Wait()
	}
	return w.prefix(), w.err
}

type follower struct {
	file *File
	pos  int64
	crc  uint32
}

func (f *follower) Read(p []byte) (int, error) {
	ready, err := f.file.await(f.pos)
	switch {
	case err != nil:
		return 0, err
	case f.pos == ready.end && f.crc != ready.crc:
		return 0, ErrReadBack
	case f.pos == ready.end:
		return 0, io.EOF
	}
	p = p[:min(int64(len(p)), ready.end-f.pos)]
	if n, err := f.file.ReadAt(p, f.pos); n < len(p) {
		if err == nil || errors.Is(err, io.EOF) {
			err = ErrReadBack
		}
		return 0, err
	}
	f.pos += int64(len(p))
	f.crc = crc32.Update(f.crc, crc32.IEEETable, p)
	return len(p), nil
}
