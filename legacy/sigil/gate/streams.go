package gate

import (
	"io"

	"example.com/capsule/legacy/sigil/gate/internal/rpc"
)

// An inbox reads messages in the background.
type inbox struct {
	lines chan rpc.Line // closed at the end
	err   error         // what ended it
}

func newInbox(r io.Reader, limit int, done <-chan struct{}) *inbox {
	in := &inbox{lines: make(chan rpc.Line)}
	go func() {
		defer close(in.lines)
		for reader := rpc.NewReader(r, limit); ; {
			var line rpc.Line
			if line, in.err = reader.Message(); in.err != nil {
				return
			}
			select {
			case in.lines <- line:
			case <-done:
				return
			}
		}
	}()
	return in
}

// An outbox writes messages in the background, so that a side which is slow to
// read never stops the other from being heard. Only the session's goroutine
// calls its methods.
type outbox struct {
	w       io.Writer
	queue   [][]byte // the first is being written
	size    int
	written chan error // the outcome of that, for advance
	err     error
}

// backlog is how many bytes may wait in an outbox before its source is left unread.
const backlog = 64 << 20

func newOutbox(w io.Writer) *outbox { return &outbox{w: w, written: make(chan error, 1)} }

func (o *outbox) full() bool  { return o.size >= backlog }
func (o *outbox) empty() bool { return len(o.queue) == 0 }

// send queues a message, whose storage it takes over.
func (o *outbox) send(message []byte) {
	if o.err != nil {
		return
	}
	o.queue, o.size = append(o.queue, append(message, '\n')), o.size+len(message)+1
	if len(o.queue) == 1 {
		go o.write(o.queue[0])
	}
}

func (o *outbox) write(line []byte) {
	_, err := o.w.Write(line)
	o.written <- err
}

// advance takes an outcome from written, and starts on the next message.
func (o *outbox) advance(err error) {
	o.size -= len(o.queue[0])
	o.queue[0] = nil
	if o.queue, o.err = o.queue[1:], err; err != nil {
		o.queue, o.size = nil, 0
	} else if !o.empty() {
		go o.write(o.queue[0])
	}
}
