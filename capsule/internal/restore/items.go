package restore

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/atomicfile"
	"example.com/capsule/internal/pipeline"
)

// Take creates a file with what fill writes, unless the item is not one of the
// Stage's or will be a hard link. Different files can be taken side by side.
func (s *Stage) Take(c *Cursor, it *evidence.Item, fill func(io.Writer) error) error {
	if s.carriers[it] != it {
		return nil
	}
	return s.writeFile(c, it, fill)
}

func (s *Stage) writeFile(c *Cursor, it *evidence.Item, fill func(io.Writer) error) error {
	c.top = s.staging
	var fillErr error
	err := c.at(it.Name, func(dir *os.Root, base string) error {
		f, err := dir.OpenFile(base, os.O_WRONLY|os.O_CREATE|os.O_EXCL|openHint, 0o666)
		if err != nil {
			return err
		}
		w := sparseWriter{f: f}
		fillErr = fill(pipeline.WriterFunc(func(p []byte) error { return s.describe(it.Name, w.write(p)) }))
		if fillErr == nil {
			err = errors.Join(w.finish(), s.setMetadata(c, it, base, f.Chmod), atomicfile.SyncFile(f))
		}
		return errors.Join(err, f.Close())
	})
	if fillErr != nil {
		return fillErr
	}
	return s.describe(it.Name, err)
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
	// Keep the disk busy, so that the final sync has little left to wait for.
	if w.size += int64(len(p)); w.written-w.flushed >= 4<<20 {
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

// linkOrCopy gives a file a further name, or else its own copy of the content.
func (s *Stage) linkOrCopy(ctx context.Context, c *Cursor, carrier, it *evidence.Item) error {
	err := s.link(s.staging, carrier.Name, it.Name)
	if !unsupported(err) && !errors.Is(err, syscall.EMLINK) {
		return s.describe(it.Name, cmp.Or(err, ctx.Err()))
	}
	s.fellShort(it, "restored as a copy: this file system cannot make it a hard link")
	src, err := s.staging.Open(carrier.Name)
	if err != nil {
		return s.describe(it.Name, err)
	}
	defer src.Close()
	return s.writeFile(c, it, func(w io.Writer) error {
		_, err := pipeline.Copy(ctx, w, src)
		return err
	})
}

// makeLinks makes all that is neither a folder nor a file with content of its own.
func (s *Stage) makeLinks(ctx context.Context) error {
	c := &Cursor{top: s.staging}
	defer c.Release()
	for _, it := range s.items {
		if carrier := s.carriers[it]; carrier != nil && carrier != it {
			if err := s.linkOrCopy(ctx, c, carrier, it); err != nil {
				return err
			}
		}
	}
	for _, it := range s.items {
		var err error
		switch {
		case it.Status != evidence.Whole:
			s.fellShort(it, describeStatus(it))
		case it.Type == evidence.File || it.Type == evidence.Folder:
		case it.Type == evidence.Symlink:
			err = c.at(it.Name, func(dir *os.Root, base string) error {
				if err := dir.Symlink(it.Target, base); err != nil {
					return s.excuse(it, err)
				}
				return s.setMetadata(c, it, base, nil)
			})
		case it.Type == evidence.Pipe && canMakePipes:
			err = c.at(it.Name, func(_ *os.Root, base string) error {
				if err := makePipe(c.dir, base); err != nil {
					return s.excuse(it, err)
				}
				return s.setMetadata(c, it, base, c.chmod(base))
			})
		default:
			s.fellShort(it, fmt.Sprintf("not created: a %s is only recorded", strings.ReplaceAll(string(it.Type), "_", " ")))
		}
		if err := errors.Join(err, ctx.Err()); err != nil {
			return s.describe(it.Name, err)
		}
	}
	return nil
}

// excuse reports an item without content that this file system has no place for.
func (s *Stage) excuse(it *evidence.Item, err error) error {
	if !unsupported(err) {
		return err
	}
	s.fellShort(it, fmt.Sprintf("not created: this file system cannot hold a %s", it.Type))
	return nil
}

func describeStatus(it *evidence.Item) string {
	outcome := "restored as it was read"
	if it.Status.Omitted() {
		outcome = "not in the capsule"
	}
	return fmt.Sprintf("%s: %s (%s)", outcome, it.Status, it.Detail)
}

// finishFolders sets the metadata of the folders at the top, or of all others.
// Children come first, since a folder's mode may shut us out of it.
func (s *Stage) finishFolders(ctx context.Context, top *os.Root, atTop bool) error {
	c := &Cursor{top: top}
	defer c.Release()
	for _, it := range slices.Backward(s.items) {
		if it.Type == evidence.Folder && it.Status == evidence.Whole && atTop != strings.Contains(it.Name, "/") {
			err := c.at(it.Name, func(_ *os.Root, base string) error { return s.setMetadata(c, it, base, c.chmod(base)) })
			if err := errors.Join(err, ctx.Err()); err != nil {
				return s.describe(it.Name, err)
			}
		}
	}
	return nil
}

func (c *Cursor) chmod(base string) func(fs.FileMode) error {
	return func(mode fs.FileMode) error { return c.root.Chmod(base, mode) }
}

// setMetadata restores the owner, mode and time of base, in the cursor's
// folder. chmod is nil for a link, which has no mode of its own.
func (s *Stage) setMetadata(c *Cursor, it *evidence.Item, base string, chmod func(fs.FileMode) error) error {
	if s.sameOwner && it.Owner != nil {
		if err := c.root.Lchown(base, int(it.Owner.UID), int(it.Owner.GID)); err != nil {
			return fmt.Errorf("setting the owner to %d:%d: %w", it.Owner.UID, it.Owner.GID, errors.Unwrap(err))
		}
	}
	if it.HasMode && chmod != nil {
		// On a folder, setgid grants nothing: it only passes the group on.
		mode := it.Mode &^ fs.ModeSetuid
		if it.Type != evidence.Folder {
			mode &^= fs.ModeSetgid
		}
		if mode != it.Mode {
			s.fellShort(it, fmt.Sprintf("restored without the setuid or setgid bit of its mode %04o", it.UnixMode()))
		}
		if err := chmod(mode); unsupported(err) {
			s.fellShort(it, fmt.Sprintf("this file system cannot hold its mode %04o", it.UnixMode()))
		} else if err != nil {
			return err
		}
	}
	if it.ModTime.IsZero() {
		return nil
	}
	// File systems clamp and round times without a word, so look at the result.
	err := setModTime(c, it, base)
	if err == nil {
		var info fs.FileInfo
		if info, err = c.root.Lstat(base); err == nil && !info.ModTime().Equal(it.ModTime) {
			err = errors.ErrUnsupported
		}
	}
	if errors.Is(err, errors.ErrUnsupported) {
		s.fellShort(it, "this file system cannot hold its exact time "+it.ModTime.UTC().Format(time.RFC3339Nano))
		return nil
	}
	return err
}
