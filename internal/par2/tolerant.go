package par2

import (
	"io"
	"sync"
)

// A tolerantReader reads a file on a failing disk. It divides the file into
// blocks, and gives zeros for one that cannot be read, as it does past the end
// of the file. The checksums then find that block like any other damage. A
// block that failed is not tried again, because each try can take seconds.
type tolerantReader struct {
	src       *io.SectionReader
	blockSize int64

	mu         sync.Mutex
	unreadable map[int64]bool // by the block's index
	firstError error
}

func newTolerantReader(src *io.SectionReader, blockSize int64) *tolerantReader {
	return &tolerantReader{src: src, blockSize: blockSize, unreadable: map[int64]bool{}}
}

// fill fills p from an offset.
func (r *tolerantReader) fill(p []byte, offset int64) {
	inFile := max(0, min(int64(len(p)), r.src.Size()-offset))
	clear(p[inFile:])
	p = p[:inFile]

	spansBlocks := offset%r.blockSize+inFile > r.blockSize
	if spansBlocks && !r.failedBefore(offset, inFile) && readFull(r.src, p, offset) == nil {
		return
	}
	for len(p) > 0 {
		n := min(int64(len(p)), r.blockSize-offset%r.blockSize)
		r.fillFromBlock(p[:n], offset)
		p, offset = p[n:], offset+n
	}
}

// fillFromBlock is fill for a range that lies within one block.
func (r *tolerantReader) fillFromBlock(p []byte, offset int64) {
	if r.failedBefore(offset, int64(len(p))) {
		clear(p)
		return
	}
	err := readFull(r.src, p, offset)
	if err == nil {
		return
	}
	clear(p)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unreadable[offset/r.blockSize] = true
	if r.firstError == nil {
		r.firstError = err
	}
}

// failedBefore reports whether a range touches a block that could not be read.
func (r *tolerantReader) failedBefore(offset, length int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.unreadable) == 0 {
		return false
	}
	for block := offset / r.blockSize; block*r.blockSize < offset+length; block++ {
		if r.unreadable[block] {
			return true
		}
	}
	return false
}

// ReadAt implements io.ReaderAt. It never fails, and has no end.
func (r *tolerantReader) ReadAt(p []byte, offset int64) (int, error) {
	r.fill(p, offset)
	return len(p), nil
}
