// Package multihash computes the further hashes that an inventory can hold,
// MD5 and SHA-1. They are slower than all else in a seal, so large writes are
// hashed on other cores.
package multihash

import (
	"crypto"
	_ "crypto/md5"  // for crypto.MD5
	_ "crypto/sha1" // for crypto.SHA1
	"hash"

	"example.com/capsule/internal/pipeline"
)

// Supported lists the hashes that an inventory can hold beside SHA-256.
var Supported = []crypto.Hash{crypto.MD5, crypto.SHA1}

// smallWrite is the size below which a goroutine costs more than it saves.
const smallWrite = 64 << 10

// A Writer feeds several hashes. It can be dropped without a call to Sums.
type Writer struct {
	hashes []hash.Hash
	ring   [8]slot
	next   int
}

// A slot holds a copy of one write. Each hash closes its channel when it has taken that in.
type slot struct {
	chunk *pipeline.Chunk
	done  []chan struct{}
}

func (s *slot) wait() {
	for _, done := range s.done {
		<-done
	}
}

// New returns a Writer for some of the Supported hashes.
func New(kinds []crypto.Hash) *Writer {
	w := new(Writer)
	for _, kind := range kinds {
		w.hashes = append(w.hashes, kind.New())
	}
	return w
}

func (w *Writer) latest() *slot { return &w.ring[(w.next+len(w.ring)-1)%len(w.ring)] }

// Write never fails, and does not keep p.
func (w *Writer) Write(p []byte) (int, error) {
	rest := p
	for len(rest) >= smallWrite {
		rest = rest[w.hashInBackground(rest):]
	}
	if len(rest) > 0 {
		w.latest().wait()
		for _, h := range w.hashes {
			h.Write(rest)
		}
	}
	return len(p), nil
}

// hashInBackground takes the start of p, and returns how much that was.
func (w *Writer) hashInBackground(p []byte) int {
	before, s := w.latest().done, &w.ring[w.next]
	w.next = (w.next + 1) % len(w.ring)
	s.wait()
	if s.chunk == nil {
		s.chunk = pipeline.GetChunk()
	}
	data := s.chunk[:copy(s.chunk[:], p)]
	s.done = make([]chan struct{}, len(w.hashes))
	for i, h := range w.hashes {
		done := make(chan struct{})
		s.done[i] = done
		go func() {
			if before != nil {
				<-before[i]
			}
			h.Write(data)
			close(done)
		}()
	}
	return len(data)
}

// Sums ends the writing, and returns the hashes in the order given to New.
func (w *Writer) Sums() [][]byte {
	w.latest().wait()
	for i, s := range w.ring {
		if s.chunk != nil {
			s.chunk.Release()
		}
		w.ring[i] = slot{}
	}
	sums := make([][]byte, len(w.hashes))
	for i, h := range w.hashes {
		sums[i] = h.Sum(nil)
	}
	return sums
}
