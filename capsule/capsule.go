// Package capsule seals files into one signed ZIP, optionally encrypted, and
// verifies, reads and extracts such capsules. All of it streams: memory does
// not grow with the size of a file or the number of events.
//
// [Seal] writes a capsule. [Verify] checks one, at [L2] without any key or at
// [L3] as a recipient. [Open] and [Extract] check it in full and give back what
// it holds, releasing only bytes that were checked.
//
// A valid capsule is one that has not changed since its signers signed it.
// Anyone can make one: whether the signers are the right people is a separate
// question, for package seal/policy.
package capsule

import (
	"errors"
	"io"
	"sync"
)

// The entries that the format gives a meaning.
const (
	manifestPath = "manifest.json"
	envelopePath = "provenance/envelope.json"
	chainPath    = "chain/events.jsonl"
	programPath  = "program.md"
	agentsPath   = "agents.md"
	blobPath     = "content.enc"
	metadataPath = "skills/decryption/decryption.json"
)

// Progress is told how many bytes of a stage are done. Calls never overlap,
// but come often and from any goroutine, so it must be quick. The total is an
// estimate, which a stream or a growing file can pass.
type Progress func(stage string, done, total int64)

// An Output is empty storage for a new capsule: an *os.File open for reading
// and writing, or a *Buffer. It is written in no fixed order, from several
// goroutines, and read back.
type Output interface {
	io.ReaderAt
	io.WriterAt
}

// A Buffer is an Output in memory. The zero Buffer is ready for use.
type Buffer struct {
	mu   sync.RWMutex
	data []byte
}

var errNegativeOffset = errors.New("capsule: negative offset")

// WriteAt grows the buffer as needed.
func (b *Buffer) WriteAt(p []byte, off int64) (int, error) {
	if off < 0 {
		return 0, errNegativeOffset
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if more := off + int64(len(p)) - int64(len(b.data)); more > 0 {
		b.data = append(b.data, make([]byte, more)...)
	}
	return copy(b.data[off:], p), nil
}

// ReadAt implements io.ReaderAt.
func (b *Buffer) ReadAt(p []byte, off int64) (int, error) {
	if off < 0 {
		return 0, errNegativeOffset
	}
	b.mu.RLock()
	defer b.mu.RUnlock()
	n := copy(p, b.data[min(off, int64(len(b.data))):])
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// Bytes returns the content, without copying it.
func (b *Buffer) Bytes() []byte {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return b.data
}
