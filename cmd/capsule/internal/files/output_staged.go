package files

import (
	"context"
	"fmt"
	"io"
	"os"
	"sync"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/pipeline"
)

// WriteOutOfOrder is Write for content that is made in no fixed order, and read back. A local file
// takes that directly. For a pipe or S3 it is made in memory or, if it is large, in a temporary
// file. Nothing is sent until produce has succeeded.
func (o *Output) WriteOutOfOrder(ctx context.Context, produce func(context.Context, capsule.Output) error) error {
	return o.Write(ctx, func(ctx context.Context, w Writer) error {
		if file, ok := w.(capsule.Output); ok {
			return produce(ctx, file)
		}
		staged := &staging{memory: new(capsule.Buffer)}
		defer staged.close()
		if err := produce(ctx, staged); err != nil {
			return err
		}
		progress, done := o.inputs.console.Track()
		defer done()
		sending := &progressWriter{w: w, report: progress, stage: "sending", total: staged.size}
		_, err := pipeline.Copy(ctx, sending, io.NewSectionReader(staged, 0, staged.size))
		return err
	})
}

// maxStagedInMemory is the size past which a staging moves to a temporary file.
const maxStagedInMemory = 16 << 20

// A staging holds an output until it is complete. It is a capsule.Output.
type staging struct {
	mu   sync.RWMutex
	size int64
	// The content is in memory until there is a file.
	memory  *capsule.Buffer
	file    *os.File
	release func()
}

func (s *staging) WriteAt(p []byte, offset int64) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.size = max(s.size, offset+int64(len(p)))
	if s.size <= maxStagedInMemory {
		return s.memory.WriteAt(p, offset)
	}
	if s.file == nil {
		if err := s.moveToFile(); err != nil {
			return 0, stagingError(err)
		}
	}
	n, err := s.file.WriteAt(p, offset)
	if err != nil {
		return n, stagingError(err)
	}
	return n, nil
}

func (s *staging) moveToFile() error {
	file, release, err := createTemporary()
	if err != nil {
		return err
	}
	if _, err := file.Write(s.memory.Bytes()); err != nil {
		release()
		return err
	}
	s.memory, s.file, s.release = nil, file, release
	return nil
}

func (s *staging) ReadAt(p []byte, offset int64) (int, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.file == nil {
		return s.memory.ReadAt(p, offset)
	}
	return s.file.ReadAt(p, offset)
}

func (s *staging) close() {
	if s.file != nil {
		s.release()
	}
}

func stagingError(err error) error {
	err = fmt.Errorf("writing a temporary file in %q: %w", os.TempDir(), ui.Cause(err))
	return ui.WithHint(err, "a large output for a pipe or S3 is first made there; $TMPDIR names another folder")
}
