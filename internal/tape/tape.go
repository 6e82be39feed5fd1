// Package tape makes a file write-once: its parts may be written in any order
// and side by side, while a follower reads the finished start from behind.
//
// A ZIP header precedes content that decides it, so a hash or a tag over an
// archive cannot be computed while writing; it has to read back. A tape keeps
// the CRC-32 of what was written and fails a reader that gets anything else,
// so that a storage fault is never signed as if it were the content.
package tape

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"sync"
)

// A File is the storage under a tape.
type File interface {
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

// A Tape is safe for concurrent use.
type Tape struct {
	file    File
	mu      sync.Mutex
	changed sync.Cond
	runs    []run // sorted; finished neighbours are merged
	closed  bool
	err     error
}

// New returns a tape over file.
func New(file File) *Tape {
	t := &Tape{file: file}
	t.changed.L = &t.mu
	return t
}

// WriteAt writes p, unless any of its range was written before.
func (t *Tape) WriteAt(p []byte, off int64) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if err := t.claim(off, off+int64(len(p))); err != nil {
		return 0, err
	}
	crc := crc32.ChecksumIEEE(p)
	n, err := t.file.WriteAt(p, off)
	if err != nil {
		t.Abort(err)
		return n, err
	}
	t.finish(off, crc)
	return n, nil
}

// ReadAt reads the storage, with no check of what it returns.
func (t *Tape) ReadAt(p []byte, off int64) (int, error) { return t.file.ReadAt(p, off) }

// find returns the index of the first run that ends after off.
func (t *Tape) find(off int64) int {
	i, _ := slices.BinarySearchFunc(t.runs, off, func(r run, off int64) int {
		if r.end <= off {
			return -1
		}
		return 1
	})
	return i
}

func (t *Tape) claim(start, end int64) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := t.find(start)
	switch {
	case t.err != nil:
		return t.err
	case t.closed:
		return errors.New("write after close")
	case start < 0 || i < len(t.runs) && t.runs[i].start < end:
		return fmt.Errorf("bytes %d to %d cannot be written: each position is written once", start, end)
	}
	t.runs = slices.Insert(t.runs, i, run{start: start, end: end})
	return nil
}

func (t *Tape) finish(start int64, crc uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := t.find(start)
	t.runs[i].crc, t.runs[i].finished = crc, true
	t.merge(i)
	t.merge(i - 1)
	if t.runs[0].start == 0 && t.runs[0].end > start {
		t.changed.Broadcast()
	}
}

// merge joins run i and the next, if both are finished and they touch.
func (t *Tape) merge(i int) {
	if i < 0 || i+1 >= len(t.runs) {
		return
	}
	if a, b := &t.runs[i], t.runs[i+1]; a.finished && b.finished && a.end == b.start {
		a.crc, a.end = combine(a.crc, b.crc, b.end-b.start), b.end
		t.runs = slices.Delete(t.runs, i+1, i+2)
	}
}

// Close ends the writing, which must have left no gap, and returns the size.
func (t *Tape) Close() (int64, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	whole := t.prefix()
	if t.err == nil && len(t.runs) > 0 && whole != t.runs[len(t.runs)-1] {
		t.err = fmt.Errorf("nothing was written at byte %d", whole.end)
	}
	t.closed = true
	t.changed.Broadcast()
	return whole.end, t.err
}

// Abort fails the follower and all later writes with err.
func (t *Tape) Abort(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.err == nil {
		t.err = err
	}
	t.changed.Broadcast()
}

// prefix returns the finished run at the start of the file.
func (t *Tape) prefix() run {
	if len(t.runs) > 0 && t.runs[0].start == 0 && t.runs[0].finished {
		return t.runs[0]
	}
	return run{}
}

// Run returns the size and CRC-32 of the finished, unbroken range that begins at start.
func (t *Tape) Run(start int64) (size int64, crc uint32, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := t.find(start)
	if i == len(t.runs) || t.runs[i].start != start || !t.runs[i].finished {
		return 0, 0, fmt.Errorf("no finished range begins at byte %d", start)
	}
	return t.runs[i].end - start, t.runs[i].crc, nil
}

// Follow returns a reader of the whole tape. It waits for bytes that are not
// yet written, and ends after Close: with io.EOF only if it read what was written.
func (t *Tape) Follow() io.Reader { return &follower{tape: t} }

// await returns the finished start of the tape, once it is longer than pos or can grow no more.
func (t *Tape) await(pos int64) (run, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.err == nil && !t.closed && t.prefix().end <= pos {
		t.changed.Wait()
	}
	return t.prefix(), t.err
}

type follower struct {
	tape *Tape
	pos  int64
	crc  uint32
}

func (f *follower) Read(p []byte) (int, error) {
	ready, err := f.tape.await(f.pos)
	switch {
	case err != nil:
		return 0, err
	case f.pos == ready.end && f.crc != ready.crc:
		return 0, ErrReadBack
	case f.pos == ready.end:
		return 0, io.EOF
	}
	p = p[:min(int64(len(p)), ready.end-f.pos)]
	if n, err := f.tape.ReadAt(p, f.pos); n < len(p) {
		if err == nil || errors.Is(err, io.EOF) {
			err = ErrReadBack
		}
		return 0, err
	}
	f.pos += int64(len(p))
	f.crc = crc32.Update(f.crc, crc32.IEEETable, p)
	return len(p), nil
}

// A Section is the part of a File that begins at Start.
type Section struct {
	File  File
	Start int64
}

// ReadAt reads at an offset within the section.
func (s Section) ReadAt(p []byte, off int64) (int, error) { return s.File.ReadAt(p, s.Start+off) }

// WriteAt writes at an offset within the section.
func (s Section) WriteAt(p []byte, off int64) (int, error) { return s.File.WriteAt(p, s.Start+off) }
