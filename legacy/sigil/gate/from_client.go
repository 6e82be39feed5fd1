package gate

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/capsule/legacy/internal/form"
	"example.com/capsule/legacy/sigil"
	"example.com/capsule/legacy/sigil/gate/internal/rpc"
)

// codeBlocked is the error code for a request that the policy refuses. It lies
// outside the range that JSON-RPC and MCP keep for themselves.
const codeBlocked = 403

func (s *session) fromClient(ctx context.Context, line rpc.Line) {
	m, err := rpc.FromClient(line)
	switch {
	case errors.Is(err, rpc.ErrBatch):
		s.refuseBatch(ctx, rpc.Batch(line))
	case err != nil:
		s.refuseMessage(ctx, m, err)
	case m.IsReply:
		delete(s.questions, m.ID.Key)
		s.forward(m.Raw, "id")
	case m.ID.Raw == nil:
		s.notify(ctx, m)
	case s.calls[m.ID.Key] != nil:
		s.toClient.send(s.block(ctx, m, rpc.InvalidRequest, "its id is that of a call in flight"))
	case s.stopping:
		s.unanswered++
		s.toClient.send(s.block(ctx, m, rpc.InternalError, "the server has ended"))
	default:
		s.judge(ctx, m)
	}
}

// notify sends a notification on, unless a rule refuses it.
func (s *session) notify(ctx context.Context, m *rpc.Message) {
	if reason, refused := s.Policy.refusesNotification(m.Method); refused {
		s.block(ctx, m, codeBlocked, reason) // it gets no reply
		return
	}
	if m.Method == "notifications/cancelled" {
		if c := s.calls[rpc.ParseID(m.Param("requestId")).Key]; c != nil && c.state != answered {
			s.setState(c, cancelled)
		}
	}
	s.forward(m.Raw, echoedByClient...)
}

// forward sends a message to the server, with the server's own values in place
// of any stand-ins at the given places.
func (s *session) forward(message []byte, places ...rpc.Place) {
	s.toServer.send(rpc.OneLine(s.standIns.restore(message, places)))
}

// judge gives a sound request its verdict, and sends it on or back.
func (s *session) judge(ctx context.Context, m *rpc.Message) {
	verdict, reason := s.Policy.decide(m.Method, m.Tool)
	if verdict == sigil.Scanned {
		verdict, reason = s.inspect(m)
	}
	if verdict == sigil.Blocked {
		s.toClient.send(s.block(ctx, m, codeBlocked, reason))
		return
	}
	c, err := s.record(ctx, m, verdict, reason)
	var signed []byte
	if err == nil {
		signed, err = sigil.Attach(m.Raw, c.envelope)
	}
	if err != nil {
		s.fail(err)
		s.notice("a call was refused: %v", err)
		s.toClient.send(internalError("the call was refused, since it could not be signed and written to the audit log").Reply(m.ID))
		return
	}
	s.track(c, m)
	s.forward(signed, echoedByClient...)
	if s.junk != nil && !s.heard { // it may be no MCP server at all
		s.startDoubt(true)
	}
}

// track notes a request that goes on to the server, and whether a reply is due.
func (s *session) track(c *call, m *rpc.Message) {
	s.sent++
	s.awaited++
	c.number, s.calls[m.ID.Key] = s.sent, c
	for _, token := range rpc.Find(m.Get("params"), "_meta progressToken") {
		c.progressToken = rpc.ParseID(token.Value).Key
	}
	if c.progressToken != "" {
		s.byToken[c.progressToken] = c
	}
	switch m.Method {
	case "subscriptions/listen":
		s.setState(c, listening)
	case "initialize":
		// The client has fallen back to the old handshake. An old server need never
		// answer the new one.
		for _, earlier := range s.awaitedCalls() {
			if earlier.method == "server/discover" {
				s.setState(earlier, cancelled)
			}
		}
	}
}

// inspect scans a request's params. They go on as they are, since a call with
// other arguments is not the one that was asked for; the reason says what they hold.
func (s *session) inspect(m *rpc.Message) (_ sigil.Verdict, reason string) {
	switch _, finds, err := s.Policy.scanner.Redact(m.Get("params")); {
	case err != nil:
		return sigil.Blocked, "it could not be scanned: " + err.Error()
	case finds != nil:
		return sigil.Scanned, "the request was scanned, and holds: " + strings.Join(categories(finds), ", ")
	}
	return sigil.Scanned, "the request was scanned, and nothing was found"
}

// record signs a verdict on m and writes it to the log.
func (s *session) record(ctx context.Context, m *rpc.Message, verdict sigil.Verdict, reason string) (*call, error) {
	envelope, err := sigil.Sign(s.Signer, sigil.Decision{Identity: s.Policy.identity, Verdict: verdict, Reason: reason})
	if err != nil {
		return nil, fmt.Errorf("signing: %w", err)
	}
	c := &call{id: m.ID, method: s.forLog(m.Method), tool: s.forLog(m.Tool), envelope: envelope}
	e := s.eventAbout(c, typeGated, verdict, reason)
	e.Timestamp, e.ReplacedEnvelope = envelope.Timestamp, verdict != sigil.Blocked && m.Param("_sigil") != nil
	return c, s.log.append(ctx, e)
}

func (s *session) eventAbout(c *call, eventType string, verdict sigil.Verdict, reason string) auditEvent {
	e := auditEvent{Type: eventType, Caller: s.Policy.identity, Method: orNull(c.method), Tool: orNull(c.tool), Verdict: verdict, Reason: orNull(reason)}
	if c.envelope != nil {
		e.Nonce, e.RequestSignature = &c.envelope.Nonce, &c.envelope.Signature
	}
	return e
}

// forLog returns a name from outside without any secret in it, and only then
// shortens it, since half a secret would not be found.
func (s *session) forLog(name string) string {
	const longest = 1024
	if name = s.Policy.scanner.Mask(name); len(name) > longest {
		name = strings.ToValidUTF8(name[:longest], "") + "..."
	}
	return strings.ToValidUTF8(name, "\ufffd")
}

// block records a refusal, and returns the reply that tells of it. That carries
// the signed verdict, if it is in the log.
func (s *session) block(ctx context.Context, m *rpc.Message, code int, reason string) []byte {
	reply := rpc.Error{Code: code, Message: "SIGIL gate: blocked: " + reason}
	c, err := s.record(ctx, m, sigil.Blocked, reason)
	if err == nil {
		var data form.Node
		data, err = form.Marshal(map[string]*sigil.Envelope{"_sigil": c.envelope})
		reply.Data = []byte(data.Value)
	}
	if err != nil {
		s.fail(err)
		s.notice("a blocked call is not in the log: %v", err)
	}
	return reply.Reply(m.ID)
}

// refuseMessage blocks what cannot be judged, and tells whoever waits on it.
func (s *session) refuseMessage(ctx context.Context, m *rpc.Message, why error) {
	code := rpc.InvalidRequest
	if errors.Is(why, rpc.ErrSyntax) {
		code = rpc.ParseError
	}
	reply := s.block(ctx, m, code, why.Error())
	// The id of a reply is the server's, and a notification gets no answer.
	if isNotification := code != rpc.ParseError && m.Method != "" && !m.MayHaveID; !m.IsReply && !isNotification {
		s.toClient.send(reply)
		return
	}
	s.notice("a message from the client was dropped: %v", why)
	if id, asked := s.questions[m.ID.Key]; asked {
		delete(s.questions, m.ID.Key)
		s.tellServer(id, fmt.Errorf("the client's reply was refused: %w", why))
	}
}

// refuseBatch blocks every message of a batch, which MCP no longer has.
func (s *session) refuseBatch(ctx context.Context, batch []*rpc.Message) {
	why := rpc.ErrBatch.Error()
	if len(batch) == 0 || len(batch) > maxBatch {
		s.toClient.send(s.block(ctx, new(rpc.Message), rpc.InvalidRequest, why))
		return
	}
	var replies [][]byte
	for _, m := range batch {
		if reply := s.block(ctx, m, rpc.InvalidRequest, why); !m.IsReply && (m.MayHaveID || m.Method == "") {
			replies = append(replies, reply)
		}
	}
	if replies == nil {
		s.notice("a message from the client was dropped: %s", why)
		return
	}
	s.toClient.send(slices.Concat([]byte("["), bytes.Join(replies, []byte(",")), []byte("]")))
}

// maxBatch is the most messages of a batch that are logged and answered one by one.
const maxBatch = 100
