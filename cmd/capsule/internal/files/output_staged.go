package files

import (
	"context"
	"fmt"
	"io"
	"os"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/pipeline"
)

// WriteOutOfOrder is Write for content that is made in no fixed order, and read back. A local file
// takes that directly. For any other output it is made in a temporary file, and nothing is sent
// until produce has succeeded.
func (o *Output) WriteOutOfOrder(ctx context.Context, produce func(context.Context, capsule.Output) error) error {
	return o.Write(ctx, func(ctx context.Context, w Writer) error {
		if file, ok := w.(capsule.Output); ok {
			return produce(ctx, file)
		}
		staged, release, err := createTemporary()
		if err != nil {
			return stagingError(err)
		}
		defer release()
		if err := produce(ctx, stagedFile{staged}); err != nil {
			return err
		}
		size, err := staged.Seek(0, io.SeekEnd)
		if err != nil {
			return stagingError(err)
		}
		progress, done := o.inputs.console.Track()
		defer done()
		sending := &progressWriter{w: w, report: progress, stage: "sending", total: size}
		_, err = pipeline.Copy(ctx, sending, io.NewSectionReader(staged, 0, size))
		return err
	})
}

// A stagedFile is a temporary file that says, when a write fails, which folder has filled up.
type stagedFile struct{ *os.File }

func (f stagedFile) WriteAt(p []byte, offset int64) (int, error) {
	n, err := f.File.WriteAt(p, offset)
	if err != nil {
		return n, stagingError(err)
	}
	return n, nil
}

func stagingError(err error) error {
	err = fmt.Errorf("writing a temporary file in %q: %w", os.TempDir(), ui.Cause(err))
	return ui.WithHint(err, "an output that is not a local file is first made there; $TMPDIR names another folder")
}
