package pack

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"hash"
	"hash/crc32"
	"io"

	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
)

// A File is storage in which headers can be completed afterwards.
type File interface {
	io.ReaderAt
	io.WriterAt
}

// A Destination is where the outermost ZIP goes.
type Destination struct {
	stream io.Writer
	file   File
}

// Stream is a Destination that is only ever appended to. Large entries get data descriptors.
func Stream(dst io.Writer) Destination { return Destination{stream: dst} }

// WithoutDescriptors is a Destination in which room is left for the header of
// each large entry. The headers are written last, and then the file is read
// back for its hash.
func WithoutDescriptors(file File) Destination { return Destination{file: file} }

// A Result describes a finished ZIP.
type Result struct {
	Size        int64
	SHA256      manifest.Hash
	Descriptors bool // some entry has a data descriptor
}

// ErrReadBack means that a File returned other bytes than it was given.
var ErrReadBack = errors.New("the output reads back differently from how it was written: the storage is faulty, or another program changed it")

// finishing is the stage of progress in which all the content has been written.
const finishing = "finishing"

// Write writes the ZIP whose entries addEntries adds. A failure to write ends
// the context that addEntries is given, so that no source is read in vain.
// After any error, the destination has not had the directory in full.
func Write(ctx context.Context, dst Destination, opts Options, addEntries func(context.Context, *Writer) error) (Result, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	out := newOutput(dst, cancel)
	w := &Writer{dst: out.fanout, output: out, opts: opts}
	err := addEntries(ctx, w)
	if err == nil {
		err = cmp.Or(out.fanout.Flush(), ctx.Err())
	}
	if err == nil {
		err = w.writeDirectory()
	}
	if err == nil {
		err = out.fanout.Close()
	}
	out.fanout.Abort()
	if err != nil {
		return Result{}, cmp.Or(out.writeErr, err)
	}

	opts.Meter.Begin(finishing, w.offset)
	if out.file == nil {
		opts.Meter.Add(int(w.offset))
	} else if err := out.fillHeaders(ctx, w.offset, opts.Meter); err != nil {
		return Result{}, err
	}
	result := Result{Size: w.offset, SHA256: manifest.Hash(out.hash.Sum(nil))}
	for _, e := range w.entries {
		result.Descriptors = result.Descriptors || e.Descriptor
	}
	return result, nil
}

// An output writes and hashes the outermost ZIP, each on a goroutine of its own.
type output struct {
	fanout   *pipeline.Fanout
	dst      io.Writer
	cancel   func()
	writeErr error
	hash     hash.Hash // SHA-256 of the whole file

	// These are set only if headers are filled in afterwards.
	file     File
	position *io.OffsetWriter
	unfilled []*Entry
	crc      hash.Hash32 // of all that was written but those headers
}

func newOutput(dst Destination, cancel func()) *output {
	o := &output{dst: dst.stream, file: dst.file, cancel: cancel, hash: sha256.New()}
	if o.file != nil {
		o.position, o.crc = io.NewOffsetWriter(o.file, 0), crc32.NewIEEE()
		o.dst = io.MultiWriter(o.position, o.crc)
		o.fanout = pipeline.NewFanout(o)
	} else {
		o.fanout = pipeline.NewFanout(o, o.hash)
	}
	return o
}

// Write writes to the destination, and does not hash.
func (o *output) Write(p []byte) (int, error) {
	n, err := o.dst.Write(p)
	if err == nil && n < len(p) {
		err = io.ErrShortWrite
	}
	if err != nil {
		o.writeErr = err
		o.cancel()
	}
	return n, err
}

// leaveRoom skips over e's header, which fillHeaders will write.
func (o *output) leaveRoom(e *Entry) error {
	if err := o.fanout.Flush(); err != nil {
		return err
	}
	o.unfilled = append(o.unfilled, e)
	_, err := o.position.Seek(e.Data, io.SeekStart)
	return err
}

// fillHeaders writes the headers that were skipped, and then reads the file
// back for its hash. It checks that it gets what was written, so that the hash
// of a damaged file is never reported as that of the capsule.
func (o *output) fillHeaders(ctx context.Context, size int64, meter *pipeline.Meter) error {
	for _, e := range o.unfilled {
		if _, err := o.file.WriteAt(zipfile.AppendHeader(nil, e.Entry), e.Header); err != nil {
			return err
		}
	}
	file, crc := meteredReader{io.NewSectionReader(o.file, 0, size), meter}, crc32.NewIEEE()
	position := int64(0)
	for _, e := range o.unfilled {
		if _, err := pipeline.HashCopy(ctx, crc, io.LimitReader(file, e.Header-position), o.hash); err != nil {
			return err
		}
		header, err := io.ReadAll(io.LimitReader(file, e.Data-e.Header))
		if err != nil {
			return err
		}
		if !bytes.Equal(header, zipfile.AppendHeader(nil, e.Entry)) {
			return ErrReadBack
		}
		o.hash.Write(header)
		position = e.Data
	}
	rest, err := pipeline.HashCopy(ctx, crc, file, o.hash)
	if err == nil && (position+rest != size || crc.Sum32() != o.crc.Sum32()) {
		return ErrReadBack
	}
	return err
}

type meteredReader struct {
	io.Reader
	meter *pipeline.Meter
}

func (r meteredReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if n > 0 {
		r.meter.Add(n)
	}
	return n, err
}
