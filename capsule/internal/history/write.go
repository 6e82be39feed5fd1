package history

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"

	"example.com/capsule/chain"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// Write writes the chain.
func (h *History) Write(ctx context.Context, dst io.Writer, closing Closing) (chain.Summary, error) {
	summary, err := h.write(ctx, dst, closing)
	if err == nil && !ClosingEventMatches(h.lastLine, closing.Inventory) {
		err = errors.New("the last event closes another capsule's inventory; add an event after it")
	}
	return summary, err
}

func (h *History) write(ctx context.Context, dst io.Writer, closing Closing) (summary chain.Summary, err error) {
	buffered := bufio.NewWriterSize(dst, 64<<10)
	// Each call is given one whole event.
	out := pipeline.WriterFunc(func(line []byte) error {
		h.lastLine = append(h.lastLine[:0], line...)
		_, err := buffered.Write(line)
		return err
	})
	if h.linked {
		summary, err = h.copyLinkedLog(ctx, out)
		if err != nil {
			return summary, logError(err)
		}
	}
	w := chain.NewWriter(out, summary)
	w.Time = h.opts.Time
	add := func(e chain.Event) error {
		if _, err := w.Append(e); err != nil {
			return err
		}
		return errors.Join(h.admit(e.Actor), ctx.Err())
	}
	addSealEvents := !h.opts.OwnEventsOnly
	if addSealEvents {
		if err := add(h.opts.Opening(h.openingNonce)); err != nil {
			return summary, err
		}
	}
	if h.log != nil && !h.linked {
		if err := h.linkLog(add); err != nil {
			return summary, logError(err)
		}
	}
	for i, e := range h.opts.Events {
		if err := add(e); err != nil {
			return summary, fmt.Errorf("event %d: %w", i+1, err)
		}
	}
	if addSealEvents {
		if err := add(closing.event(h.closingNonce)); err != nil {
			return summary, err
		}
	}
	return w.Summary(), buffered.Flush()
}

// linkLog adds each event of a log that is not linked.
func (h *History) linkLog(add func(chain.Event) error) error {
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

// copyLinkedLog verifies a linked log while it copies it.
func (h *History) copyLinkedLog(ctx context.Context, out io.Writer) (chain.Summary, error) {
	var line []byte
	summary, err := chain.Verify(ctx, text.Rejoin(h.log), chain.Options{OnEvent: func(r chain.Record) error {
		if err := h.admit(r.Actor); err != nil {
			return fmt.Errorf("line %d: %w", r.Line, err)
		}
		line = append(append(line[:0], r.JSON...), '\n')
		_, err := out.Write(line)
		return err
	}})
	if p, ok := errors.AsType[*chain.Problem](err); ok {
		err = fmt.Errorf("line %d: %w", p.Line, err)
	}
	return summary, err
}

// admit checks that an actor is a declared participant. If none were declared, it becomes one.
func (h *History) admit(actor string) error {
	switch {
	case h.actors[actor]:
		return nil
	case len(h.opts.Participants) > 0 && actor != chain.HostActor:
		return fmt.Errorf("the actor %s is not one of the participants", text.Quote(actor))
	}
	h.actors[actor] = true
	h.seen = append(h.seen, manifest.Participant{Actor: actor, Role: "participant"})
	return chain.CheckActor(actor)
}
