package evidence

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"example.com/capsule/capsule/internal/multihash"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
	"example.com/capsule/internal/zipfile"
)

// Content reads one file of a Collection, and notes in its Item how that went.
// If the file changes or fails, Read returns an *ItemError or, under KeepGoing,
// sets the item's Status. It then ends early, unless only some sectors are bad.
type Content struct {
	collection *Collection
	item       *Item
	src        io.ReadCloser
	reader     fileReader // src, unless that is a stream
	file       handle     // nil unless the item is a regular file
	sums       *multihash.Writer
	supplier   supplier // nil unless src comes from it, and is passed on as it is
	planned    int64    // the size that the item stated before it was opened
	read       int64
	committed  bool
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
	content := &Content{collection: c, item: it, planned: it.Size, supplier: it.details().supplier}
	if content.supplier != nil {
		content.src = content.supplier.open(ctx, it)
		return content, nil
	}
	if len(c.opts.Hashes) > 0 {
		content.sums = multihash.New(c.opts.Hashes)
	}
	if it.reading == readAsStream {
		content.src = c.openStream(ctx, it)
		return content, nil
	}
	if err := content.openFile(); err != nil {
		return nil, errors.Join(err, content.Close())
	}
	return content, nil
}

func (c *Content) openFile() error {
	it, keepGoing := c.item, c.collection.opts.KeepGoing
	file, err := it.origin.tree.open(it.origin.relative(it.Name), it)
	if err != nil {
		return c.stop(Unreadable, err)
	}
	c.reader.file, c.src = file, &c.reader
	if it.reading == readAsFile {
		c.file = file
	}
	// A small file is not checked now: the check after reading it comes soon enough.
	if c.file != nil && (keepGoing || it.Size >= pipeline.ChunkSize) {
		err = c.checkBeforeReading()
	}
	// A file of /sys claims to have a page of content, and may answer every read with EIO.
	const largestPage = 64 << 10
	madeUp := it.id.inode != 0 && !it.id.allocated && it.Size <= largestPage
	c.reader.size, c.reader.skipBadSectors = it.Size, keepGoing && !madeUp
	if it.Holes() > 0 {
		c.reader.holes, _ = file.(holeFinder)
	}
	return err
}

func (c *Content) checkBeforeReading() error {
	now, err := c.file.stat()
	switch {
	case err != nil:
		return c.stop(Unreadable, err)
	case !now.mode.IsRegular():
		return c.stop(Unreadable, ErrChanged)
	case !now.describes(c.item):
		c.collection.describe(c.item, now)
		return c.collection.fail(c.item, Changed, ErrChanged)
	}
	return nil
}

// openStream reads on a goroutine of its own, because opening or reading a
// pipe can block for ever, and a cancelled seal must not wait for that.
func (c *Collection) openStream(ctx context.Context, it *Item) io.ReadCloser {
	o := it.origin
	if o.size > 0 { // Bytes, which never block
		return io.NopCloser(o.stream)
	}
	path := o.location(it.Name)
	r, w := io.Pipe()
	stop := context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	go func() {
		defer stop()
		src := o.stream
		if o.path != "" {
			f, err := c.openSpecial(ctx, path)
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

// openSpecial opens what is neither a file nor a folder. For a named pipe, that
// lasts until some program opens it for writing.
func (c *Collection) openSpecial(ctx context.Context, path string) (*os.File, error) {
	var kind os.FileMode
	if info, err := statPath(path); err == nil {
		kind = info.Mode().Type()
	}
	if kind == os.ModeNamedPipe && c.opts.OnWait != nil {
		timer := time.AfterFunc(time.Second, func() {
			if ctx.Err() == nil {
				c.opts.OnWait(path)
			}
		})
		defer timer.Stop()
	}
	f, err := os.Open(path)
	if err != nil && kind == os.ModeSocket {
		err = &explainedError{"it is a socket, which cannot be read as a file", withoutPath(err)}
	}
	return f, err
}

// CommitSize returns the size of the content, if that can be promised before it
// is read: from then on, Read gives exactly that many bytes in all, or fails.
func (c *Content) CommitSize() (size int64, ok bool) {
	size = c.item.Size
	if c.supplier != nil {
		return size, c.supplier.hasExactSize()
	}
	if c.file != nil && !c.collection.opts.KeepGoing && size > 0 && size >= c.read {
		// A stated size is only a claim, so look at where the file ends.
		var last [2]byte
		n, err := c.file.ReadAt(last[:], size-1)
		c.committed = n == 1 && (err == nil || errors.Is(err, io.EOF))
	}
	return size, c.committed
}

// FixSize is the earlier name of CommitSize.
//
// Deprecated: Use CommitSize.
func (c *Content) FixSize() (size int64, ok bool) { return c.CommitSize() }

func (c *Content) Read(p []byte) (int, error) {
	if c.supplier != nil {
		return c.src.Read(p)
	}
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
	case c.item.reading == readAsDevice && atEnd && total < stated:
		// Linux answers reads of a disk that was unplugged as if it ended there.
		status, err = Partial, fmt.Errorf("the device ended after %d of its %d bytes", total, stated)
	case c.file != nil && (atEnd || total > stated):
		// A size that is wrong, as under /proc, differs from a file that is
		// growing in that the file system reports no change.
		if now, statErr := c.file.stat(); statErr != nil {
			status, err = Partial, statErr
		} else if !now.describes(c.item) || c.committed && total != stated {
			status, err = Changed, ErrChanged
			n = int(max(0, min(total, stated)-c.read)) // never chase a growing file
		}
	}
	if unplanned := c.read + int64(n) - max(c.planned, c.read); !c.collection.hasRoomFor(unplanned) {
		status, err = Partial, errOutgrewVolume
		n -= int(unplanned)
	}
	c.read += int64(n)
	if c.sums != nil {
		_, _ = c.sums.Write(p[:n]) // never fails
	}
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
	c.ended = true
	if !it.Stored() {
		return nil
	}
	if stated := it.Size; it.reading != readAsStream && stated != c.read {
		it.StatedSize = &stated
	}
	it.Size = c.read
	c.recordBadSectors()
	c.recordSums()
	return nil
}

func (c *Content) recordBadSectors() {
	it, ranges := c.item, c.reader.unreadable
	if len(ranges) == 0 {
		return
	}
	lost := int64(0)
	for _, r := range ranges {
		lost += r.Length
	}
	detail := fmt.Sprintf("zeros stand for %s in %s: %v", text.Count(lost, "unreadable byte"), text.Count(len(ranges), "place"), withoutPath(c.reader.firstError))
	if it.Detail != "" {
		detail += "; also " + it.Detail
	}
	it.Status, it.Detail = Partial, shorten(detail)
	it.editDetails().unreadable = ranges
}

func (c *Content) recordSums() {
	if c.sums == nil {
		return
	}
	rare := c.item.editDetails()
	for i, sum := range c.sums.Sums() {
		if c.collection.opts.Hashes[i] == crypto.MD5 {
			rare.md5 = sum
		} else {
			rare.sha1 = sum
		}
	}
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
