// Package pack takes entries in and gives one ZIP out, written once from front
// to back. It knows nothing of what the entries mean.
//
// The bytes flow like this:
//
//	jobs, in order -> workers -> the worker whose turn it is -> [encrypt] -> hashes | Write
//
// Workers open, read, hash and compress batches of small files side by side,
// each into a buffer of its own, and then wait for their turn to write. A large
// file is read only once its turn has come, with its hash on another core. So
// no job can take the buffers that an earlier one needs, and memory stays fixed
// however slow the destination is.
package pack

import (
	"bytes"
	"context"
	"crypto/sha256"
	"hash/crc32"
	"io"

	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
)

// A Writer is one ZIP in the making. Its methods add entries at the end, and
// must be called one at a time.
type Writer struct {
	dst    io.Writer
	output *output // nil if this ZIP is the plaintext of an entry of another
	opts   Options
	// offset counts the bytes written. While files are packed side by side,
	// only the job whose turn it is may use it, or dst.
	offset  int64
	entries []*Entry
}

// Options adjust a Writer.
type Options struct {
	// Meter is told of the bytes that are read from files. It must not be nil.
	Meter *pipeline.Meter
	// Small says that the caller will refuse any archive that comes near 4 GiB,
	// so an entry of unknown size needs no ZIP64 field.
	Small bool
	// Reproducible lets nothing but a file's content decide whether it is compressed.
	Reproducible bool
}

// An Entry is a file that has been written, with the hash of its stored bytes.
type Entry struct {
	zipfile.Entry
	SHA256 manifest.Hash
}

// Entries returns the entries so far, in the order of their data.
func (w *Writer) Entries() []*Entry { return w.entries }

// Index lists the entries so far.
func (w *Writer) Index() manifest.Index {
	index := make(manifest.Index, len(w.entries))
	for i, e := range w.entries {
		index[i] = manifest.Row{Path: e.Name, SHA256: e.SHA256}
	}
	return index
}

// ContentSize adds up the sizes of the entries so far.
func (w *Writer) ContentSize() (size int64) {
	for _, e := range w.entries {
		size += e.Size
	}
	return size
}

// AddBytes adds an entry that is at hand in full.
func (w *Writer) AddBytes(ctx context.Context, name string, data []byte) error {
	_, err := w.add(ctx, name, Sized(bytes.NewReader(data), Exactly(int64(len(data)))))
	return err
}

// AddProduced adds what produce writes, without holding all of it, and returns its hash.
func (w *Writer) AddProduced(ctx context.Context, name string, size Size, produce func(io.Writer) error) (manifest.Hash, error) {
	r := pipeline.Produce(produce)
	defer r.Close()
	return w.add(ctx, name, Sized(r, size))
}

func (w *Writer) add(ctx context.Context, name string, src Source) (manifest.Hash, error) {
	e := &Entry{Entry: zipfile.Entry{Name: name}}
	w.entries = append(w.entries, e)
	p := packer{writer: w}
	defer p.Release()
	if err := p.add(ctx, e, src); err != nil {
		return manifest.Hash{}, err
	}
	return e.SHA256, p.flush(ctx)
}

// AddUnindexed is AddBytes for a manifest or an envelope. No index lists those,
// so the entry is not hashed.
func (w *Writer) AddUnindexed(name string, data []byte) error {
	e := &Entry{Entry: zipfile.Entry{Name: name}}
	w.entries = append(w.entries, e)
	if len(data) <= maxWholeSize || w.fillsHeaders() {
		return w.writeWhole(e, data)
	}
	return w.writeLarge(e, Exactly(int64(len(data))), func(dst io.Writer) error {
		_, err := dst.Write(data)
		return err
	})
}

// writeWhole writes an entry with a complete header.
func (w *Writer) writeWhole(e *Entry, data []byte) error {
	e.Size, e.CRC = int64(len(data)), crc32.ChecksumIEEE(data)
	e.Header = w.offset
	e.Data = e.Header + zipfile.HeaderSize(e.Name, e.Size)
	if err := w.write(zipfile.AppendHeader(nil, e.Entry)); err != nil {
		return err
	}
	return w.write(data)
}

func (w *Writer) write(p []byte) error {
	n, err := w.dst.Write(p)
	w.offset += int64(n)
	return err
}

// fillsHeaders reports whether the headers of large entries are completed
// afterwards, in place of data descriptors.
func (w *Writer) fillsHeaders() bool { return w.output != nil && w.output.file != nil }

// writeDirectory ends the ZIP.
func (w *Writer) writeDirectory() error {
	entries := make([]zipfile.Entry, len(w.entries))
	for i, e := range w.entries {
		entries[i] = e.Entry
	}
	return zipfile.WriteDirectory(pipeline.WriterFunc(w.write), w.offset, entries)
}

func sum(data []byte) manifest.Hash { return sha256.Sum256(data) }
