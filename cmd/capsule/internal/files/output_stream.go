package files

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/ui"
)

// IsStream reports whether the output is standard output or a pipe. What has been sent there cannot
// be taken back, and has no name by which a later command could read it.
func (o *Output) IsStream() bool {
	return !o.InPlace() && (o.isStdout() || isStream(o.Name))
}

// isStdout reports whether the output is "-", or a name such as /dev/stdout.
func (o *Output) isStdout() bool {
	if o.Name == Stdio {
		return true
	}
	link, err := os.Lstat(o.Name)
	if err != nil || link.Mode().IsRegular() {
		return false
	}
	target, err := os.Stat(o.Name)
	stdout := o.statStdout()
	return err == nil && stdout != nil && os.SameFile(target, stdout) && (isPipe(target) || target.Mode().IsRegular())
}

// statStdout returns nil if standard output is not a file of the system.
func (o *Output) statStdout() fs.FileInfo {
	f, ok := o.stdout.(*os.File)
	if !ok {
		return nil
	}
	info, _ := f.Stat()
	return info
}

// statStream returns what the stream leads to, or nil if that is not known.
func (o *Output) statStream() fs.FileInfo {
	if o.Name == Stdio {
		return o.statStdout()
	}
	info, _ := os.Stat(o.Name)
	return info
}

// Describe returns how messages name the output.
func (o *Output) Describe() string {
	if o.Name == Stdio {
		return "standard output"
	}
	return strconv.Quote(o.Name)
}

// checkStream is Check for a stream.
func (o *Output) checkStream() error {
	if o.Name == Stdio && ui.IsTerminal(o.stdout) {
		return ui.WithHint(errors.New("standard output is a terminal, and a capsule is not text"), "pipe it into a command, or name a file with -o")
	}
	info := o.statStream()
	// One socket can serve as both standard input and standard output, as under ssh.
	if info == nil || !info.Mode().IsRegular() && info.Mode()&fs.ModeNamedPipe == 0 {
		return nil
	}
	if input := o.inputs.find(info); input != nil {
		return o.refuse("is the same file as the input %q", input.Path)
	}
	return nil
}

// leaveStreamOutOf is LeaveOutOf for standard output that the shell has sent to a file.
func (o *Output) leaveStreamOutOf(c *evidence.Collection) error {
	info := o.statStream()
	if info == nil || !info.Mode().IsRegular() {
		return nil
	}
	for _, it := range c.Find(info) {
		if info.Size() > 0 {
			return o.refuse("is the same file as the evidence %q", it.Name)
		}
		o.leaveOut(it)
	}
	return nil
}

// A streamWriter writes to standard output or a pipe.
type streamWriter struct {
	dst     io.Writer
	file    *os.File // dst, if that is a file of the system
	ownFile bool     // it was opened here, so it is closed here
	name    string   // for messages
	console *ui.Console

	started   atomic.Bool // something has been sent
	committed bool
}

func (o *Output) createStream(ctx context.Context) (_ Writer, err error) {
	w := &streamWriter{name: o.Describe(), console: o.inputs.console, ownFile: !o.isStdout()}
	if w.ownFile {
		w.dst, err = o.openPipe(ctx)
	} else {
		w.dst, err = w.console.GiveUpStdout()
	}
	if err != nil {
		return nil, w.describe(err)
	}
	w.file, _ = w.dst.(*os.File)
	if w.file != nil {
		enlargePipe(w.file)
	}
	return w, nil
}

// openPipe waits until the named pipe has a reader.
func (o *Output) openPipe(ctx context.Context) (*os.File, error) {
	defer o.inputs.console.NoteIfSlow("still waiting for a program to read the pipe %q", o.Name)()
	f, err := unlessCanceled(ctx, func() (*os.File, error) { return os.OpenFile(o.Name, os.O_WRONLY, 0) })
	if err != nil {
		return nil, err
	}
	if info, err := f.Stat(); err != nil || !isPipe(info) {
		return nil, errors.Join(errors.New("it is no longer a pipe"), f.Close())
	}
	return f, nil
}

var errReaderGone = errors.New("its reader has gone away")

func (w *streamWriter) describe(err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, syscall.EPIPE) {
		err = errReaderGone
	}
	return fmt.Errorf("writing to %s: %w", w.name, ui.Cause(err))
}

func (w *streamWriter) Write(p []byte) (int, error) {
	w.started.Store(true)
	n, err := w.dst.Write(p)
	return n, w.describe(err)
}

// Commit syncs a file to which standard output was sent, and ends a named pipe.
func (w *streamWriter) Commit() (err error) {
	if w.ownFile {
		err = w.file.Close()
	} else if w.file != nil {
		if info, statErr := w.file.Stat(); statErr == nil && info.Mode().IsRegular() {
			err = w.file.Sync()
		}
	}
	w.committed = err == nil
	return w.describe(err)
}

func (w *streamWriter) Abort() {
	if w.committed {
		return
	}
	if w.ownFile {
		_ = w.file.Close()
	}
	if w.started.Swap(false) {
		w.console.Warn("what was sent to %s is incomplete; discard it", w.name)
	}
}

// run calls produce, but returns as soon as ctx ends or the reader goes away, even if produce is
// waiting on a slow source or a full pipe. A stream leaves nothing to clean up, so produce is left
// behind for the program's exit to end.
func (w *streamWriter) run(ctx context.Context, produce func(context.Context, Writer) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	finished := make(chan error, 1)
	go func() { finished <- produce(ctx, w) }()
	for ticks := time.Tick(100 * time.Millisecond); ; {
		select {
		case err := <-finished:
			return err
		case <-ctx.Done():
			return ctx.Err()
		case <-ticks:
			if w.file != nil && readerGone(w.file) {
				return w.describe(errReaderGone)
			}
		}
	}
}
