package capsule

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"time"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/chain"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// The actions of the events that a seal adds.
const (
	openingAction = "collection_started"
	closingAction = "collection_sealed"
)

// A nonce keeps an event's hash from confirming a guess, and ids apart.
type nonce [16]byte

// A history is the events of a capsule, in the order of its chain: a linked
// log, the opening event, an unlinked log, the caller's events, the closing one.
type history struct {
	log    *text.Scanner // at its first line; nil if there is none
	linked bool
	events []chain.Event
	time   time.Time

	framed           bool // by an opening and a closing event
	opening, closing nonce
	open             func(nonce) chain.Event

	declared []manifest.Participant // by the caller
	actors   map[string]bool        // allowed, if declared; else seen so far
	seen     []manifest.Participant
	digest   chain.Hash // of the caller's events, as far as they can be read twice
	last     []byte     // the last line written
}

// planHistory tries the caller's events out, so that a fault in them shows
// before hours are spent on the payload. A log of more than tryUpTo bytes, or
// one that cannot seek, is read only when it is sealed.
func planHistory(ctx context.Context, c Contents, now time.Time, ownOnly bool, tryUpTo int64) (*history, error) {
	log, err := preview(c.Log, tryUpTo)
	if err != nil {
		return nil, logError(err)
	}
	trial := c
	trial.Log = log
	h, err := newHistory(trial, now)
	if err != nil {
		return nil, err
	}
	summary, err := h.write(ctx, io.Discard, nil)
	if err != nil {
		return nil, err
	}
	if h, err = newHistory(c, now); err != nil {
		return nil, err
	}
	h.digest, h.framed = summary.Last, !ownOnly
	_, _ = rand.Read(h.opening[:]) // documented never to fail
	_, _ = rand.Read(h.closing[:])
	if ownOnly && h.log == nil && len(h.events) == 0 {
		// Readers of 0.6 need an event, and this is the one that they expect.
		h.events = []chain.Event{{Actor: chain.HostActor, Action: "session_ended", Payload: []byte(`{"note":"host emitted backstop event before seal"}`)}}
	}
	return h, nil
}

// preview returns a second reader of the rest of log, if that can be had and is not too long.
func preview(log io.Reader, limit int64) (io.Reader, error) {
	file, ok := log.(interface {
		io.Seeker
		io.ReaderAt
	})
	if !ok {
		return nil, nil
	}
	start, err := file.Seek(0, io.SeekCurrent)
	if err != nil { // a pipe has the methods too
		return nil, nil
	}
	end, endErr := file.Seek(0, io.SeekEnd)
	if _, err := file.Seek(start, io.SeekStart); err != nil || endErr != nil || end-start > limit {
		return nil, err
	}
	return io.NewSectionReader(file, start, end-start), nil
}

func newHistory(c Contents, now time.Time) (*history, error) {
	h := &history{open: openingEvent, events: c.Events, time: now, declared: c.Participants, actors: map[string]bool{}}
	for _, p := range c.Participants {
		if err := chain.CheckActor(p.Actor); err != nil {
			return nil, fmt.Errorf("participants: %w", err)
		}
		h.actors[p.Actor] = true
	}
	if c.Log != nil {
		log := text.NewScanner(c.Log, chain.MaxEventSize)
		if !log.Scan() {
			return h, logError(log.Err())
		}
		_, err := chain.ParseEvent(log.Bytes())
		h.log, h.linked = log, errors.Is(err, chain.ErrLinked)
	}
	return h, nil
}

func logError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("event log: %w", err)
}

func (h *history) atLine(err error) error {
	if err == nil {
		return nil
	}
	return logError(fmt.Errorf("line %d: %w", h.log.Number(), err))
}

// firstHash tells the hash of the first event without consuming the log.
func (h *history) firstHash(ctx context.Context) (chain.Hash, error) {
	w := chain.NewWriter(io.Discard, chain.Summary{})
	w.Time = h.time
	switch {
	case h.linked:
		summary, err := chain.Verify(ctx, bytes.NewReader(h.log.Bytes()), chain.Options{Workers: 1})
		return summary.First, h.atLine(err)
	case h.framed:
		return w.Append(h.open(h.opening))
	case h.log != nil:
		e, err := chain.ParseEvent(h.log.Bytes())
		if err != nil {
			return chain.Hash{}, h.atLine(err)
		}
		hash, err := w.Append(e)
		return hash, h.atLine(err)
	}
	return w.Append(h.events[0])
}

func openingEvent(n nonce) chain.Event {
	return chain.Event{Actor: chain.HostActor, Kind: chain.Session, Action: openingAction, Payload: fmt.Appendf(nil, `{"nonce":"%x"}`, n)}
}

// write writes the chain. closing is called last, if the history is framed.
func (h *history) write(ctx context.Context, dst io.Writer, closing func() chain.Event) (summary chain.Summary, err error) {
	out := bufio.NewWriterSize(dst, 64<<10)
	if h.linked {
		if summary, err = h.copyLinked(ctx, out); err != nil {
			return summary, logError(err)
		}
	}
	w := chain.NewWriter(lastLine{out, &h.last}, summary)
	w.Time = h.time
	add := func(e chain.Event) error {
		if _, err := w.Append(e); err != nil {
			return err
		}
		return errors.Join(h.admit(e.Actor), ctx.Err())
	}
	if h.framed {
		if err := add(h.open(h.opening)); err != nil {
			return summary, err
		}
	}
	if h.log != nil && !h.linked {
		if err := h.linkLog(add); err != nil {
			return summary, logError(err)
		}
	}
	for i, e := range h.events {
		if err := add(e); err != nil {
			return summary, fmt.Errorf("event %d: %w", i+1, err)
		}
	}
	if h.framed {
		if err := add(closing()); err != nil {
			return summary, err
		}
	}
	return w.Summary(), out.Flush()
}

func (h *history) linkLog(add func(chain.Event) error) error {
	for more := true; more; more = h.log.Scan() {
		e, err := chain.ParseEvent(h.log.Bytes())
		if errors.Is(err, chain.ErrLinked) {
			err = errors.New("this event is linked, but the first is not")
		} else if problem.Code(err) == problem.InvalidJSON {
			err = fmt.Errorf("%w; a log has one whole JSON object on each line", err)
		}
		if err == nil {
			err = add(e)
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", h.log.Number(), err)
		}
	}
	return h.log.Err()
}

func (h *history) copyLinked(ctx context.Context, out io.Writer) (chain.Summary, error) {
	var line []byte
	summary, err := chain.Verify(ctx, text.Rejoin(h.log), chain.Options{OnEvent: func(r chain.Record) error {
		if err := h.admit(r.Actor); err != nil {
			return fmt.Errorf("line %d: %w", r.Line, err)
		}
		line = append(append(line[:0], r.JSON...), '\n')
		_, err := lastLine{out, &h.last}.Write(line)
		return err
	}})
	if p, ok := errors.AsType[*chain.Problem](err); ok {
		err = fmt.Errorf("line %d: %w", p.Line, err)
	}
	return summary, err
}

// lastLine remembers the last Write, each of which is one event.
type lastLine struct {
	io.Writer
	line *[]byte
}

func (w lastLine) Write(p []byte) (int, error) {
	*w.line = append((*w.line)[:0], p...)
	return w.Writer.Write(p)
}

// admit holds an actor to the participants, or adds it to them.
func (h *history) admit(actor string) error {
	switch {
	case h.actors[actor]:
		return nil
	case len(h.declared) > 0 && actor != chain.HostActor:
		return fmt.Errorf("the actor %s is not one of the participants", text.Quote(actor))
	}
	h.actors[actor], h.seen = true, append(h.seen, manifest.Participant{Actor: actor, Role: "participant"})
	return chain.CheckActor(actor)
}

func (h *history) participants() []manifest.Participant {
	if h.declared != nil {
		return h.declared
	}
	return h.seen
}

func (s *sealer) writeChain(ctx context.Context, a *archive) (summary chain.Summary, err error) {
	h := s.history
	if s.Reproducible && len(s.Recipients) == 0 {
		content := sha256.Sum256(fmt.Appendf(nil, "capsule-event-nonce\x00%s%s%s", a.index().Hash(), h.digest, s.Label))
		h.opening, h.closing = nonce(content[:len(nonce{})]), nonce(content[len(nonce{}):])
	}
	closing := func() chain.Event {
		t := s.sealed.Payload
		e := chain.Event{Actor: chain.HostActor, Kind: chain.Checkpoint, Action: closingAction, Timestamp: chain.Timestamp(s.now()), Payload: []byte("{")}
		if s.inventory != (manifest.Hash{}) { // a parent by another writer has none to carry over
			e.Target, e.Payload = evidence.InventoryPath, fmt.Appendf(nil, `{"inventory_sha256":"%s",`, s.inventory)
		}
		e.Payload = fmt.Appendf(e.Payload, `"files":%d,"bytes":%d,"excluded":%d,"incomplete":%d,"nonce":"%x"}`, t.Files, t.Bytes, t.Excluded, t.Faulty, h.closing)
		return e
	}
	_, err = a.addProduced(ctx, chainPath, func(w io.Writer) (err error) {
		summary, err = h.write(ctx, w, closing)
		return err
	})
	if err == nil && !closes(h.last, s.inventory) {
		err = errors.New("the last event closes another capsule's inventory; add an event after it")
	}
	return summary, err
}

// closes reports whether a chain that ends with this event fits the inventory
// with that hash, which is zero if there is none. Any chain fits unless it ends
// with a closing event.
func closes(lastEvent []byte, inventory manifest.Hash) bool {
	e, _ := ijson.ParseObject(nil, lastEvent) // nil if there is no event
	if e.Get("actor").Text() != chain.HostActor || e.Get("action").Text() != closingAction || e.Get("target").Text() != evidence.InventoryPath {
		return true
	}
	return inventory != manifest.Hash{} && e.Get("payload").Get("inventory_sha256").Text() == inventory.String()
}
