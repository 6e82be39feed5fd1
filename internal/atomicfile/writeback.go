package atomicfile

import (
	"os"
	"sync"
	"sync/atomic"
)

const writebackStep = 2 << 20

// writeback hands finished parts of a file to the disk in the background.
// It is only a hint: durability and its errors come from the final sync.
type writeback struct {
	written atomic.Int64
	wake    chan struct{}
	stop    func()
}

func startWriteback(f *os.File) *writeback {
	w := &writeback{wake: make(chan struct{}, 1)}
	quit := make(chan struct{})
	var done sync.WaitGroup
	done.Go(func() {
		for {
			select {
			case <-w.wake:
				StartFlush(f)
			case <-quit:
				return
			}
		}
	})
	w.stop = sync.OnceFunc(func() {
		close(quit)
		done.Wait()
	})
	return w
}

func (w *writeback) wrote(n int) {
	if total := w.written.Add(int64(n)); total/writebackStep != (total-int64(n))/writebackStep {
		select {
		case w.wake <- struct{}{}:
		default:
		}
	}
}
