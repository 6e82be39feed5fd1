package ui

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/schollz/progressbar/v3"

	"example.com/capsule/capsule"
)

const redrawEvery = 150 * time.Millisecond

// progressBars shows the oldest of the jobs under way. Console.mu guards it.
type progressBars struct {
	jobs  []*job
	bar   *progressbar.ProgressBar
	owner *job     // of the bar
	stage progress // that the bar was made for
}

type job struct{ latest atomic.Pointer[progress] }

type progress struct {
	stage       string
	done, total int64
}

// Track returns a Progress that draws a bar, and a function that removes it.
// Without a terminal there is no bar, and a quick job ends before it is drawn.
func (c *Console) Track() (capsule.Progress, func()) {
	if c.Quiet || !IsTerminal(c.Stderr) {
		return nil, func() {}
	}
	j, quit := new(job), make(chan struct{})
	c.mu.Lock()
	c.bars.jobs = append(c.bars.jobs, j)
	c.mu.Unlock()
	var drawing sync.WaitGroup
	drawing.Go(func() {
		for ticks := time.Tick(redrawEvery); ; {
			select {
			case <-ticks:
				c.draw(j)
			case <-quit:
				return
			}
		}
	})
	report := func(stage string, done, total int64) { j.latest.Store(&progress{stage, done, total}) }
	return report, sync.OnceFunc(func() {
		close(quit)
		drawing.Wait()
		defer c.TakeScreen()()
		if c.bars.owner == j { // it has just been erased, and must not be erased again with each message
			c.bars.bar, c.bars.owner = nil, nil
		}
		c.bars.jobs = slices.DeleteFunc(c.bars.jobs, func(other *job) bool { return other == j })
	})
}

func (c *Console) draw(j *job) {
	c.mu.Lock()
	defer c.mu.Unlock()
	b, latest := &c.bars, j.latest.Load()
	if latest == nil || b.jobs[0] != j {
		return
	}
	stage := progress{stage: latest.stage, total: cmp.Or(latest.total, -1)}
	if latest.done > latest.total { // a stream of unknown length: show only the bytes and the rate
		stage.total = -1
	}
	if b.owner != j || b.stage != stage {
		// A new bar for each stage, since changing a bar's total is racy.
		b.erase()
		b.owner, b.stage = j, stage
		b.bar = progressbar.NewOptions64(stage.total,
			progressbar.OptionSetWriter(c.Stderr), progressbar.OptionSetDescription(stage.stage), progressbar.OptionSetWidth(16),
			progressbar.OptionShowBytes(true), progressbar.OptionShowCount(), progressbar.OptionUseIECUnits(true),
			progressbar.OptionSetPredictTime(true), progressbar.OptionSetSpinnerChangeInterval(0))
	}
	done := latest.done
	if done == stage.total {
		done-- // at the total, the library would stop drawing and erasing
	}
	_ = b.bar.Set64(done) // a bar that cannot be drawn must not fail the work
}

func (b *progressBars) erase() {
	if b.bar != nil {
		_ = b.bar.Clear()
	}
}
