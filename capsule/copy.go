package capsule

import (
	"cmp"
	"context"
	"crypto/sha256"
	"io"
	"slices"

	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/capsule/internal/pack"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
)

// inDataOrder returns the indexes of l's entries, in the order in which they lie in the ZIP.
func (l *layer) inDataOrder() []int {
	entries := l.archive.Entries
	order := make([]int, len(entries))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(entries[a].Data, entries[b].Data) })
	return order
}

func (l *layer) contentSize() (size int64) {
	for _, e := range l.archive.Entries {
		size += e.Size
	}
	return size
}

// copyFiles adds every entry but the envelope to w. An entry that has not been
// checked yet is checked in the same read, as by checkFiles.
func (l *layer) copyFiles(ctx context.Context, w *pack.Writer) error {
	order := slices.DeleteFunc(l.inDataOrder(), func(i int) bool { return l.archive.Entries[i].Name == layout.Envelope })
	entries := make([]zipfile.Entry, len(order))
	for n, i := range order {
		entries[n] = l.archive.Entries[i]
	}
	idle := make(chan *fileWorker, l.workers)
	for range cap(idle) {
		worker := &fileWorker{hashInBackground: true}
		defer worker.Release()
		idle <- worker
	}
	var findings findingsByEntry
	defer findings.addTo(l.report)
	return w.CopyEntries(ctx, l.workers, entries, func(ctx context.Context, n int, dst io.Writer) error {
		i := order[n]
		if l.files[i].read {
			return l.copyAgain(ctx, dst, i)
		}
		worker := <-idle
		defer func() { idle <- worker }()
		src := l.stored(i)
		src.copyTo = dst
		found, err := l.checkFile(ctx, worker, src, nil)
		findings.set(i, found)
		return err
	})
}

// copyAgain copies an entry that has been checked, and fails if it is no longer the same.
func (l *layer) copyAgain(ctx context.Context, dst io.Writer, i int) error {
	h := sha256.New()
	if err := copyAndHash(ctx, dst, l.stored(i), h, l.archive.Entries[i].Size > worthOwnGoroutine); err != nil {
		return err
	}
	if manifest.Hash(h.Sum(nil)) != l.files[i].sum {
		return ErrChanged
	}
	return nil
}
