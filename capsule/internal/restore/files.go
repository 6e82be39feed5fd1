package restore

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/atomicfile"
	"example.com/capsule/internal/pipeline"
)

// Take creates a file with what fill writes, unless the item is not one of the
// Stage's or will be a hard link. Different files can be taken side by side.
func (s *Stage) Take(c *Cursor, it *evidence.Item, fill func(io.Writer) error) error {
	if s.linkSources[it] != it {
		return nil
	}
	return s.writeFile(c, it, fill)
}

// TakePiece writes the part of a file that starts at offset. The parts must come
// in order. For the last, it must be one of the items that were added.
func (s *Stage) TakePiece(c *Cursor, it *evidence.Item, offset int64, last bool, fill func(io.Writer) error) error {
	if err := s.addNames([]*evidence.Item{it}); err != nil {
		return err
	}
	if !last || s.linkSources[it] == it {
		return s.writePart(c, it, offset, last, fill)
	}
	if offset == 0 {
		return nil
	}
	// Only now is it known to be another name for an earlier file.
	c.top = s.staging
	return s.describe(it.Name, c.at(s.path(it.Name), func(dir *folder, base string) error { return dir.remove(base, false) }))
}

func (s *Stage) writeFile(c *Cursor, it *evidence.Item, fill func(io.Writer) error) error {
	return s.writePart(c, it, 0, true, fill)
}

func (s *Stage) writePart(c *Cursor, it *evidence.Item, offset int64, last bool, fill func(io.Writer) error) error {
	c.top = s.staging
	var fillErr error
	err := c.at(s.path(it.Name), func(dir *folder, base string) (err error) {
		var f *os.File
		if offset == 0 {
			f, err = dir.create(base, firstMode(it))
		} else {
			f, err = dir.openToWrite(base)
		}
		if err != nil {
			return err
		}
		w := sparseWriter{f: f, size: offset, written: offset, flushed: offset}
		fillErr = fill(pipeline.WriterFunc(func(p []byte) error { return s.describe(it.Name, w.write(p)) }))
		if fillErr == nil {
			err = w.finish()
		}
		if fillErr == nil && last {
			err = errors.Join(err, s.setMetadata(node{dir, base, f}, it), atomicfile.SyncFile(f))
		}
		return errors.Join(err, f.Close())
	})
	if fillErr != nil {
		return fillErr
	}
	return s.describe(it.Name, err)
}

// firstMode is the mode that a file is created with. For most files it is the
// final one, which saves a call. Nobody else can reach the staging folder.
func firstMode(it *evidence.Item) fs.FileMode {
	if !it.HasMode {
		return 0o666
	}
	return it.Mode.Perm() | 0o600
}

// sparseWriter leaves holes for long runs of zeros, as disk images have.
type sparseWriter struct {
	f                      *os.File
	size, written, flushed int64
}

const smallestHole = 64 << 10

func (w *sparseWriter) write(p []byte) (err error) {
	if len(p) < smallestHole || p[0] != 0 || !bytes.Equal(p[1:], p[:len(p)-1]) {
		_, err = w.f.WriteAt(p, w.size)
		w.written = w.size + int64(len(p))
	}
	w.size += int64(len(p))
	// Keep the disk busy, so that the final sync has little left to wait for.
	if w.written-w.flushed >= 4<<20 {
		w.flushed = w.written
		atomicfile.StartFlush(w.f)
	}
	return err
}

func (w *sparseWriter) finish() error {
	if w.written == w.size {
		return nil
	}
	return w.f.Truncate(w.size)
}

// unsupported reports whether err is how a file system such as exFAT says that it lacks a feature.
func unsupported(err error) bool {
	return errors.Is(err, syscall.EPERM) || errors.Is(err, errors.ErrUnsupported)
}
