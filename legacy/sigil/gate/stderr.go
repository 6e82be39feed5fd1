package gate

import (
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"example.com/capsule/internal/text"
	"example.com/capsule/legacy/sigil/gate/internal/rpc"
	"example.com/capsule/legacy/sigil/gate/internal/scan"
)

// relayStderr passes on the server's log, which clients keep on the disk.
func relayStderr(r io.Reader, scanner *scan.Scanner, show func(string)) {
	const limit = 1 << 20
	stream := scan.Stream{Scanner: scanner}
	for reader := rpc.NewReader(r, limit); ; {
		line, err := reader.Line()
		if err != nil {
			return
		}
		masked, shown := stream.Mask(line.Data)
		if line.Limit > 0 { // the cut may have gone through a secret
			masked = fmt.Sprintf("(a line of more than %d MiB is left out)", limit>>20)
		}
		if shown {
			show(masked)
		}
	}
}

// A lineQueue hands lines to a function that may block for ever. MCP lets a
// client ignore standard error, and that must stop neither the gate nor the
// server. One goroutine calls add and close.
type lineQueue struct {
	lines    chan string
	patience time.Duration // how long add waits for room, before it starts to drop lines
	dropped  int           // since the last line that was queued
	drained  chan struct{}
	finished atomic.Bool
}

// queueLength has room for all of a session's notices.
const queueLength = maxNotices + 2

// newLineQueue calls show, unless it is nil, from a goroutine of its own.
func newLineQueue(show func(string), patience time.Duration) *lineQueue {
	q := &lineQueue{lines: make(chan string, queueLength), patience: patience, drained: make(chan struct{})}
	go func() {
		defer close(q.drained)
		for line := range q.lines {
			if show != nil && !q.finished.Load() {
				show(line)
			}
		}
	}()
	return q
}

func (q *lineQueue) add(line string) {
	if q.dropped > 0 && !q.reportDropped() {
		q.dropped++
		return
	}
	if len(q.lines) < cap(q.lines) {
		q.lines <- line
		return
	}
	select {
	case q.lines <- line:
	case <-time.After(q.patience):
		q.dropped++
	}
}

// reportDropped says how many lines were lost, if there is room for that again.
func (q *lineQueue) reportDropped() bool {
	select {
	case q.lines <- fmt.Sprintf("(%s left out, since standard error was not being read)", text.Count(q.dropped, "line")):
		q.dropped = 0
		return true
	default:
		return false
	}
}

func (q *lineQueue) close() {
	if q.dropped > 0 {
		q.reportDropped()
	}
	close(q.lines)
}

// finish waits until the queue is closed and its lines are shown, but not beyond
// the deadline. Lines that are left by then are never shown.
func (q *lineQueue) finish(deadline time.Time) {
	select {
	case <-q.drained:
	case <-time.After(time.Until(deadline)):
		q.finished.Store(true)
	}
}
