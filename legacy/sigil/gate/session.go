package gate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"example.com/capsule/internal/text"
	"example.com/capsule/legacy/sigil"
	"example.com/capsule/legacy/sigil/gate/internal/rpc"
)

// A session is one run of a server. All its state belongs to the goroutine in
// run, which never waits on either side.
type session struct {
	Options
	log    *auditLog
	vault  *vault
	server *process

	toClient, toServer *outbox
	clientEnded        bool
	stopping           bool // the server is being ended
	serverEnded        bool // all that it wrote has been handled

	calls     map[string]*call  // the client's requests that the server has not answered, by id
	awaited   int               // how many of them the client waits for
	sent      int               // how many have gone on in all
	questions map[string]rpc.ID // the server's requests that the client has not answered, by the id that it saw
	byToken   map[string]*call  // the calls that asked for progress, by their progress token
	advances  int               // how many replies and reports of progress have come for awaited calls
	standIns  standIns

	doubts []doubt // in order of their ends
	junk   error   // what was wrong with the latest junk
	heard  bool    // the server has sent a sound message

	unanswered int   // calls that got an error in place of the server's reply
	failure    error // the first of the log, the vault or the key
	notices    int
	noticeLog  *lineQueue
}

// A call is a request that has gone on to the server.
type call struct {
	id           rpc.ID
	number       int
	method, tool string // as the log has them
	envelope     *sigil.Envelope
	state        callState

	progressToken   string // its key, if the client asked for progress
	reportsProgress bool   // the server has sent some
}

type callState int

const (
	awaited   callState = iota
	listening           // a subscription: it stays open, and a reply comes only if the server ends it
	cancelled           // a reply is delivered, but none is due
	answered            // by the server or in its place, so another reply is dropped
)

func (s *session) run(ctx context.Context, in io.Reader, out io.Writer) error {
	serverLog := newLineQueue(s.OnStderr, s.grace)
	s.noticeLog = newLineQueue(s.OnNotice, 0)
	go func() {
		defer serverLog.close()
		relayStderr(s.server.output(s.server.stderr), &s.Policy.scanner, serverLog.add)
	}()
	// This does not wait for the loop, which may be waiting for the key.
	defer context.AfterFunc(ctx, func() { s.server.stop(false) })()
	done := make(chan struct{})
	s.toClient, s.toServer = newOutbox(out), newOutbox(s.server.stdin)
	s.relay(ctx, newInbox(in, s.MaxMessage, done), newInbox(s.server.output(s.server.stdout), s.MaxMessage, done))
	close(done)
	s.abandonAll("the gate was stopped")
	s.server.stop(ctx.Err() == nil)
	s.flush(ctx)
	s.noticeLog.close()
	// Not for ever: nobody may read the log, or a descendant may still write it.
	deadline := time.Now().Add(2 * s.grace)
	serverLog.finish(deadline)
	s.noticeLog.finish(deadline)
	s.server.close()
	return cmp.Or(ctx.Err(), s.outcome())
}

// relay returns when the server has ended and the client has been told, or when
// the client is gone or ctx ends.
func (s *session) relay(ctx context.Context, client, server *inbox) {
	var waitEnds, lingerEnds <-chan time.Time
	silence := "the server ended without answering"
	for ctx.Err() == nil && s.toClient.err == nil && (!s.serverEnded || !s.clientEnded) {
		if s.clientEnded && s.awaited == 0 && s.toServer.empty() {
			// Not before: many servers drop the calls in flight when their input ends.
			s.stopServer()
		}
		select {
		case line, ok := <-unless(s.clientEnded || s.toClient.full() || s.toServer.full(), client.lines):
			if ok {
				s.fromClient(ctx, line)
			} else {
				s.endClient(client.err)
				waitEnds = time.After(s.Wait)
			}
		case line, ok := <-unless(s.serverEnded || s.toClient.full(), server.lines):
			before := s.advances
			if ok {
				s.fromServer(ctx, line)
			} else {
				s.serverEnded = true
				s.stopServer()
				s.abandonAll(silence)
				// Requests on their way get an error too, not just a closed pipe.
				lingerEnds = time.After(s.grace)
			}
			if waitEnds != nil && s.advances > before {
				waitEnds = time.After(s.Wait)
			}
		case err := <-s.toClient.written:
			s.toClient.advance(err)
		case err := <-s.toServer.written:
			s.toServer.advance(err)
			if err != nil {
				s.stopServer()
			}
		case <-unless(s.toClient.full(), s.doubtEnds()):
			s.endDoubt()
		case <-unless(s.toClient.full(), waitEnds):
			silence = fmt.Sprintf("the input has ended, and the server did not answer within %v", s.Wait)
			s.stopServer()
		case <-lingerEnds:
			return
		case <-ctx.Done():
		}
	}
}

// unless returns c, or a channel that is never ready.
func unless[T any](off bool, c <-chan T) <-chan T {
	if off {
		return nil
	}
	return c
}

func (s *session) stopServer() {
	if !s.stopping {
		s.stopping = true
		go s.server.stop(true)
	}
}

func (s *session) endClient(cause error) {
	s.clientEnded = true
	if !errors.Is(cause, io.EOF) {
		s.fail(fmt.Errorf("reading from the client: %w", cause))
	}
	for key, id := range s.questions { // a reply that is due may hang on these
		delete(s.questions, key)
		s.tellServer(id, errNoClient)
	}
}

var errNoClient = errors.New("the client's input has ended")

// flush waits until the client has taken what is queued for it.
func (s *session) flush(ctx context.Context) {
	var giveUp <-chan time.Time
	for stopped := ctx.Done(); !s.toClient.empty(); {
		select {
		case err := <-s.toClient.written:
			s.toClient.advance(err)
		case <-stopped:
			stopped, giveUp = nil, time.After(s.grace)
		case <-giveUp:
			return
		}
	}
}

func (s *session) outcome() error {
	var faults []error
	switch {
	case s.toClient.err != nil:
		faults = append(faults, fmt.Errorf("writing to the client: %w", s.toClient.err))
	case s.server.err != nil && !s.server.forced.Load():
		faults = append(faults, fmt.Errorf("the server failed: %w", s.server.err))
	case !s.clientEnded:
		faults = append(faults, errors.New("the server ended before the client did"))
	}
	if s.unanswered > 0 {
		faults = append(faults, fmt.Errorf("%s got an error in place of the server's reply", text.Count(s.unanswered, "call")))
	}
	return errors.Join(append(faults, s.failure)...)
}

// setState keeps count of the calls that are awaited.
func (s *session) setState(c *call, state callState) {
	if c.state == awaited {
		s.awaited--
	}
	c.state = state
}

// abandon answers a call in the server's place. Its id stays taken, so that a
// late reply cannot pass for that to another call.
func (s *session) abandon(c *call, why string) {
	if c.state == awaited || c.state == listening {
		s.unanswered++
		s.toClient.send(internalError(why).Reply(c.id))
	}
	s.setState(c, answered)
}

// abandonAll gives up on the awaited calls. A subscription gets no error, since
// MCP ends one by closing the connection.
func (s *session) abandonAll(why string) {
	for _, c := range s.awaitedCalls() {
		s.abandon(c, why)
	}
}

// awaitedCalls returns the calls whose reply is due, oldest first.
func (s *session) awaitedCalls() []*call {
	all := slices.SortedFunc(maps.Values(s.calls), func(a, b *call) int { return a.number - b.number })
	return slices.DeleteFunc(all, func(c *call) bool { return c.state != awaited })
}

func internalError(why string) rpc.Error {
	return rpc.Error{Code: rpc.InternalError, Message: "SIGIL gate: " + why}
}

// tellServer answers a request of the server's in the client's place.
func (s *session) tellServer(id rpc.ID, why error) {
	if !s.toServer.full() && !s.stopping { // a server that only asks must not fill the memory
		s.toServer.send(internalError(why.Error()).Reply(id))
	}
}

// fail records a fault on the gate's own side.
func (s *session) fail(err error) { s.failure = cmp.Or(s.failure, err) }

// maxNotices keeps a server that floods from flooding the operator too.
const maxNotices = 50

// notice tells the operator something. It never waits.
func (s *session) notice(format string, args ...any) {
	s.notices++
	switch {
	case s.notices <= maxNotices:
		s.noticeLog.add(fmt.Sprintf(format, args...))
	case s.notices == maxNotices+1:
		s.noticeLog.add("further notices are left out")
	}
}
