package pack

import (
	"bytes"
	"context"
	"crypto/sha256"
	"io"

	"github.com/klauspost/compress/zstd"

	"example.com/capsule/internal/pipeline"
	"example.com/capsule/manifest"
)

const (
	// maxCompressors bounds memory: each takes some 8 MiB, with its buffers.
	maxCompressors = 4
	// frameSize bytes of a file go into each zstd frame.
	frameSize = 1 << 20
)

// A compressor writes a file as a series of independent zstd frames. Any zstd
// decoder reads that as one stream, the frames can be made side by side, and
// the result does not depend on how many cores made them.
type compressor struct {
	encoder *zstd.Encoder
	// Only the packer whose turn it is streams a large file, so one set of buffers serves all.
	frames []frame
}

type frame struct{ plain, packed []byte }

func newCompressor(workers int) (*compressor, error) {
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(workers), zstd.WithWindowSize(frameSize), zstd.WithLowerEncoderMem(true))
	return &compressor{encoder: encoder, frames: make([]frame, workers+1)}, err
}

// shrinks compresses a file's first frame into p.frame, and reports whether that saved room.
func (p *packer) shrinks(z *compressor, head []byte) bool {
	first := head[:min(len(head), frameSize)]
	p.frame = z.encoder.EncodeAll(first, p.frame[:0])
	return len(p.frame) < len(first)
}

// storeCompressed packs a file whose first frame is in p.frame, and returns the
// hash of its content before compression.
func (p *packer) storeCompressed(ctx context.Context, z *compressor, e *Entry, head []byte, more bool, rest Source) (manifest.Hash, error) {
	if !more {
		contentHash := sum(head) // before addToBatch overwrites head
		e.SHA256 = sum(p.frame)
		p.addToBatch(e, p.frame)
		return contentHash, nil
	}
	contentHash, storedHash := sha256.New(), sha256.New()
	contentHash.Write(head)
	afterFirstFrame := io.MultiReader(bytes.NewReader(head[frameSize:]), io.TeeReader(rest, contentHash))
	size := compressedSize(rest.Size())
	if err := p.takeTurn(ctx); err != nil {
		return manifest.Hash{}, err
	}
	err := p.writer.writeAnySize(e, size, func(dst io.Writer) error {
		dst = io.MultiWriter(storedHash, dst)
		if _, err := dst.Write(p.frame); err != nil {
			return err
		}
		return z.copy(ctx, dst, afterFirstFrame)
	})
	e.SHA256 = manifest.Hash(storedHash.Sum(nil))
	return manifest.Hash(contentHash.Sum(nil)), err
}

// compressedSize allows for content that grows, which zstd keeps far below one percent.
func compressedSize(content Size) Size {
	if !content.bounded {
		return Size{}
	}
	return AtMost(content.bytes + content.bytes/100)
}

// copy compresses src to dst, several frames at a time.
func (z *compressor) copy(ctx context.Context, dst io.Writer, src io.Reader) error {
	type slot struct{ *frame }
	unused, more := z.frames, true
	read := func(ctx context.Context, s *slot) (_ bool, err error) {
		if !more {
			return false, nil
		}
		if s.frame == nil {
			s.frame, unused = &unused[0], unused[1:]
		}
		if s.plain == nil {
			s.plain = make([]byte, frameSize)
		}
		var n int
		n, more, err = pipeline.Fill(ctx, src, s.plain[:frameSize])
		s.plain = s.plain[:n]
		return n > 0, err
	}
	return pipeline.Ordered(ctx, len(z.frames), read, func(ctx context.Context, s *slot, ticket *pipeline.Ticket) error {
		s.packed = z.encoder.EncodeAll(s.plain, s.packed[:0])
		if err := ticket.Wait(ctx); err != nil {
			return err
		}
		_, err := dst.Write(s.packed)
		return err
	})
}
