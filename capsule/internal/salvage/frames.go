package salvage

import (
	"bytes"
	"context"
	"io"

	"github.com/klauspost/compress/zstd"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/pipeline"
)

// A compressed file is a series of independent zstd frames, each with a checksum
// and, but for the last, with frameSize bytes of the file. So damage costs only
// the frames that it touches.
const (
	frameSize = 1 << 20
	// maxStoredFrame allows for a frame that did not shrink.
	maxStoredFrame = frameSize + 4<<10
)

var frameMagic = []byte{0x28, 0xb5, 0x2f, 0xfd}

// A frameRun is a series of intact frames that follow one another.
type frameRun struct {
	start, end int64 // in the stored entry
	size       int64 // of their content
	offset     int64 // of that content in the file
}

// A frameMap says where the intact frames of a damaged entry belong.
type frameMap struct {
	runs []frameRun
	// exact is false if it is unknown how many frames each damaged place held.
	exact bool
}

// maxRuns bounds the memory for one file.
const maxRuns = 1 << 16

// mapFrames finds the intact frames of a file of the given size.
func (w *worker) mapFrames(ctx context.Context, c storedCopy, size int64) (m frameMap, err error) {
	decoder, err := w.zstd()
	if err != nil {
		return m, err
	}
	stored := w.stored(c)
	buffer, content := make([]byte, 0, 2*maxStoredFrame), make([]byte, 0, frameSize)
	var data []byte // the stored bytes from at on
	var found int64
	// Content that is full of false frames must not make this slow.
	triesLeft := 64 + c.Size/(frameSize/4)
	for at := int64(0); at < c.Size && triesLeft > 0 && len(m.runs) < maxRuns && ctx.Err() == nil; {
		if held := len(data); held < maxStoredFrame && at+int64(held) < c.Size {
			data = append(buffer, data...)[:min(int64(cap(buffer)), c.Size-at)]
			if n, err := stored.ReadAt(data[held:], at+int64(held)); n < len(data)-held {
				return m, err
			}
		}
		step := frameLength(data)
		if step > 0 {
			decoded, err := decoder.DecodeAll(data[:step], content)
			n := int64(len(decoded))
			if err == nil && (n == frameSize || n == size%frameSize && n > 0) && found+n <= size {
				m.add(at, at+int64(step), n)
				found += n
			} else {
				step = 0
				triesLeft--
			}
		}
		if step == 0 {
			step = 1 + bytes.Index(data[1:], frameMagic)
		}
		if step == 0 {
			step = max(1, len(data)-len(frameMagic))
		}
		at, data = at+int64(step), data[step:]
	}
	m.place(size, found, c)
	return m, ctx.Err()
}

// frameLength returns the stored length of the frame that data begins with, or zero if there is none.
func frameLength(data []byte) int {
	const blockHeaderSize, checksumSize, runLengthBlock, mostBlocks = 3, 4, 1, 64
	var header zstd.Header
	if !bytes.HasPrefix(data, frameMagic) || header.Decode(data) != nil || !header.HasCheckSum {
		return 0
	}
	at := header.HeaderSize
	for range mostBlocks {
		if at+blockHeaderSize > len(data) {
			break
		}
		block := int(data[at]) | int(data[at+1])<<8 | int(data[at+2])<<16
		isLast, kind, length := block&1 == 1, block>>1&3, block>>3
		if kind == runLengthBlock {
			length = 1
		}
		at += blockHeaderSize + length
		if isLast && at+checksumSize <= min(len(data), maxStoredFrame) {
			return at + checksumSize
		} else if isLast {
			break
		}
	}
	return 0
}

func (m *frameMap) add(start, end, size int64) {
	if last := len(m.runs) - 1; last >= 0 && m.runs[last].end == start {
		m.runs[last].end = end
		m.runs[last].size += size
		return
	}
	m.runs = append(m.runs, frameRun{start: start, end: end, size: size})
}

// place gives each run its offset. A run at either end of the entry lies at that
// end of the file. Each damaged place before another is taken to have held one frame.
func (m *frameMap) place(size, found int64, c storedCopy) {
	spare := size - found
	var offset int64
	guessed := false
	for i := range m.runs {
		run := &m.runs[i]
		gap := min(spare, frameSize)
		switch {
		case run.start == 0:
			gap = 0
		case run.end == c.Size && !c.Cut:
			guessed = guessed && spare > frameSize
			gap = spare
		default:
			guessed = true
		}
		run.offset, spare = offset+gap, spare-gap
		offset = run.offset + run.size
	}
	m.exact = !guessed || spare <= frameSize && spare > 0
}

// gaps returns the parts of the file that no intact frame holds.
func (m frameMap) gaps(size int64) (gaps []evidence.Range) {
	var at int64
	for _, run := range append(m.runs[:len(m.runs):len(m.runs)], frameRun{offset: size}) {
		if run.offset > at {
			gaps = append(gaps, evidence.Range{Offset: at, Length: run.offset - at})
		}
		at = run.offset + run.size
	}
	return gaps
}

// copyFrames writes the intact frames, with zeros between them, and returns how many bytes that was.
func (w *worker) copyFrames(ctx context.Context, dst io.Writer, c storedCopy, m frameMap) (written int64, err error) {
	for _, run := range m.runs {
		part := c
		part.Data, part.Size = c.Data+run.start, run.end-run.start
		content, err := w.content(&file{item: &evidence.Item{Size: run.size}, sized: true}, part)
		if err != nil {
			return written, err
		}
		n, err := pipeline.Copy(ctx, dst, io.MultiReader(zeros(run.offset-written), content))
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

func zeros(n int64) io.Reader { return io.LimitReader(zeroReader{}, n) }

type zeroReader struct{}

func (zeroReader) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}
