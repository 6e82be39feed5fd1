package report

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"example.com/capsule/chain"
	"example.com/capsule/internal/sealevents"
	"example.com/capsule/internal/text"
)

// The drawing has a lane for each actor of each holder, and time from left to right, in the
// units of its view box. Events on one spot make one mark, so its size does
// not grow with their number.
const (
	mostLanes  = 12
	laneHeight = 26
	axisLeft   = 190
	axisWidth  = 520
	margin     = 70 // to where the seal's own events go, if they lie outside the others' span
	spotWidth  = 4
)

// A timeline is the drawing of all the events of all holders.
type timeline struct {
	Lanes              []*lane
	Ticks              []tick
	Height, ViewHeight int // of the lanes, and with the labels below
	Events             int64
	Undated            string // how many events are not drawn, in words

	span
}

// A span is the earliest and the latest of some times.
type span struct{ start, end time.Time }

func (s *span) include(at time.Time) {
	if s.start.IsZero() || at.Before(s.start) {
		s.start = at
	}
	if s.end.IsZero() || at.After(s.end) {
		s.end = at
	}
}

type lane struct {
	Name    string
	Y       int
	Claimed bool // it has events that are only a successor's claim
	spots   map[int]mark
}

type mark struct {
	X, Events int
	Kind      chain.Kind // of the weightiest
}

type tick struct {
	X          int
	Day, Clock string
}

// newTimeline lists each holder's events, and draws them all. It reads them twice: for their
// span, and to place them in it.
func newTimeline(ctx context.Context, holders []*pageHolder) (*timeline, error) {
	t, undated := new(timeline), 0
	var all span
	err := eachDatedEvent(ctx, holders, func(h *pageHolder, seq int64, e chain.Event, at time.Time) {
		t.Events++
		h.list(seq, e)
		if at.IsZero() {
			undated++
			return
		}
		all.include(at)
		// A single seal made months later must not squeeze the rest into one spot.
		if len(holders) > 1 || e.Actor != chain.HostActor || e.Action != sealevents.OpeningAction && e.Action != sealevents.ClosingAction {
			t.include(at)
		}
	})
	if t.start.Equal(t.end) {
		t.span = all
	}
	if undated > 0 {
		t.Undated = text.Count(undated, "event")
	}
	if err != nil || t.start.Equal(t.end) { // a drawing of one moment would show nothing
		return t, err
	}
	lanes := map[laneKey]*lane{}
	err = eachDatedEvent(ctx, holders, func(h *pageHolder, _ int64, e chain.Event, at time.Time) {
		if !at.IsZero() {
			l := t.laneOf(laneKey{h.Number, e.Actor}, lanes, len(holders) > 1)
			l.Claimed = l.Claimed || h.Standing == Claimed
			l.add(t.place(at), e.Kind)
		}
	})
	t.Height = len(t.Lanes) * laneHeight
	t.ViewHeight = t.Height + 38
	t.addTicks(all)
	return t, err
}

// list keeps an event for the page, if it is near either end of the holder's events.
func (h *pageHolder) list(seq int64, e chain.Event) {
	switch {
	case seq <= eventsAtAnEnd:
		h.First = append(h.First, newEventRow(seq, e))
	case seq > h.EventCount-eventsAtAnEnd:
		h.Last = append(h.Last, newEventRow(seq, e))
	case h.Between == "":
		h.Between = text.Count(h.EventCount-2*eventsAtAnEnd, "event")
	}
}

// eachDatedEvent gives each event with its time, which is zero if it cannot be read.
func eachDatedEvent(ctx context.Context, holders []*pageHolder, each func(*pageHolder, int64, chain.Event, time.Time)) error {
	for _, h := range holders {
		if h.Events == nil {
			continue
		}
		err := h.Events(ctx, func(record chain.Record) error {
			e, err := record.Event()
			at, _ := text.ParseTime(e.Timestamp)
			each(h, record.Seq, e, at)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

type laneKey struct {
	holder int
	actor  string
}

func (t *timeline) laneOf(key laneKey, lanes map[laneKey]*lane, handedOver bool) *lane {
	if l := lanes[key]; l != nil {
		return l
	}
	if len(t.Lanes) > mostLanes {
		return t.Lanes[mostLanes]
	}
	l := &lane{Name: "all others", Y: len(t.Lanes)*laneHeight + laneHeight/2, spots: map[int]mark{}}
	if len(t.Lanes) < mostLanes {
		l.Name, lanes[key] = laneName(key, handedOver), l
	}
	t.Lanes = append(t.Lanes, l)
	return l
}

func laneName(key laneKey, handedOver bool) string {
	name := "sealing program"
	if key.actor != chain.HostActor {
		name = shorten(text.Safe(key.actor), 18)
	}
	if handedOver {
		return fmt.Sprintf("Holder %d, %s", key.holder, name)
	}
	return name
}

// since returns seconds, since a Duration spans only 292 years.
func since(start, at time.Time) float64 {
	return float64(at.Unix()-start.Unix()) + float64(at.Nanosecond()-start.Nanosecond())/1e9
}

func (t *timeline) place(at time.Time) (x int) {
	switch {
	case at.Before(t.start):
		return axisLeft - margin
	case at.After(t.end):
		return axisLeft + axisWidth + margin
	}
	return axisLeft + int(since(t.start, at)/since(t.start, t.end)*axisWidth)/spotWidth*spotWidth
}

var byWeight = []chain.Kind{chain.Observation, chain.Session, chain.Checkpoint, chain.Mutation, chain.Decision}

func (l *lane) add(x int, kind chain.Kind) {
	m := l.spots[x]
	if slices.Index(byWeight, kind) > slices.Index(byWeight, m.Kind) {
		m.Kind = kind
	}
	l.spots[x] = mark{X: x, Events: m.Events + 1, Kind: m.Kind}
}

// Marks returns the lane's marks, the weightiest last so that none hides them.
func (l *lane) Marks() []mark {
	return slices.SortedFunc(maps.Values(l.spots), func(a, b mark) int {
		return cmp.Or(slices.Index(byWeight, a.Kind)-slices.Index(byWeight, b.Kind), a.X-b.X)
	})
}

func (t *timeline) addTicks(all span) {
	seconds := t.end.Unix() - t.start.Unix()
	for steps, i := min(seconds, 4), int64(0); i <= steps; i++ {
		at := time.Unix(t.start.Unix()+seconds*i/max(steps, 1), 0).UTC()
		if i == 0 {
			at = t.start
		}
		t.Ticks = append(t.Ticks, tick{X: t.place(at), Day: at.Format(time.DateOnly), Clock: at.Format(time.TimeOnly)})
	}
	if all.start.Before(t.start) {
		t.Ticks = append(t.Ticks, tick{X: t.place(all.start), Day: "earlier"})
	}
	if all.end.After(t.end) {
		t.Ticks = append(t.Ticks, tick{X: t.place(all.end), Day: "later"})
	}
}

// HasClaims reports whether any lane has events that are only a successor's claim.
func (t *timeline) HasClaims() bool {
	return slices.ContainsFunc(t.Lanes, func(l *lane) bool { return l.Claimed })
}
