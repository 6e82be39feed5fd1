package chain

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"

	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/problem"
)

// A Problem is a fault in one event.
type Problem struct {
	Event   int64  // the position, from 1; empty lines do not count
	Line    int64  // in the file, where they do
	Code    string // stable, such as "event_hash_mismatch"
	Message string
}

func (p *Problem) Error() string { return fmt.Sprintf("event %d: %s", p.Event, p.Message) }

// Options adjust Verify. Its callbacks are called one at a time, in the order of the log.
type Options struct {
	// Actors, unless empty, are the only ones allowed besides HostActor.
	Actors []string
	// OnProblem is told of every fault. If nil, the first ends the walk.
	OnProblem func(*Problem)
	// OnEvent is given each event up to the first fault. The record's JSON is
	// only valid during the call. An error ends the walk.
	OnEvent func(Record) error
	// Workers limits the goroutines; zero suits the machine.
	Workers int
}

// Verify walks a log and checks each event's position, link, hash, kind, actor
// and marker paths. It streams, on several cores. If the log has faults, the
// error is the first *Problem, and the Summary holds the hashes as stored.
func Verify(ctx context.Context, log io.Reader, opts Options) (Summary, error) {
	w := &walk{Options: opts, src: bufio.NewReaderSize(log, blockSize), spare: make(chan *buffers, 1), linked: true}
	w.spare <- new(buffers)
	if len(opts.Actors) > 0 {
		w.actors = map[string]bool{HostActor: true}
		for _, actor := range opts.Actors {
			w.actors[actor] = true
		}
	}
	if opts.Workers <= 0 {
		opts.Workers = pipeline.Workers()
	}
	err := pipeline.Ordered(ctx, opts.Workers+1, w.read, func(ctx context.Context, b *block, turn *pipeline.Turn) error {
		w.examine(b)
		if err := turn.Wait(ctx); err != nil {
			return err
		}
		return w.link(b)
	})
	if err == nil && w.first != nil {
		err = w.first
	}
	return w.summary, err
}

// Lines are handed to workers in blocks of about this size.
const (
	blockSize  = 128 << 10
	blockLines = 1024
)

type walk struct {
	Options
	actors map[string]bool

	src           *bufio.Reader
	lines, events int64
	// spare holds the one set of buffers that may grow for very large events,
	// so that memory follows the largest event and not the number of workers.
	spare chan *buffers

	summary Summary
	linked  bool // the last event's hash could be read
	first   *Problem
}

type buffers struct {
	data   []byte
	parser lineParser
}

type block struct {
	*buffers
	own    buffers
	events []examined
}

// examined is what can be told of an event without its neighbours.
type examined struct {
	seq, line  int64
	start, end int
	tooLarge   bool
	prev, hash Hash
	readable   bool // prev and hash are set
	actor      string
	faults     []*problem.Error
}

// read loads the next lines into b.
func (w *walk) read(ctx context.Context, b *block) (bool, error) {
	b.buffers, b.own.data, b.events = &b.own, b.own.data[:0], b.events[:0]
	for ended := false; !ended && len(b.data) < blockSize && len(b.events) < blockLines; {
		e := examined{start: len(b.data)}
		var err error
		if ended, err = w.readLine(ctx, b, &e); err != nil {
			return false, err
		}
		if w.lines++; e.end > e.start || e.tooLarge {
			w.events++
			e.seq, e.line = w.events, w.lines
			b.events = append(b.events, e)
		} else if err := ctx.Err(); err != nil { // empty lines never fill a block
			return false, err
		}
	}
	return len(b.events) > 0, nil
}

func (w *walk) readLine(ctx context.Context, b *block, e *examined) (ended bool, err error) {
	part, err := w.src.ReadSlice('\n')
	for ; errors.Is(err, bufio.ErrBufferFull); part, err = w.src.ReadSlice('\n') {
		if b.buffers == &b.own {
			select {
			case b.buffers = <-w.spare:
				b.data = append(b.data[:0], b.own.data...)
			case <-ctx.Done():
			}
		}
		if err := ctx.Err(); err != nil {
			return false, err
		}
		if len(b.data)-e.start <= MaxEventSize+len("\r\n") { // past that, only look for the end
			b.data = append(b.data, part...)
		}
	}
	if ended = err == io.EOF; err != nil && !ended { // only a bare EOF is the end of a stream
		return false, err
	}
	b.data = append(b.data, part...)
	line := bytes.TrimSuffix(bytes.TrimSuffix(b.data[e.start:], []byte("\n")), []byte("\r"))
	if e.tooLarge = len(line) > MaxEventSize; e.tooLarge {
		line = nil
	}
	e.end = e.start + len(line)
	b.data = b.data[:e.end]
	return ended, nil
}

func (w *walk) examine(b *block) {
	var actor string
	for i := range b.events {
		e := &b.events[i]
		fault := func(f *problem.Error) {
			if f != nil {
				e.faults = append(e.faults, f)
			}
		}
		if e.tooLarge {
			fault(errTooLarge())
			continue
		}
		m, err := b.parser.parse(b.data[e.start:e.end])
		if f, ok := errors.AsType[*problem.Error](err); ok {
			fault(f)
			continue
		}
		var digits [20]byte
		if !bytes.Equal(m.seq, strconv.AppendInt(digits[:0], e.seq, 10)) {
			fault(problem.New(problem.BadSequence, "seq is %s, where %d is due", describe(m.seq), e.seq))
		}
		if e.readable = m.prev.Hex(e.prev[:]) && m.hash.Hex(e.hash[:]); !e.readable {
			fault(problem.New(problem.MalformedEvent, "prev_hash and hash must each be 64 lowercase hex digits"))
		} else if b.parser.sum(e.prev) != e.hash {
			fault(problem.New(problem.EventHashMismatch, "the event does not match its hash"))
		}
		if name := m.actor.Bytes(); string(name) != actor {
			actor = string(name)
		}
		if e.actor = actor; w.actors != nil && !w.actors[actor] {
			fault(problem.New(problem.UndeclaredActor, "the actor is %s, not one of the participants", describe(m.actor)))
		}
		fault(m.checkKind())
		fault(m.checkMarkers())
	}
}

// link joins a block to the log. Each event is held to the hash stored in the
// one before, so one edit gives one problem and not one for every later event.
func (w *walk) link(b *block) error {
	for i := range b.events {
		e := &b.events[i]
		if e.readable && w.linked && e.prev != w.summary.Last {
			e.faults = append(e.faults, problem.New(problem.BrokenLink, "prev_hash is not the hash of the event before"))
		}
		w.summary.add(e.hash)
		w.linked = e.readable
		for _, f := range e.faults {
			p := &Problem{Event: e.seq, Line: e.line, Code: f.Code, Message: f.Message}
			w.first = cmp.Or(w.first, p)
			if w.OnProblem == nil {
				return p
			}
			w.OnProblem(p)
		}
		if w.OnEvent != nil && w.first == nil {
			if err := w.OnEvent(Record{Seq: e.seq, Line: e.line, Hash: e.hash, Actor: e.actor, JSON: b.data[e.start:e.end:e.end]}); err != nil {
				return err
			}
		}
	}
	if b.buffers != &b.own {
		w.spare <- b.buffers
	}
	return nil
}
