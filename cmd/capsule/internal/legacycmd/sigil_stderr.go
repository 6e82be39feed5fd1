package legacycmd

import (
	"bytes"
	"errors"
	"io"
	"sync"
	"time"
)

// An impatientWriter is for a stream that nobody may be reading. A write that blocks for longer
// than patience is left to finish in the background, and until it does, others fail at once.
type impatientWriter struct {
	w        io.Writer
	patience time.Duration

	mu      sync.Mutex
	blocked chan error // gives the outcome of the write that was left, if there is one
}

var errNotRead = errors.New("the stream is not being read")

func (w *impatientWriter) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.blocked != nil && len(w.blocked) == 0 {
		return 0, errNotRead
	}
	w.blocked = nil
	data, done := bytes.Clone(p), make(chan error, 1)
	go func() {
		_, err := w.w.Write(data)
		done <- err
	}()
	select {
	case err := <-done:
		if err != nil {
			return 0, err
		}
		return len(p), nil
	case <-time.After(w.patience):
		w.blocked = done
		return 0, errNotRead
	}
}
