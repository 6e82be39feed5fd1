package files

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/ui"
)

// A Stream is a file, a pipe, an object in S3 or standard input that is read from start to end. Its
// first bytes can show that it holds a capsule, and it can then be opened as one.
type Stream struct {
	*bufio.Reader
	Name string
	// StatedSize is the size of a regular file, and otherwise zero.
	StatedSize int64

	inputs *Inputs
	file   *os.File // nil for standard input and for an object
	object *Capsule // nil unless the stream is in S3
}

// OpenStream opens a file or an object, or standard input for "-". The caller closes it.
func (in *Inputs) OpenStream(name string) (*Stream, error) {
	if name == Stdio {
		stdin, err := in.Stdin()
		if err != nil {
			return nil, err
		}
		return &Stream{Reader: bufio.NewReader(stdin), Name: name, inputs: in}, nil
	}
	if IsS3(name) {
		object, err := in.OpenCapsule(context.Background(), name) // closing the Inputs ends its reads
		if err != nil {
			return nil, err
		}
		content := bufio.NewReader(io.NewSectionReader(object, 0, object.Size))
		return &Stream{Reader: content, Name: name, StatedSize: object.Size, inputs: in, object: object}, nil
	}
	f, input, err := in.Open(name)
	if err != nil {
		return nil, err
	}
	return &Stream{Reader: bufio.NewReader(f), Name: name, StatedSize: input.Info.Size(), inputs: in, file: f}, nil
}

// Close closes the stream, unless it is standard input.
func (s *Stream) Close() {
	if s.file != nil {
		_ = s.file.Close()
	}
	if s.object != nil {
		s.object.Close()
	}
}

const zipStart = "PK\x03\x04"

// IsZIP reports whether data starts as a ZIP file does.
func IsZIP(data []byte) bool { return bytes.HasPrefix(data, []byte(zipStart)) }

// IsZIP reports whether the stream starts as a ZIP file does. It consumes nothing.
func (s *Stream) IsZIP() bool {
	head, _ := s.Peek(len(zipStart))
	return IsZIP(head)
}

// Capsule opens a stream of which nothing has been consumed as a capsule. A capsule is read out of
// order, so one that comes from a pipe is first copied, as it is, to a temporary file.
func (s *Stream) Capsule() (*Capsule, error) {
	if s.object != nil {
		return s.object, nil
	}
	if !isStream(s.Name) {
		return openSeekable(s.Name)
	}
	c, err := s.copyToTemporaryFile()
	if err != nil {
		err = fmt.Errorf("copying %q to a temporary file in %q: %w", s.Name, os.TempDir(), ui.Cause(err))
		return nil, ui.WithHint(err, "a capsule from a pipe needs room there; $TMPDIR names another folder")
	}
	return c, nil
}

// createTemporary returns an empty file in $TMPDIR, and the function that closes and removes it.
func createTemporary() (f *os.File, release func(), err error) {
	f, err = os.CreateTemp("", "capsule-")
	if err != nil {
		return nil, nil, err
	}
	// Without a name, the file disappears however the program ends. Windows cannot remove a file
	// that is open, so there it is removed when it is closed.
	unlinked := os.Remove(f.Name()) == nil
	return f, func() {
		_ = f.Close()
		if !unlinked {
			_ = os.Remove(f.Name())
		}
	}, nil
}

func (s *Stream) copyToTemporaryFile() (*Capsule, error) {
	f, release, err := createTemporary()
	if err != nil {
		return nil, err
	}
	progress, done := s.inputs.console.Track()
	defer done()
	_, err = io.CopyBuffer(&progressWriter{w: f, report: progress, stage: "receiving"}, struct{ io.Reader }{s}, make([]byte, 256<<10))
	var c *Capsule
	if err == nil {
		c, err = capsuleInFile(s.Name, f, release)
	}
	if err != nil {
		release()
	}
	return c, err
}

// A progressWriter reports how much of a stream has been written.
type progressWriter struct {
	w       io.Writer
	report  capsule.Progress // may be nil
	stage   string
	total   int64 // zero if it is not known
	written int64
}

func (p *progressWriter) Write(data []byte) (int, error) {
	n, err := p.w.Write(data)
	p.written += int64(n)
	if p.report != nil {
		p.report(p.stage, p.written, p.total)
	}
	return n, err
}

// openStreamedCapsule is OpenCapsule for a pipe or standard input.
func (in *Inputs) openStreamedCapsule(ctx context.Context, name string) (*Capsule, error) {
	stdin, isFile := in.stdin.(*os.File)
	if name == Stdio && isFile && ui.IsTerminal(stdin) {
		return nil, ui.WithHint(errors.New("standard input is a terminal, not a capsule"), "name a file, or pipe the capsule in")
	}
	return unlessCanceled(ctx, func() (*Capsule, error) {
		s, err := in.OpenStream(name)
		if err != nil {
			return nil, err
		}
		defer s.Close()
		if name == Stdio && isFile && isWholeFile(stdin) {
			return capsuleInFile(name, stdin, func() {}) // no copy is needed
		}
		return s.Capsule()
	})
}

// isWholeFile reports whether f is a regular file of which nothing has been read.
func isWholeFile(f *os.File) bool {
	info, err := f.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return false
	}
	offset, err := f.Seek(0, io.SeekCurrent)
	return err == nil && offset == 0
}

// unlessCanceled returns what work returns, or gives up on it when ctx ends. It is for waits that
// nothing can interrupt, such as opening a named pipe. The program exits soon after.
func unlessCanceled[T any](ctx context.Context, work func() (T, error)) (T, error) {
	var result, none T
	finished := make(chan error, 1)
	go func() {
		var err error
		result, err = work()
		finished <- err
	}()
	select {
	case err := <-finished:
		return result, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}
