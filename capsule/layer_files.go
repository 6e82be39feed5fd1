package capsule

import (
	"context"
	"errors"
	"hash"
	"io"
	"maps"
	"slices"
	"sync"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/restore"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/problem"
)

// A sink decides what becomes of an item's content. If it wants it, it calls
// fill with the place to write to.
type sink func(c *restore.Cursor, it *evidence.Item, fill func(io.Writer) error) error

// A fileWorker is what one goroutine of checkFiles keeps from file to file.
type fileWorker struct {
	expander expander
	cursor   restore.Cursor
	// hashInBackground gives the hash of a large file a goroutine of its own.
	hashInBackground bool
}

// Release is called by pipeline.Each.
func (w *fileWorker) Release() {
	w.expander.Release()
	w.cursor.Release()
}

// findingsByEntry gathers problems from several goroutines, so that they can be
// reported in an order that is the same every time.
type findingsByEntry struct {
	mu       sync.Mutex
	problems map[int][]Problem
}

func (f *findingsByEntry) set(entry int, found []Problem) {
	if found == nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.problems == nil {
		f.problems = map[int][]Problem{}
	}
	f.problems[entry] = found
}

func (f *findingsByEntry) addTo(report *Report) {
	for _, i := range slices.Sorted(maps.Keys(f.problems)) {
		for _, p := range f.problems[i] {
			report.add(p, "")
		}
	}
}

// checkFiles reads, side by side, every entry that is not yet read or that sink wants.
func (l *layer) checkFiles(ctx context.Context, sink sink) error {
	// A run of small files goes to one worker, which then stays in one folder.
	const runSize, costOfEntry = 1 << 20, 4096
	starts := []int{0}
	size := int64(0)
	for i, e := range l.archive.Entries {
		size += e.Size + costOfEntry
		if size >= runSize || i == len(l.archive.Entries)-1 {
			starts, size = append(starts, i+1), 0
		}
	}
	runs := len(starts) - 1
	// That pays when there are too few runs to keep the workers busy, or when they also have to write.
	hashInBackground := runs < 2*l.workers || sink != nil
	var findings findingsByEntry
	defer findings.addTo(l.report)
	return pipeline.Each(ctx, l.workers, runs, func(ctx context.Context, w *fileWorker, run int) error {
		w.hashInBackground = hashInBackground
		for i := starts[run]; i < starts[run+1]; i++ {
			found, err := l.checkFile(ctx, w, l.stored(i), sink)
			if err != nil {
				return err
			}
			findings.set(i, found)
		}
		return nil
	})
}

// checkFile reads the entry of stored, unless it has been read and sink does not want it.
func (l *layer) checkFile(ctx context.Context, w *fileWorker, stored *storedReader, sink sink) (found []Problem, err error) {
	e, f := l.archive.Entries[stored.entry], &l.files[stored.entry]
	fill := func(dst io.Writer) (err error) {
		found, err = l.readEntry(ctx, stored, func(h hash.Hash, src io.Reader) error {
			return checkFurtherHashes(dst, f.item, func(dst io.Writer) error {
				if f.item != nil && f.item.Compressed {
					return w.expander.expand(ctx, dst, io.TeeReader(src, h), f.item)
				}
				return copyAndHash(ctx, dst, src, h, w.hashInBackground && e.Size > worthOwnGoroutine)
			})
		})
		fault, isFault := errors.AsType[*problem.Error](err)
		if !isFault {
			return err
		}
		if found == nil {
			found = []Problem{{Layer: l.name, Area: AreaContentIndex, Code: fault.Code, Path: e.Name, Message: fault.Message}}
		}
		return nil
	}
	if sink != nil {
		err = sink(&w.cursor, f.item, fill)
	}
	if err == nil && !f.read {
		err = fill(io.Discard)
	}
	return found, err
}

// The hash of an entry that is larger than this is worth a goroutine of its own.
const worthOwnGoroutine = 4 * pipeline.ChunkSize

func copyAndHash(ctx context.Context, dst io.Writer, src io.Reader, h hash.Hash, hashInBackground bool) (err error) {
	if hashInBackground {
		_, err = pipeline.HashCopy(ctx, dst, src, h)
	} else {
		_, err = pipeline.Copy(ctx, dst, io.TeeReader(src, h))
	}
	return err
}
