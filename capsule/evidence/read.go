package evidence

import (
	"context"
	"errors"
	"io"
	"os"

	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/zipfile"
)

// Content reads one file of a Collection, and notes in its Item how that went.
// If the file changes or fails, Read returns an *ItemError or, under
// KeepGoing, sets the item's Status and ends early.
type Content struct {
	collection *Collection
	item       *Item
	src        io.ReadCloser
	file       handle // src, unless that is a stream
	read       int64
	fixed      bool
	ended      bool
}

// Open starts to read a Stored item. Different items can be read side by side,
// and each only once. Under KeepGoing, the item may prove not to be Stored
// after all, once the first Read has returned.
func (c *Collection) Open(ctx context.Context, it *Item) (*Content, error) {
	if !it.Stored() || it.origin == nil || it.opened {
		return nil, errors.New("the item has no content, or was read before: a collection serves for one seal")
	}
	it.opened = true
	content, o := &Content{collection: c, item: it}, it.origin
	if o.tree == nil {
		content.src = o.openStream(ctx)
		return content, nil
	}
	file, err := o.tree.open(o.relative(it.Name), it)
	if err != nil {
		if err := content.stop(Unreadable, err); err != nil {
			return nil, err
		}
		return content, nil
	}
	content.src, content.file = file, file
	if !c.keepGoing && it.Size < pipeline.ChunkSize {
		return content, nil // the look after reading finds any change soon enough
	}
	switch now, statErr := file.stat(); {
	case statErr != nil:
		err = content.stop(Unreadable, statErr)
	case !now.mode.IsRegular():
		err = content.stop(Unreadable, ErrChanged)
	case !now.describes(it):
		c.note(it, now)
		err = c.fail(it, Changed, ErrChanged)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return content, nil
}

// openStream reads on a goroutine of its own, because opening or reading a
// pipe can block for ever, and a cancelled seal must not wait for that.
func (o *origin) openStream(ctx context.Context) io.ReadCloser {
	if o.size > 0 { // Bytes, which never block
		return io.NopCloser(o.stream)
	}
	r, w := io.Pipe()
	stop := context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	go func() {
		defer stop()
		src := o.stream
		if o.path != "" {
			f, err := os.Open(o.path)
			if err != nil {
				w.CloseWithError(err)
				return
			}
			defer f.Close()
			src = f
		}
		// Whatever was read before a failure is passed on first.
		_, err := io.CopyBuffer(w, struct{ io.Reader }{src}, make([]byte, pipeline.ChunkSize))
		w.CloseWithError(err)
	}()
	return r
}

// FixSize returns the size of the content, if that can be promised before it
// is read: from then on, Read gives exactly that many bytes in all, or fails.
func (c *Content) FixSize() (size int64, ok bool) {
	if size = c.item.Size; c.file != nil && !c.collection.keepGoing && size > 0 && size >= c.read {
		// A stated size is only a claim, so look at where the file ends.
		var last [2]byte
		n, err := c.file.ReadAt(last[:], size-1)
		c.fixed = n == 1 && (err == nil || errors.Is(err, io.EOF))
	}
	return size, c.fixed
}

func (c *Content) Read(p []byte) (int, error) {
	if c.ended {
		return 0, io.EOF
	} else if len(p) == 0 {
		return 0, nil
	}
	n, err := c.src.Read(p)
	atEnd := err == io.EOF //nolint:errorlint // only a bare EOF is the end of a stream
	total, stated := c.read+int64(n), c.item.Size
	// On a real disk, a short read that ends at the stated size is the end.
	atEnd = atEnd || err == nil && n < len(p) && total == stated && c.item.id.allocated
	status := Whole
	switch {
	case errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded):
		return 0, err
	case err != nil && !atEnd && total == 0:
		status = Unreadable
	case err != nil && !atEnd:
		status = Partial
	case c.file != nil && (atEnd || total > stated):
		// A size that is wrong, as under /proc, differs from a file that is
		// growing in that the file system reports no change.
		if now, statErr := c.file.stat(); statErr != nil {
			status, err = Partial, statErr
		} else if !now.describes(c.item) || c.fixed && total != stated {
			status, err = Changed, ErrChanged
			n = int(max(0, min(total, stated)-c.read)) // never chase a growing file
		}
	}
	c.read += int64(n)
	if status != Whole || atEnd {
		if err := c.stop(status, err); err != nil {
			return 0, err
		}
		return n, io.EOF
	}
	return n, nil
}

// stop ends the reading with the given status.
func (c *Content) stop(status Status, err error) error {
	it := c.item
	if status != Whole {
		if err := c.collection.fail(it, status, err); err != nil {
			return err
		}
	}
	if c.ended = true; it.Stored() {
		if stated := it.Size; c.file != nil && stated != c.read {
			it.StatedSize = &stated
		}
		it.Size = c.read
	}
	return nil
}

// Close releases the file.
func (c *Content) Close() error {
	if c.src == nil {
		return nil
	}
	return c.src.Close()
}

const (
	zstdSuffix = ".zst"
	// No name holds NUL, so its escape keeps this apart from every real one.
	zstdClashSuffix = "%00.zst"
)

// CompressedEntry returns the entry name for an item that is stored as zstd:
// its own with ".zst" added, kept apart from a real item of that name. It
// returns false if the name would be too long.
func (c *Collection) CompressedEntry(it *Item) (string, bool) {
	entry := it.Entry + zstdSuffix
	if c.zstNames[it.Name+zstdSuffix] {
		entry = it.Entry + zstdClashSuffix
	}
	return entry, len(entry) <= zipfile.MaxName
}
