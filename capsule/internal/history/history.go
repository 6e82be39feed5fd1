// Package history puts together the chain of events that a new capsule holds.
//
// The chain has these parts, in this order, and each can be absent:
//
//  1. the caller's log, if its events are linked already
//  2. the opening event
//  3. the caller's log, if its events are not linked
//  4. the caller's single events
//  5. the closing event, which commits to the inventory
package history

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"time"

	"example.com/capsule/chain"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// Options are what a History is made from.
type Options struct {
	Log    io.Reader // may be nil
	Events []chain.Event
	// Participants are the actors that events may name. If nil, any may occur.
	Participants []manifest.Participant
	// Time is given to the events that have none.
	Time time.Time
	// OwnEventsOnly leaves out the opening and the closing event.
	OwnEventsOnly bool
	// Opening, unless nil, makes the opening event in place of the usual one.
	Opening func(Nonce) chain.Event
	// TryUpTo is the size up to which Plan reads a log in advance.
	TryUpTo int64
}

// A History is the events of one capsule, ready to be written once.
type History struct {
	opts   Options
	log    *text.Scanner // at its first line; nil if there is none
	linked bool          // the log's events have their hashes already

	openingNonce, closingNonce Nonce

	// What Plan learned from its trial.
	trialHash chain.Hash // of the last of the caller's events that it could read
	trialSize int64      // of those events; negative if the log was left unread

	actors   map[string]bool // those declared, or else those seen so far
	seen     []manifest.Participant
	lastLine []byte
}

// Plan tries the caller's events out, so that a fault in them shows before
// hours are spent on the payload. A log of more than TryUpTo bytes, or one that
// cannot seek, is read only when it is written.
func Plan(ctx context.Context, opts Options) (*History, error) {
	trialOpts := opts
	trialOpts.OwnEventsOnly = true
	var err error
	trialOpts.Log, err = preview(opts.Log, opts.TryUpTo)
	if err != nil {
		return nil, logError(err)
	}
	trial, err := open(trialOpts)
	if err != nil {
		return nil, err
	}
	var size int64
	countBytes := pipeline.WriterFunc(func(p []byte) error {
		size += int64(len(p))
		return nil
	})
	summary, err := trial.write(ctx, countBytes, Closing{})
	if err != nil {
		return nil, err
	}

	h, err := open(opts)
	if err != nil {
		return nil, err
	}
	h.trialHash, h.trialSize = summary.Last, size
	if h.log != nil && trialOpts.Log == nil {
		h.trialSize = -1
	}
	_, _ = rand.Read(h.openingNonce[:]) // documented never to fail
	_, _ = rand.Read(h.closingNonce[:])
	if opts.OwnEventsOnly && h.log == nil && len(opts.Events) == 0 {
		h.opts.Events = []chain.Event{backstopEvent()}
	}
	return h, nil
}

// preview returns a second reader of the rest of log, or nil if log cannot
// seek or is longer than limit.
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

// open reads the first line of the log, which tells whether it is linked.
func open(opts Options) (*History, error) {
	h := &History{opts: opts, actors: map[string]bool{}}
	if opts.Opening == nil {
		h.opts.Opening = openingEvent
	}
	for _, p := range opts.Participants {
		if err := chain.CheckActor(p.Actor); err != nil {
			return nil, fmt.Errorf("participants: %w", err)
		}
		h.actors[p.Actor] = true
	}
	if opts.Log == nil {
		return h, nil
	}
	log := text.NewScanner(opts.Log, chain.MaxEventSize)
	if !log.Scan() {
		return h, logError(log.Err())
	}
	_, err := chain.ParseEvent(log.Bytes())
	h.log, h.linked = log, errors.Is(err, chain.ErrLinked)
	return h, nil
}

// ExpectedSize returns about how many bytes Write will write, if that is known.
func (h *History) ExpectedSize() (size int64, known bool) {
	const roomForOwnEvents = 4 << 10
	return h.trialSize + roomForOwnEvents, h.trialSize >= 0
}

// DeriveNonces replaces the random bits of the opening and the closing event by
// ones that follow from the capsule's content, to make it reproducible.
func (h *History) DeriveNonces(index manifest.Hash, label string) {
	bits := sha256.Sum256(fmt.Appendf(nil, "capsule-event-nonce\x00%s%s%s", index, h.trialHash, label))
	h.openingNonce, h.closingNonce = Nonce(bits[:len(Nonce{})]), Nonce(bits[len(Nonce{}):])
}

// FirstHash returns the hash that the first event will have, without consuming the log.
func (h *History) FirstHash(ctx context.Context) (chain.Hash, error) {
	w := chain.NewWriter(io.Discard, chain.Summary{})
	w.Time = h.opts.Time
	switch {
	case h.linked:
		summary, err := chain.Verify(ctx, bytes.NewReader(h.log.Bytes()), chain.Options{Workers: 1})
		return summary.First, h.atLine(err)
	case !h.opts.OwnEventsOnly:
		return w.Append(h.opts.Opening(h.openingNonce))
	case h.log != nil:
		e, err := chain.ParseEvent(h.log.Bytes())
		if err != nil {
			return chain.Hash{}, h.atLine(err)
		}
		hash, err := w.Append(e)
		return hash, h.atLine(err)
	}
	return w.Append(h.opts.Events[0])
}

// Participants returns those that were declared, or else the actors that Write has met.
func (h *History) Participants() []manifest.Participant {
	if h.opts.Participants != nil {
		return h.opts.Participants
	}
	return h.seen
}

func logError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("event log: %w", err)
}

func (h *History) atLine(err error) error {
	if err == nil {
		return nil
	}
	return logError(fmt.Errorf("line %d: %w", h.log.Number(), err))
}
