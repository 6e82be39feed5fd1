package salvage

import (
	"context"
	"crypto/sha256"
	"errors"
	"hash/crc32"
	"io"

	"github.com/klauspost/compress/zstd"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/restore"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/manifest"
)

// maxWindow bounds the memory that a compressed entry can demand, as it does in verification.
const maxWindow = 2 << 20

// The hash of a file that is larger than this is worth a goroutine of its own.
const worthOwnGoroutine = 4 * pipeline.ChunkSize

// A worker is what one goroutine keeps from file to file.
type worker struct {
	meter   *pipeline.Meter
	cursor  restore.Cursor
	decoder *zstd.Decoder
}

// Release is called by pipeline.Each.
func (w *worker) Release() {
	w.cursor.Release()
	if w.decoder != nil {
		w.decoder.Close()
	}
}

func (w *worker) zstd() (_ *zstd.Decoder, err error) {
	if w.decoder == nil {
		w.decoder, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow),
			zstd.WithDecoderLowmem(true), zstd.WithDecodeAllCapLimit(true))
	}
	return w.decoder, err
}

func (w *worker) stored(c storedCopy) *io.SectionReader {
	return io.NewSectionReader(meteredReader{offsetReader{c.view, c.Data}, w.meter}, 0, c.Size)
}

// content returns a reader of what c holds of f, which is never more than f's signed size.
func (w *worker) content(f *file, c storedCopy) (io.Reader, error) {
	var content io.Reader = w.stored(c)
	if c.compressed {
		decoder, err := w.zstd()
		if err == nil {
			err = decoder.Reset(content)
		}
		if err != nil {
			return nil, err
		}
		content = endsAtError{decoder}
	}
	if f.sized {
		content = io.LimitReader(content, f.item.Size)
	}
	return content, nil
}

// endsAtError takes bad zstd data for the end of the content, whose hash is then wrong.
type endsAtError struct{ r io.Reader }

func (e endsAtError) Read(p []byte) (int, error) {
	n, err := e.r.Read(p)
	if err != nil {
		err = io.EOF
	}
	return n, err
}

// copySigned writes what c holds, and reports whether the very bytes written are what was signed.
func (w *worker) copySigned(ctx context.Context, dst io.Writer, f *file, c storedCopy) (signed bool, err error) {
	content, err := w.content(f, c)
	if err != nil {
		return false, err
	}
	h := sha256.New()
	var size int64
	if max(c.Size, f.item.Size) > worthOwnGoroutine {
		size, err = pipeline.HashCopy(ctx, dst, content, h)
	} else {
		size, err = pipeline.Copy(ctx, dst, io.TeeReader(content, h))
	}
	return manifest.Hash(h.Sum(nil)) == f.item.SHA256 && (!f.sized || size == f.item.Size), errors.Join(err, ctx.Err())
}

// copyStored writes an entry as it is, and reports whether it has its CRC.
func (w *worker) copyStored(ctx context.Context, dst io.Writer, c storedCopy) (rightCRC bool, err error) {
	crc := crc32.NewIEEE()
	_, err = pipeline.Copy(ctx, dst, io.TeeReader(w.stored(c), crc))
	return crc.Sum32() == c.CRC, err
}

// missing returns the parts of the entry that could not be read, or that the file does not reach.
func (c storedCopy) missing() []evidence.Range {
	return c.fromFile(c.source.missing(c.view.fileOffset(c.Data), c.Size))
}

// within returns the parts of the entry that lie in the given ranges of the file.
func (c storedCopy) within(ranges []evidence.Range) []evidence.Range {
	return c.fromFile(overlap(ranges, c.view.fileOffset(c.Data), c.Size))
}

func (c storedCopy) fromFile(ranges []evidence.Range) []evidence.Range {
	for i := range ranges {
		ranges[i].Offset -= c.view.fileOffset(c.Data)
	}
	return ranges
}
