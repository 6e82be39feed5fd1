package zipfile

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"iter"
	"slices"

	"example.com/capsule/internal/problem"
)

// A central is one record of the directory, valid until the next is read.
type central struct {
	head, name, extra []byte
	comment           bool
}

func (c central) folder() bool { return bytes.HasSuffix(c.name, []byte("/")) }

// records reads the directory in order. It ends after an error.
func (d directory) records(ctx context.Context, r io.ReaderAt) iter.Seq2[central, error] {
	return func(yield func(central, error) bool) {
		src := directoryReader{ctx: ctx, dir: d, left: d.size}
		src.from = bufio.NewReaderSize(io.NewSectionReader(r, int64(d.start), int64(d.size)), int(min(d.size, 128<<10)))
		for i := range d.count {
			if c, err := src.next(i + 1); !yield(c, err) || err != nil {
				return
			}
		}
		if src.left > 0 {
			yield(central{}, errCount(d.count))
		}
	}
}

type directoryReader struct {
	ctx  context.Context
	dir  directory
	from *bufio.Reader
	left uint64
	head [centralSize]byte
	rest []byte
}

func (r *directoryReader) next(position uint64) (central, error) {
	head := r.head[:]
	if err := r.fill(head); err != nil {
		return central{}, err
	}
	if le.Uint32(head) != centralSignature {
		return central{}, problem.New(problem.MalformedZIP, "the central directory is damaged at entry %d", position)
	}
	name, extra, comment := int(le.Uint16(head[28:])), int(le.Uint16(head[30:])), int(le.Uint16(head[32:]))
	r.rest = slices.Grow(r.rest[:0], name+extra+comment)[:name+extra+comment]
	if err := r.fill(r.rest); err != nil {
		return central{}, err
	}
	return central{head, r.rest[:name], r.rest[name : name+extra], comment > 0}, nil
}

func (r *directoryReader) fill(p []byte) error {
	if uint64(len(p)) > r.left {
		return errCount(r.dir.count)
	}
	r.left -= uint64(len(p))
	_, err := io.ReadFull(r.from, p)
	return errors.Join(err, r.ctx.Err())
}
