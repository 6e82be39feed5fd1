package capsule

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"

	"github.com/klauspost/compress/zstd"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/problem"
	"example.com/capsule/manifest"
)

// maxWindow bounds the memory that a compressed entry can demand.
const maxWindow = 2 << 20

// An expander decompresses entries on one goroutine.
type expander struct{ decoder *zstd.Decoder }

// Release frees the decoder.
func (x *expander) Release() {
	if x.decoder != nil {
		x.decoder.Close()
	}
}

// expand writes the content of a compressed entry, never more than the size
// that its item gives. If the two disagree, the error is a *problem.Error.
func (x *expander) expand(ctx context.Context, dst io.Writer, stored io.Reader, it *evidence.Item) (err error) {
	if x.decoder == nil {
		x.decoder, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderLowmem(true))
		if err != nil {
			return err
		}
	}
	src := &watchedReader{Reader: stored}
	if err := x.decoder.Reset(src); err != nil {
		return err
	}
	content, h := &watchedReader{Reader: x.decoder}, sha256.New()
	size, err := pipeline.Copy(ctx, io.MultiWriter(h, dst), io.LimitReader(content, it.Size))
	var extra int
	if err == nil {
		extra, _, err = pipeline.Fill(ctx, content, make([]byte, 1))
	}
	switch {
	case src.err != nil:
		return src.err
	case content.err != nil:
		return problem.New(problem.InventoryMismatch, "the entry is not the zstd data that the inventory says it is: %v", content.err)
	case err == nil && (size != it.Size || extra > 0 || manifest.Hash(h.Sum(nil)) != it.SHA256):
		return problem.New(problem.InventoryMismatch, "the entry does not expand to the size and hash that the inventory gives")
	}
	return err
}

// watchedReader tells a failure of its own from those of whatever reads it.
type watchedReader struct {
	io.Reader
	err error
}

func (r *watchedReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		r.err = err
	}
	return n, err
}
