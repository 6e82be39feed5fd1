package pack

import (
	"context"
	"crypto/sha256"
	"io"

	"example.com/capsule/crypt"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
)

// A Verified is an entry of another capsule that is to be packed again.
type Verified struct {
	Name    string // in the new archive
	Content *io.SectionReader
	SHA256  manifest.Hash
}

// AddVerified packs entries as if they were new files. It hashes each again,
// and fails with crypt.ErrChanged if one is no longer what was verified.
func (w *Writer) AddVerified(ctx context.Context, all []Verified) error {
	stated := func(i int) (string, int64) { return all[i].Name, all[i].Content.Size() }
	return w.packEach(ctx, pipeline.Workers(), len(all), stated, func(ctx context.Context, p *packer, i int, e *Entry) error {
		v := all[i]
		e.Name = v.Name
		content := meteredReader{io.NewSectionReader(v.Content, 0, v.Content.Size()), w.opts.Meter}
		if err := p.add(ctx, e, Sized(content, Exactly(v.Content.Size()))); err != nil {
			return err
		}
		if e.SHA256 != v.SHA256 {
			return crypt.ErrChanged
		}
		return nil
	})
}

// CopyEntries adds the entries of another ZIP, each with a header of the form
// that it has there. copyContent(i, dst) must write the content of entries[i],
// and is called for several entries at once.
//
// Nothing is hashed or checked here: the CRCs are taken over as they are, and
// the new entries have no SHA256.
func (w *Writer) CopyEntries(ctx context.Context, workers int, entries []zipfile.Entry, copyContent func(ctx context.Context, i int, dst io.Writer) error) error {
	stated := func(i int) (string, int64) { return entries[i].Name, entries[i].Size }
	return w.packEach(ctx, workers, len(entries), stated, func(ctx context.Context, p *packer, i int, e *Entry) error {
		original := entries[i]
		e.Name, e.Size, e.CRC = original.Name, original.Size, original.CRC
		produce := func(dst io.Writer) error { return copyContent(ctx, i, dst) }
		if e.Size <= maxWholeSize {
			return p.copySmall(ctx, e, produce)
		}
		if err := p.takeTurn(ctx); err != nil {
			return err
		}
		return w.copyLarge(e, original, produce)
	})
}

func (p *packer) copySmall(ctx context.Context, e *Entry, produce func(io.Writer) error) error {
	if err := p.makeRoom(ctx); err != nil {
		return err
	}
	e.Header = int64(len(p.batch))
	e.Data = e.Header + zipfile.HeaderSize(e.Name, e.Size)
	p.batch = zipfile.AppendHeader(p.batch, e.Entry)
	p.pending = append(p.pending, e)
	return produce(pipeline.WriterFunc(func(data []byte) error {
		p.batch = append(p.batch, data...)
		return nil
	}))
}

func (w *Writer) copyLarge(e *Entry, original zipfile.Entry, produce func(io.Writer) error) error {
	e.Header, e.Descriptor = w.offset, original.Descriptor
	zip64 := e.Size > zipfile.MaxSmallSize || original.LongDescriptor
	e.Data = e.Header + zipfile.HeaderSize(e.Name, 0)
	if zip64 {
		e.Data = e.Header + zipfile.HeaderSize(e.Name, zipfile.UnknownSize)
	}
	// Padding is kept where that leaves the content at its offset, so that
	// recovery data and incremental backups of the original still fit most of the copy.
	padding := original.Data - e.Data
	if padding >= zipfile.SmallestPadding && padding <= 2*sha256.BlockSize {
		e.Data = original.Data
	}
	header, descriptor := zipfile.AppendHeader(nil, e.Entry), []byte(nil)
	if e.Descriptor {
		header, descriptor = zipfile.AppendOpenHeader(nil, e.Entry, zip64), zipfile.AppendDescriptor(nil, e.Entry, zip64)
	}
	if err := w.write(header); err != nil {
		return err
	}
	if err := produce(pipeline.WriterFunc(w.write)); err != nil {
		return err
	}
	return w.write(descriptor)
}
