package files

import (
	"bufio"
	"cmp"
	"context"
	"io"
	"io/fs"

	"example.com/capsule/cmd/capsule/internal/files/s3store"
	"example.com/capsule/internal/filelock"
)

// An Output is the place to which a command writes a capsule or a document: a file, a pipe, an
// object in S3, or "-" for standard output. Call Check before the work begins, and then Write.
type Output struct {
	Name string // as the user gave it
	// Mode is the permissions of a new file, less the umask.
	Mode fs.FileMode
	// Elsewhere is the hint that tells the user how to name another output.
	Elsewhere string

	inputs *Inputs
	path   string // of the file that is written
	force  bool
	stdout io.Writer
	// replaces is the capsule that is being amended in place, or nil.
	replaces *filelock.File
	// replacesObject is the same for a capsule in S3.
	replacesObject *s3store.Object
	// unreadable is set if the user may not see what is at the output's place in S3.
	unreadable bool
}

// NewOutput returns the output that the user named. With force, it may replace an existing file.
func (in *Inputs) NewOutput(name string, force bool) *Output {
	return &Output{Name: name, Mode: 0o666, Elsewhere: "name another output with -o", inputs: in, path: name, force: force, stdout: in.console.Stdout}
}

// A Writer receives the bytes of an Output, from the first to the last. The Writer of a local file
// is also a capsule.Output, which can be written at any offset and read back.
type Writer interface {
	io.Writer
	// Commit puts what was written in place, and returns once it is safely stored.
	Commit() error
	// Abort takes back what was written, as far as that is possible. After Commit it does nothing.
	Abort()
}

// Create starts the output. The caller must commit or abort the Writer. A command with a single
// output uses Write, which does that and handles signals too.
func (o *Output) Create(ctx context.Context) (Writer, error) {
	if IsS3(o.Name) {
		return o.createObject(ctx)
	}
	if o.IsStream() {
		return o.createStream(ctx)
	}
	return o.createFile()
}

// Write has produce write the output, and commits it. A file appears only once it is whole and on
// the disk: after a failure or an interrupt there is nothing new, and an old file is intact.
func (o *Output) Write(ctx context.Context, produce func(context.Context, Writer) error) error {
	ctx, stop := o.inputs.Interruptible(ctx)
	defer stop()
	w, err := o.Create(ctx)
	if err != nil {
		return cmp.Or(ctx.Err(), err)
	}
	defer w.Abort()
	if stream, ok := w.(*streamWriter); ok {
		err = stream.run(ctx, produce)
	} else {
		err = produce(ctx, w)
	}
	if err := cmp.Or(ctx.Err(), err); err != nil {
		return err
	}
	if err := w.Commit(); err != nil {
		return err
	}
	DelaySignalsAfterCommit()
	return nil
}

// WriteBuffered is Write for a document that is produced in many small pieces.
func (o *Output) WriteBuffered(ctx context.Context, produce func(io.Writer) error) error {
	return o.Write(ctx, func(_ context.Context, w Writer) error {
		buffered := bufio.NewWriterSize(w, 256<<10)
		if err := produce(buffered); err != nil {
			return err
		}
		return buffered.Flush()
	})
}
