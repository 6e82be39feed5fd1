package pack

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"io"

	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
	"example.com/capsule/internal/zipfile"
)

// maxWholeSize is the size up to which an entry is held in memory, so that it
// gets a complete header. A larger one has a data descriptor.
const maxWholeSize = 1 << 20

// A largeEntry is an entry whose header precedes content that is not yet known.
type largeEntry struct {
	writer *Writer
	entry  *Entry
	size   Size
	zip64  bool // the header has a ZIP64 field, so the descriptor has the long form
}

// beginLarge writes e's header, or leaves room for it. The content will start
// at a multiple of alignment.
func (w *Writer) beginLarge(e *Entry, size Size, alignment int64) (*largeEntry, error) {
	l := &largeEntry{writer: w, entry: e, size: size}
	e.Header, e.Size, e.CRC = w.offset, 0, 0
	if w.fillsHeaders() {
		l.zip64 = true // there is room for the field, should it prove to be needed
		e.Data = zipfile.Align(e.Header+zipfile.HeaderSize(e.Name, size.stated()), alignment)
		w.offset = e.Data
		return l, w.output.leaveRoom(e)
	}
	headerSize := zipfile.HeaderSize(e.Name, 0)
	if size.mayNeedZip64() && !w.opts.Small {
		l.zip64, headerSize = true, zipfile.HeaderSize(e.Name, zipfile.UnknownSize)
	}
	e.Descriptor = true
	e.Data = zipfile.Align(e.Header+headerSize, alignment)
	header := e.Entry
	header.Size = size.stated()
	return l, w.write(zipfile.AppendOpenHeader(nil, header, l.zip64))
}

// contentWriter returns a writer that passes the entry's content on to dst,
// and keeps its size and CRC.
func (l *largeEntry) contentWriter(dst io.Writer) io.Writer {
	e := l.entry
	return pipeline.WriterFunc(func(p []byte) error {
		e.Size += int64(len(p))
		if e.Size > zipfile.MaxSmallSize && !l.zip64 {
			return l.errTooLarge()
		}
		e.CRC = crc32.Update(e.CRC, crc32.IEEETable, p)
		_, err := dst.Write(p)
		return err
	})
}

func (l *largeEntry) errTooLarge() error {
	if l.writer.opts.Small {
		return fmt.Errorf("%s has passed 4 GiB, which other readers refuse", text.Quote(l.entry.Name))
	}
	return fmt.Errorf("%s has passed 4 GiB, because the files hold far more than their file system states; "+
		"seal such a file from a pipe, for which no size is assumed", text.Quote(l.entry.Name))
}

// end follows the last byte of the content.
func (l *largeEntry) end() error {
	w, e := l.writer, l.entry
	if l.size.exact && e.Size != l.size.bytes {
		return fmt.Errorf("%s gave %d bytes, where %d were expected", text.Quote(e.Name), e.Size, l.size.bytes)
	}
	w.offset = e.Data + e.Size
	if !e.Descriptor {
		return nil
	}
	return w.write(zipfile.AppendDescriptor(nil, e.Entry, l.zip64))
}

// writeLarge writes an entry with what produce writes.
func (w *Writer) writeLarge(e *Entry, size Size, produce func(io.Writer) error) error {
	large, err := w.beginLarge(e, size, 1)
	if err != nil {
		return err
	}
	if err := produce(large.contentWriter(w.dst)); err != nil {
		return err
	}
	return large.end()
}

// A holdBack keeps the start of some content in memory, until it is clear
// whether there is more than limit. If there is, it calls open, and from then
// on passes everything to the writer that open returned.
type holdBack struct {
	limit int
	open  func() (io.Writer, error)

	held bytes.Buffer
	dst  io.Writer // nil while all the content is in held
}

func (h *holdBack) Write(p []byte) (int, error) {
	if h.dst == nil && h.held.Len()+len(p) <= h.limit {
		return h.held.Write(p)
	}
	if h.dst == nil {
		dst, err := h.open()
		if err != nil {
			return 0, err
		}
		h.dst = dst
		if _, err := h.held.WriteTo(dst); err != nil {
			return 0, err
		}
	}
	return h.dst.Write(p)
}

// writeAnySize is writeLarge for content that may prove to be small.
func (w *Writer) writeAnySize(e *Entry, size Size, produce func(io.Writer) error) error {
	if w.fillsHeaders() {
		return w.writeLarge(e, size, produce)
	}
	var large *largeEntry
	content := &holdBack{limit: maxWholeSize, open: func() (_ io.Writer, err error) {
		large, err = w.beginLarge(e, size, 1)
		return large.contentWriter(w.dst), err
	}}
	if err := produce(content); err != nil {
		return err
	}
	if large == nil {
		return w.writeWhole(e, content.held.Bytes())
	}
	return large.end()
}
