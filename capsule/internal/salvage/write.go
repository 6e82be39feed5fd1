package salvage

import (
	"context"
	"fmt"
	"io"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/restore"
)

// An outcome is what became of a file.
type outcome struct {
	Item
	file    *file
	placed  *evidence.Item // as it was written, if it is verified
	refused bool           // this system cannot give it its name
	moved   bool           // the staged file that was rejected has become the unverified one
	entry   *storedCopy    // of an unverified file, if offsets in that are offsets in the file
}

const (
	hashMatches = "its SHA-256 is the one that was signed"
	hashDiffers = "its SHA-256 is not the one that was signed"
)

func newOutcome(f *file, state State, reason string) outcome {
	return outcome{file: f, Item: Item{Name: f.name(), Type: evidence.File, State: state, Reason: reason}}
}

// writeWithTwins writes a file and its further names.
func (t *Tree) writeWithTwins(ctx context.Context, w *worker, f *file) ([]outcome, error) {
	var outcomes []outcome
	source := f.sameAs
	for _, name := range append([]*file{f}, f.twins...) {
		var o outcome
		var err error
		if source == nil {
			o, err = t.write(ctx, w, name)
			source = o.placed
		} else {
			o = verifiedOutcome(name, name.asVerified())
			err = t.stage.AddLink(o.placed, source)
		}
		// One name that this file system refuses must not cost all the other files.
		if restore.IsNameFault(err) {
			o, err = refusedOutcome(name, err), nil
		}
		if err != nil {
			return nil, err
		}
		outcomes = append(outcomes, o)
	}
	return outcomes, nil
}

func refusedOutcome(f *file, err error) outcome {
	o := newOutcome(f, Lost, describeNameFault(err))
	o.refused = true
	return o
}

// describeNameFault words an error of an extraction for a salvage, which has the same flag.
func describeNameFault(err error) string {
	return strings.Replace(err.Error(), "extract --rename", "--rename", 1)
}

func verifiedOutcome(f *file, placed *evidence.Item) outcome {
	o := newOutcome(f, Verified, hashMatches)
	o.Written, o.placed = placed.Name, placed
	return o
}

// write writes a file where it belongs. The first copy is written before it is
// known to be right, and then moved or removed, so that a large file is read once.
func (t *Tree) write(ctx context.Context, w *worker, f *file) (outcome, error) {
	if f.doubt != "" || len(f.copies) == 0 {
		return t.writeUnverified(ctx, w, f, nil)
	}
	placed := f.asVerified()
	try := func(c storedCopy) (bool, error) {
		return t.stage.Try(&w.cursor, placed, func(dst io.Writer) (bool, error) { return w.copySigned(ctx, dst, f, c) })
	}
	signed, err := try(f.copies[0])
	for _, c := range f.copies[1:] {
		if signed || err != nil {
			break
		}
		signed, err = w.copySigned(ctx, io.Discard, f, c)
		if !signed || err != nil {
			continue
		}
		if err := t.stage.Remove(&w.cursor, placed); err != nil {
			return outcome{}, err
		}
		signed, err = try(c)
	}
	switch {
	case err != nil:
		return outcome{}, err
	case signed:
		return verifiedOutcome(f, placed), nil
	}
	o, err := t.writeUnverified(ctx, w, f, placed)
	if o.moved && err == nil {
		return o, nil
	}
	if removeErr := t.stage.Remove(&w.cursor, placed); removeErr != nil {
		return outcome{}, removeErr
	}
	return o, err
}

// writeUnverified deals with a file that nothing vouches for. rejected, unless
// nil, is a staged file that holds its first copy.
func (t *Tree) writeUnverified(ctx context.Context, w *worker, f *file, rejected *evidence.Item) (o outcome, err error) {
	c, found := f.ownCopy()
	if !found {
		return newOutcome(f, Lost, "its entry cannot be found"), nil
	}
	if f.sized && !c.compressed {
		c.Size, c.Cut = min(c.Size, f.item.Size), c.Size < f.item.Size
	}
	missing := c.missing()
	if totalLength(missing) == c.Size && (c.Size > 0 || c.Cut) {
		return newOutcome(f, Lost, "none of its content is left"), nil
	}
	o = newOutcome(f, Unverified, describeDoubt(f, c, missing))
	if !c.compressed {
		o.entry, o.Damage = &c, missing
		fullSize := c.StatedSize
		if f.sized {
			fullSize = f.item.Size
		}
		if fullSize > c.Size {
			o.Damage = merged(append(missing, evidence.Range{Offset: c.Size, Length: fullSize - c.Size}))
		}
	}
	if !t.opts.Unverified {
		return o, nil
	}

	// Whoever could write to the capsule could have chosen these bytes, so the file gets nothing but its name.
	plain := &evidence.Item{Name: UnverifiedFolder + "/" + f.name(), Type: evidence.File}
	if c.compressed {
		frames, err := w.mapFrames(ctx, c, f.item.Size)
		if err != nil {
			return o, err
		}
		if len(frames.runs) > 0 {
			o.Written, o.Damage = plain.Name, frames.gaps(f.item.Size)
			if len(o.Damage) > 0 {
				o.Reason += describeFrames(frames)
			}
			return o, t.stage.Keep(&w.cursor, plain, func(dst io.Writer) error { return w.copyFile(ctx, dst, f, c, frames) })
		}
		plain.Name, rejected = UnverifiedFolder+"/"+f.prefix+c.Name, nil
		o.Reason += "; no part of it can be decompressed, so it comes as it is stored"
	}
	o.Written = plain.Name
	if rejected != nil {
		o.moved = true
		return o, t.stage.Move(&w.cursor, rejected, plain)
	}
	err = t.stage.Keep(&w.cursor, plain, func(dst io.Writer) error {
		rightCRC, err := w.copyStored(ctx, dst, c)
		if f.doubt != "" && !c.Cut {
			o.Reason += describeCRC(rightCRC)
		}
		return err
	})
	return o, err
}

// copyFile writes what is left of a compressed file. Unless it is cut short, it gets its full size.
func (w *worker) copyFile(ctx context.Context, dst io.Writer, f *file, c storedCopy, frames frameMap) error {
	written, err := w.copyFrames(ctx, dst, c, frames)
	if err == nil && !c.Cut && f.item.Size-written <= frameSize {
		_, err = io.Copy(dst, zeros(f.item.Size-written))
	}
	return err
}

func describeDoubt(f *file, c storedCopy, missing []evidence.Range) string {
	reason := f.doubt
	if reason == "" {
		reason = hashDiffers
	}
	if c.Cut {
		reason += "; it is cut short, or its end cannot be found"
	}
	if len(missing) > 0 {
		reason += fmt.Sprintf("; zeros stand for %d stored bytes that are missing or cannot be read", totalLength(missing))
	}
	return reason
}

func describeFrames(frames frameMap) string {
	if frames.exact {
		return "; zeros stand for the parts that cannot be decompressed"
	}
	return "; zeros stand for the parts that cannot be decompressed, and what lies between two of those may belong further on"
}

func describeCRC(right bool) string {
	if right {
		return "; its CRC-32 is right, which rules out an accident but not a forgery"
	}
	return "; its CRC-32 is wrong, so it is damaged"
}
