package gate

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"example.com/capsule/internal/text"
	"example.com/capsule/legacy/sigil"
	"example.com/capsule/legacy/sigil/gate/internal/rpc"
	"example.com/capsule/legacy/sigil/gate/internal/scan"
)

func (s *session) fromServer(ctx context.Context, line rpc.Line) {
	m, err := rpc.FromServer(line)
	if err == nil && !s.heard {
		s.heard = true
		s.forgiveBanner()
	}
	switch c := s.calls[m.ID.Key]; {
	case m.Method == "" && c != nil:
		s.answer(ctx, c, m, err)
	case err == nil && m.IsReply && m.ID.Raw != nil:
		// It could pass for the answer to a call that was blocked.
		s.dropJunk(errors.New("the reply has the id of no call in flight"))
	case err == nil:
		s.passOn(ctx, m)
	case m.Method != "" && m.ID.Raw != nil:
		s.tellServer(m.ID, err)
		fallthrough
	default:
		s.dropJunk(err)
	}
}

// answer delivers the reply to a call, or an error if that is refused.
func (s *session) answer(ctx context.Context, c *call, m *rpc.Message, err error) {
	delete(s.calls, c.id.Key)
	if s.byToken[c.progressToken] == c {
		delete(s.byToken, c.progressToken)
	}
	if c.state == awaited {
		s.advances++
	}
	if c.state == answered {
		s.notice("a reply was dropped, since its call has had an error already")
		return
	}
	var screened []byte
	if err == nil {
		screened, err = s.screen(ctx, c, m)
	}
	if err != nil {
		s.notice("a reply was withheld: %v", err)
		s.abandon(c, "the server's reply was withheld: "+err.Error())
		return
	}
	s.setState(c, answered)
	s.toClient.send(screened)
}

// passOn delivers a notification, a request, or an error that names no call.
func (s *session) passOn(ctx context.Context, m *rpc.Message) {
	isRequest := m.ID.Raw != nil
	if isRequest && s.clientEnded {
		s.tellServer(m.ID, errNoClient)
		return
	}
	if m.Method == "notifications/progress" {
		s.noteProgress(m)
	}
	screened, err := s.screen(ctx, &call{method: s.forLog(m.Method)}, m)
	if err != nil {
		s.notice("a message from the server was withheld: %v", err)
		if isRequest {
			s.tellServer(m.ID, fmt.Errorf("the request was withheld: %w", err))
		}
		return
	}
	if isRequest {
		s.questions[rpc.Skim(rpc.Line{Data: screened}).ID.Key] = m.ID
	} else if m.IsReply { // the server could not read some call, which it will never answer
		s.junk = errors.New("an error without an id")
		s.startDoubt(false)
	}
	s.toClient.send(screened)
}

func (s *session) noteProgress(m *rpc.Message) {
	c := s.byToken[rpc.ParseID(m.Param("progressToken")).Key]
	if c != nil && c.state == awaited {
		c.reportsProgress = true
		s.advances++
	}
}

// errVaulting is all that the client learns; the cause goes to the operator.
var errVaulting = errors.New("it holds a secret that could not be vaulted and written to the audit log")

// screen returns m with markers in place of its finds, once those are in the
// vault and the log. The id of a reply is spelt as c has it.
func (s *session) screen(ctx context.Context, c *call, m *rpc.Message) ([]byte, error) {
	var finds []scan.Find
	screened, done := make([]byte, 0, len(m.Raw)+1), 0
	for _, member := range m.Members {
		value := []byte(member.Value)
		if member.Name == "id" && c.id.Raw != nil {
			value = c.id.Raw
		} else if member.Name != "jsonrpc" {
			redacted, found, err := s.redact(c, member)
			if err != nil {
				return nil, err
			}
			value, finds = redacted, append(finds, found...)
		}
		screened, done = append(append(screened, m.Raw[done:member.End-len(member.Value)]...), value...), member.End
	}
	if finds != nil {
		if err := s.deposit(ctx, c, m, finds); err != nil {
			s.fail(err)
			s.notice("%v", err)
			return nil, errVaulting
		}
	}
	return append(screened, m.Raw[done:]...), nil
}

func (s *session) deposit(ctx context.Context, c *call, m *rpc.Message, finds []scan.Find) error {
	item, err := s.vault.store(ctx, m.Raw, finds)
	if err != nil {
		return fmt.Errorf("vault: %w", err)
	}
	reason := fmt.Sprintf("%s vaulted: %s", text.Count(item.Finds, "find"), strings.Join(item.Categories, ", "))
	e := s.eventAbout(c, typeVaulted, sigil.Scanned, reason)
	e.Vault = item
	return s.log.append(ctx, e)
}
