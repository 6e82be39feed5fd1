package pack

import (
	"context"
	"slices"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/pipeline"
)

// AddPayload packs the files of a collection side by side, in a layout that
// depends on their order alone, and fills in their items.
func (w *Writer) AddPayload(ctx context.Context, c *evidence.Collection, compress bool) (err error) {
	files := slices.DeleteFunc(slices.Clone(c.Items), func(it *evidence.Item) bool { return !it.Stored() })
	// The extra worker reads while another waits for its turn to write.
	workers := pipeline.Workers() + 1
	var zstd *compressor
	if compress {
		workers = min(pipeline.Workers(), maxCompressors)
		zstd, err = newCompressor(workers)
		if err != nil {
			return err
		}
	}
	stated := func(i int) (string, int64) { return files[i].Entry, files[i].Size }
	return w.packEach(ctx, workers, len(files), stated, func(ctx context.Context, p *packer, i int, e *Entry) error {
		return p.addFile(ctx, c, files[i], e, zstd)
	})
}

// addFile packs one item, with zstd unless that is nil.
func (p *packer) addFile(ctx context.Context, c *evidence.Collection, it *evidence.Item, e *Entry, zstd *compressor) error {
	content, err := c.Open(ctx, it)
	if err != nil {
		return err
	}
	defer content.Close()
	var src Source = fileSource{meteredReader{content, p.writer.opts.Meter}, content}
	if it.Piece() != nil {
		src = pieceSource{src, it}
	}
	head, more, err := p.readHead(ctx, it.Entry, src)
	if err != nil || !it.Stored() { // under KeepGoing, it has proved to be unreadable
		return err
	}
	if zstd != nil && (p.shrinks(zstd, head) || more && p.mayShrinkLater(it)) {
		if name, fits := c.CompressedEntry(it); fits {
			it.Compressed, it.Entry, e.Name = true, name, name
			it.SHA256, err = p.storeCompressed(ctx, zstd, e, head, more, src)
			return err
		}
	}
	e.Name = it.Entry
	err = p.store(ctx, e, head, more, src)
	it.SHA256 = e.SHA256
	return err
}

// largeFile is the size above which the start of a file says little about the rest.
const largeFile = 16 << 20

// mayShrinkLater reports whether a file is worth compressing although its start
// is not, like a disk image that begins with an encrypted partition.
func (p *packer) mayShrinkLater(it *evidence.Item) bool {
	sizeUnknown := it.Size == 0
	// Two copies of one file can differ in their holes.
	sparse := it.Holes() > 0 && !p.writer.opts.Reproducible
	return sizeUnknown || sparse || it.Size > largeFile
}

type fileSource struct {
	meteredReader
	content *evidence.Content
}

func (s fileSource) Size() Size {
	if size, certain := s.content.CommitSize(); certain {
		return Exactly(size)
	}
	return Size{}
}

// A pieceSource is a piece of a larger file. Reading it sets its item's SHA256.
type pieceSource struct {
	Source
	item *evidence.Item
}
