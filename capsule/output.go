package capsule

import (
	"errors"
	"fmt"
	"io"
	"sync"
)

// An Output is storage for a new capsule: an *os.File that is open for reading
// and writing, or a *Buffer. The capsule starts at offset 0. If the storage was
// longer than the capsule, it is cut to size by its method Truncate(int64) error;
// if it has no such method, that is an error.
type Output interface {
	io.ReaderAt
	io.WriterAt
}

// cutAfter removes what dst holds beyond size, since that would make the capsule invalid.
func cutAfter(dst Output, size int64) error {
	n, err := dst.ReadAt(make([]byte, 1), size)
	if n == 0 {
		if errors.Is(err, io.EOF) {
			return nil
		}
		return err
	}
	switch dst := dst.(type) {
	case *Buffer:
		dst.truncate(size)
		return nil
	case interface{ Truncate(size int64) error }:
		return dst.Truncate(size)
	}
	return fmt.Errorf("the output is longer than the capsule's %d bytes and cannot be truncated, so it would not verify; start with an empty one", size)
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

func (b *Buffer) truncate(size int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.data = b.data[:size]
}
