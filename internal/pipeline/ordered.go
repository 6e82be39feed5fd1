package pipeline

import (
	"context"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// A Turn is one job's place in a line. Jobs run side by side, but what each
// does between Wait and Pass happens in the order of the line.
type Turn struct {
	previous <-chan struct{}
	done     chan struct{}
	passed   bool
}

// Wait blocks until every earlier job has passed.
func (t *Turn) Wait(ctx context.Context) error {
	select {
	case <-t.previous:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Pass lets the next job go on. It must follow a successful Wait.
func (t *Turn) Pass() {
	if !t.passed {
		t.passed = true
		close(t.done)
	}
}

// release lets a slot with a Release method clean up when its worker ends.
func release(slot any) {
	if r, ok := slot.(interface{ Release() }); ok {
		r.Release()
	}
}

// Ordered runs jobs on the given number of workers, each of which owns one
// slot. Calls to next, which loads a job into a slot or returns false at the
// end, never overlap, and give the jobs their order. A job that returns
// without passing its turn passes it then. The first error ends all.
func Ordered[Slot any](ctx context.Context, workers int, next func(context.Context, *Slot) (bool, error), job func(context.Context, *Slot, *Turn) error) error {
	group, ctx := errgroup.WithContext(ctx)
	var mu sync.Mutex
	last, ended := make(chan struct{}), false
	close(last)
	take := func(slot *Slot) (*Turn, error) {
		mu.Lock()
		defer mu.Unlock()
		if ended || ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if ok, err := next(ctx, slot); !ok || err != nil {
			ended = true
			return nil, err
		}
		turn := &Turn{previous: last, done: make(chan struct{})}
		last = turn.done
		return turn, nil
	}
	for range max(1, workers) {
		group.Go(func() error {
			slot := new(Slot)
			defer release(slot)
			for {
				turn, err := take(slot)
				if turn == nil {
					return err
				}
				if err := job(ctx, slot, turn); err != nil {
					return err
				}
				if err := turn.Wait(ctx); err != nil {
					return err
				}
				turn.Pass()
			}
		})
	}
	return group.Wait()
}

// Each calls job for every index below n, on up to the given number of
// workers, each of which owns one slot. The first error ends all.
func Each[Slot any](ctx context.Context, workers, n int, job func(ctx context.Context, slot *Slot, i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	var taken atomic.Int64
	for range max(1, min(workers, n)) {
		group.Go(func() error {
			slot := new(Slot)
			defer release(slot)
			for i := int(taken.Add(1)) - 1; i < n; i = int(taken.Add(1)) - 1 {
				if err := ctx.Err(); err != nil {
					return err
				}
				if err := job(ctx, slot, i); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}
