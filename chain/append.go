package chain

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"example.com/capsule/internal/atomicfile"
	"example.com/capsule/internal/filelock"
	"example.com/capsule/internal/problem"
)

// A TailError means that the last line of a log is not a valid event, so that
// nothing can be linked to it.
type TailError struct {
	Offset int64 // of the line's first byte
	Torn   bool  // the line has no end, as a crash in mid-write leaves it
	Err    error
}

func (e *TailError) Error() string {
	if e.Torn {
		return fmt.Sprintf("the last line, from byte %d on, is torn: %v", e.Offset, e.Err)
	}
	return fmt.Sprintf("the last line, from byte %d on, is no sound event: %v", e.Offset, e.Err)
}

func (e *TailError) Unwrap() error { return e.Err }

// Append links e to the log in the file at path, which it creates if need be,
// and returns once the event is on the disk. Appends from any number of
// processes take turns, so the chain never forks. After an error the log holds
// the events that it held before.
//
// Only the last line is read and checked; a fault in it is a *TailError. Verify
// checks the rest.
func Append(ctx context.Context, path string, e Event) (Record, error) {
	// Try the event first, so that one that is refused creates no file.
	if _, err := NewWriter(io.Discard, Summary{}).Append(e); err != nil {
		return Record{}, err
	}
	_, statErr := os.Lstat(path)
	isNew := statErr != nil
	f, err := filelock.Open(ctx, path, os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o666)
	if err != nil {
		return Record{}, err
	}
	defer func() { _ = f.Close() }() // the sync has told whether the event is safe
	info, err := f.Stat()
	if err != nil {
		return Record{}, err
	}
	tail, ended, err := readTail(f, info.Size())
	if err != nil {
		return Record{}, err
	}
	var line bytes.Buffer
	if !ended {
		line.WriteByte('\n')
	}
	hash, err := NewWriter(&line, tail).Append(e)
	if err != nil {
		return Record{}, err
	}
	_, err = f.Write(line.Bytes())
	if err == nil {
		err = f.Sync()
	}
	if err == nil && tail.Events == 0 {
		dir, _ := filepath.Split(path)
		err = atomicfile.SyncDir(dir + ".")
	}
	if err != nil {
		if isNew && info.Size() == 0 {
			_ = os.Remove(path) // whoever waits for the lock starts a new file
		}
		return Record{}, errors.Join(err, f.Truncate(info.Size()))
	}
	return Record{Seq: tail.Events + 1, Hash: hash, Actor: e.Actor, JSON: bytes.TrimSpace(line.Bytes())}, nil
}

// readTail reads the last line of a log, and returns a Summary that has Events
// and Last but not First. ended says that the log is empty or ends with a line break.
func readTail(log io.ReaderAt, size int64) (_ Summary, ended bool, _ error) {
	line, start, ended, err := lastLine(log, size)
	if err != nil || len(line) == 0 {
		return Summary{}, ended, err
	}
	summary, err := summarise(line)
	if err == nil {
		return summary, ended, nil
	}
	var mark [2]byte
	_, _ = log.ReadAt(mark[:], 0) // a log that is shorter is not UTF-16
	if mark == [2]byte{0xff, 0xfe} || mark == [2]byte{0xfe, 0xff} || mark == [2]byte{'{', 0} {
		return Summary{}, false, errors.New("the log is in UTF-16, but events are appended in UTF-8; convert it first")
	}
	torn := !ended && problem.Code(err) == problem.InvalidJSON && followsEvents(log, start, line)
	return Summary{}, false, &TailError{Offset: start, Torn: torn, Err: err}
}

// followsEvents reports whether the fragment at start comes after a valid event,
// or is the beginning of a first one. Otherwise the file may be no log at all,
// and its owner must not be advised to cut the fragment off.
func followsEvents(log io.ReaderAt, start int64, fragment []byte) bool {
	before, _, _, err := lastLine(log, start)
	if len(before) > 0 {
		_, err = summarise(before)
		return err == nil
	}
	const opening = `{"seq":1,`
	return err == nil && strings.HasPrefix(opening, string(fragment[:min(len(fragment), len(opening))]))
}

// lastLine returns the last line that is not empty, or the end of it if it is
// too long to be an event.
func lastLine(log io.ReaderAt, size int64) (line []byte, start int64, ended bool, err error) {
	for window := int64(4 << 10); ; window *= 2 {
		from := max(0, size-window)
		data := make([]byte, size-from)
		if n, err := log.ReadAt(data, from); n < len(data) {
			return nil, 0, false, err
		}
		line = bytes.TrimRight(data, " \t\r\n")
		ended = len(data) == 0 || data[len(data)-1] == '\n'
		if i := bytes.LastIndexByte(line, '\n'); i >= 0 || from == 0 || len(line) > MaxEventSize {
			return bytes.TrimPrefix(line[i+1:], []byte("\ufeff")), from + int64(i+1), ended, nil
		}
	}
}

// summarise checks one event without its neighbours, and returns its position and hash.
func summarise(line []byte) (s Summary, err error) {
	if len(line) > MaxEventSize {
		return s, errTooLarge()
	}
	var p lineParser
	m, err := p.parse(line)
	if err != nil {
		return s, err
	}
	var prev Hash
	s.Events, err = strconv.ParseInt(string(m.seq), 10, 64)
	switch {
	case err != nil || s.Events < 1 || !m.prev.Hex(prev[:]) || !m.hash.Hex(s.Last[:]):
		return s, errors.New("it lacks the seq, prev_hash or hash of a linked event")
	case p.sum(prev) != s.Last:
		return s, errors.New("it does not match its hash")
	}
	if fault := cmp.Or(m.checkKind(), m.checkMarkers()); fault != nil {
		return s, fault
	}
	return s, nil
}
