package chain

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"example.com/capsule/internal/ijson"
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
	// OnNonstandard, if set, is told of each event whose kind or actor is a name
	// that the format does not allow there. That then counts as no fault.
	OnNonstandard func(*Problem)
	// OnEvent is given each event up to the first fault. The record's JSON is
	// only valid during the call. An error ends the walk.
	OnEvent func(Record) error
	// Workers limits the goroutines; zero suits the machine.
	Workers int
}

// Verify walks a log and checks each event's position, link, hash, kind, actor
// and marker paths. It streams, on several cores. If the log has faults, the
// error is the first *Problem, and the Summary holds the hashes as stored. Its
// First or Last is then zero if that event could not be read.
func Verify(ctx context.Context, log io.Reader, opts Options) (Summary, error) {
	w := &walk{Options: opts, src: bufio.NewReaderSize(log, blockSize), spare: make(chan *buffers, 1), lastReadable: true}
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
	err := pipeline.Ordered(ctx, opts.Workers+1, w.read, func(ctx context.Context, b *block, ticket *pipeline.Ticket) error {
		w.examine(b)
		if err := ticket.Wait(ctx); err != nil {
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

// A walk is the state of one call of Verify.
type walk struct {
	Options
	actors map[string]bool

	src           *bufio.Reader
	lines, events int64
	// spare holds the one set of buffers that may grow for very large events,
	// so that memory follows the largest event and not the number of workers.
	spare chan *buffers

	summary      Summary
	lastReadable bool  // the hash of the event before could be read
	lastUnparsed bool  // the line before could not be parsed at all
	seqShift     int64 // see checkSeq
	first        *Problem
}

type buffers struct {
	data   []byte
	parser lineParser
}

// A block is a run of lines for one worker. It uses its own buffers, unless a
// long line makes it borrow the spare ones.
type block struct {
	*buffers
	own    buffers
	events []examined
}

// examined is what can be told of an event without its neighbours.
type examined struct {
	seq, line   int64 // where it stands among the events, and among the lines
	start, end  int   // in the block's data
	tooLarge    bool
	parsed      bool
	claimedSeq  int64  // its "seq" member
	shownSeq    string // that member for a message, if it is not the position
	prev, hash  Hash
	readable    bool // prev and hash are set
	actor       string
	faults      []*problem.Error
	nonstandard []*problem.Error
}

// read loads the next lines into b.
func (w *walk) read(ctx context.Context, b *block) (bool, error) {
	b.buffers, b.own.data, b.events = &b.own, b.own.data[:0], b.events[:0]
	for ended := false; !ended && len(b.data) < blockSize && len(b.events) < blockLines; {
		e := examined{start: len(b.data)}
		var err error
		ended, err = w.readLine(ctx, b, &e)
		if err != nil {
			return false, err
		}
		w.lines++
		if e.end > e.start || e.tooLarge {
			w.events++
			e.seq, e.line = w.events, w.lines
			b.events = append(b.events, e)
		} else if err := ctx.Err(); err != nil { // empty lines never fill a block
			return false, err
		}
	}
	return len(b.events) > 0, nil
}

// readLine adds one line to b, and notes in e where it ends. ended says that it was the last.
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
	ended = err == io.EOF // a wrapped EOF is a failure, not the end of a stream
	if err != nil && !ended {
		return false, err
	}
	b.data = append(b.data, part...)
	line := bytes.TrimSuffix(bytes.TrimSuffix(b.data[e.start:], []byte("\n")), []byte("\r"))
	e.tooLarge = len(line) > MaxEventSize
	if e.tooLarge {
		line = nil
	}
	e.end = e.start + len(line)
	b.data = b.data[:e.end]
	return ended, nil
}

// examine checks each event of a block by itself. Blocks are examined concurrently.
func (w *walk) examine(b *block) {
	var actor string // shared by a run of events, to save an allocation for each
	for i := range b.events {
		e := &b.events[i]
		if e.tooLarge {
			e.addFault(errTooLarge())
			continue
		}
		m, err := b.parser.parse(b.data[e.start:e.end])
		if fault, ok := errors.AsType[*problem.Error](err); ok {
			e.addFault(fault)
			continue
		}
		e.parsed = true
		e.readSeq(m.seq)
		e.readable = m.prev.Hex(e.prev[:]) && m.hash.Hex(e.hash[:])
		if !e.readable {
			e.hash = Hash{}
			e.addFault(problem.New(problem.MalformedEvent, "prev_hash and hash must each be 64 lowercase hex digits"))
		} else if b.parser.sum(e.prev) != e.hash {
			e.addFault(problem.New(problem.EventHashMismatch, "the event does not match its hash"))
		}
		if name := m.actor.Bytes(); string(name) != actor {
			actor = string(name)
		}
		e.actor = actor
		if w.actors != nil && !w.actors[actor] {
			w.addNameFault(e, m.actor, problem.New(problem.UndeclaredActor, "the actor is %s, not one of the participants", describe(m.actor)))
		}
		w.addNameFault(e, m.kind, m.checkKind())
		e.addFault(m.checkMarkers())
	}
}

func (e *examined) addFault(fault *problem.Error) {
	if fault != nil {
		e.faults = append(e.faults, fault)
	}
}

// addNameFault records a fault in an event's kind or actor. It can pass as
// nonstandard only if the member is a name at all.
func (w *walk) addNameFault(e *examined, name ijson.Value, fault *problem.Error) {
	if fault != nil && w.OnNonstandard != nil && len(name.Bytes()) > 0 {
		e.nonstandard = append(e.nonstandard, fault)
		return
	}
	e.addFault(fault)
}

// readSeq notes the position that an event claims.
func (e *examined) readSeq(seq ijson.Value) {
	var digits [20]byte
	if bytes.Equal(seq, strconv.AppendInt(digits[:0], e.seq, 10)) {
		e.claimedSeq = e.seq
		return
	}
	e.claimedSeq, _ = strconv.ParseInt(string(seq), 10, 64) // zero if it is no integer
	e.shownSeq = describe(seq)
}

// checkSeq holds an event to its position. A line that cannot be parsed may
// hold no event or several, so counting starts again at the event after it.
func (w *walk) checkSeq(e *examined) {
	afterUnparsed := w.lastUnparsed
	w.lastUnparsed = !e.parsed
	if !e.parsed {
		return
	}
	if afterUnparsed && e.claimedSeq > 0 {
		w.seqShift = e.claimedSeq - e.seq
	}
	if due := e.seq + w.seqShift; e.claimedSeq != due {
		shown := cmp.Or(e.shownSeq, strconv.FormatInt(e.claimedSeq, 10))
		e.faults = slices.Insert(e.faults, 0, problem.New(problem.BadSequence, "seq is %s, where %d is due", shown, due))
	}
}

// link joins a block to the log. Each event is held to the hash stored in the
// one before, so one edit gives one problem and not one for every later event.
func (w *walk) link(b *block) error {
	for i := range b.events {
		e := &b.events[i]
		w.checkSeq(e)
		if e.readable && w.lastReadable && e.prev != w.summary.Last {
			e.addFault(problem.New(problem.BrokenLink, "prev_hash is not the hash of the event before"))
		}
		w.summary.add(e.hash)
		w.lastReadable = e.readable
		if err := w.report(e, b.data[e.start:e.end:e.end]); err != nil {
			return err
		}
	}
	if b.buffers != &b.own {
		w.spare <- b.buffers
	}
	return nil
}

// report makes the calls that Options asks for about one event.
func (w *walk) report(e *examined, line []byte) error {
	for _, fault := range e.faults {
		p := e.problem(fault)
		w.first = cmp.Or(w.first, p)
		if w.OnProblem == nil {
			return p
		}
		w.OnProblem(p)
	}
	for _, fault := range e.nonstandard {
		w.OnNonstandard(e.problem(fault))
	}
	if w.OnEvent == nil || w.first != nil {
		return nil
	}
	return w.OnEvent(Record{Seq: e.seq, Line: e.line, Hash: e.hash, Actor: e.actor, JSON: line})
}

func (e *examined) problem(fault *problem.Error) *Problem {
	return &Problem{Event: e.seq, Line: e.line, Code: fault.Code, Message: fault.Message}
}
