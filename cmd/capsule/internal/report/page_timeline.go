package report

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"example.com/capsule/capsule"
	"example.com/capsule/chain"
	"example.com/capsule/internal/text"
)

// The drawing has a lane for each actor and time from left to right, in the
// units of its view box. Events on one spot make one mark, so its size does
// not grow with their number.
const (
	mostLanes      = 8
	laneHeight     = 26
	axisLeft       = 190
	axisWidth      = 520
	margin         = 70 // to where the seal's own events go, if they lie outside the others' span
	spotWidth      = 4
	eventsAtAnEnd  = 100
	longestPayload = 400
)

// A timeline is the events of a page: all of them drawn, and both ends listed.
type timeline struct {
	Lanes              []*lane
	Ticks              []tick
	Height, ViewHeight int // of the lanes, and with the labels below
	First, Last        []eventRow
	Between, Undated   string // counts, in words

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
	Name  string
	Y     int
	spots map[int]mark
}

type mark struct {
	X, Events int
	Kind      chain.Kind // of the weightiest
}

type tick struct {
	X          int
	Day, Clock string
}

type eventRow struct {
	Seq                                  int64
	Time, Actor, Action, Target, Payload string
	Kind                                 chain.Kind
	Untrusted                            bool
}

// newTimeline reads the events twice: for their span, and to place them in it.
func newTimeline(ctx context.Context, r *capsule.Reader) (*timeline, error) {
	t, total, undated := new(timeline), r.Report.Events, 0
	var all span
	err := eachDatedEvent(ctx, r, func(seq int64, e chain.Event, at time.Time) {
		if at.IsZero() {
			undated++
		} else {
			all.include(at)
			if e.Actor != chain.HostActor || !strings.HasPrefix(e.Action, "collection_") {
				t.include(at) // a seal made months later must not squeeze the rest into one spot
			}
		}
		if seq <= eventsAtAnEnd {
			t.First = append(t.First, newEventRow(seq, e))
		} else if seq > total-eventsAtAnEnd {
			t.Last = append(t.Last, newEventRow(seq, e))
		}
	})
	if t.start.Equal(t.end) {
		t.span = all
	}
	if between := total - int64(len(t.First)+len(t.Last)); between > 0 {
		t.Between = text.Count(between, "event")
	}
	if undated > 0 {
		t.Undated = text.Count(undated, "event")
	}
	if err != nil || t.start.IsZero() {
		return t, err
	}
	lanes := map[string]*lane{}
	err = eachDatedEvent(ctx, r, func(_ int64, e chain.Event, at time.Time) {
		if !at.IsZero() {
			t.laneOf(e.Actor, lanes).add(t.place(at), e.Kind)
		}
	})
	t.Height = len(t.Lanes) * laneHeight
	t.ViewHeight = t.Height + 38
	t.addTicks(all)
	return t, err
}

// eachDatedEvent gives each event with its time, which is zero if it cannot be read.
func eachDatedEvent(ctx context.Context, r *capsule.Reader, each func(int64, chain.Event, time.Time)) error {
	return r.Events(ctx, func(record chain.Record) error {
		e, err := record.Event()
		at, _ := text.ParseTime(e.Timestamp)
		each(record.Seq, e, at)
		return err
	})
}

func newEventRow(seq int64, e chain.Event) eventRow {
	show := func(s string, n int) string { return text.Safe(shorten(s, n)) }
	row := eventRow{Seq: seq, Time: show(e.Timestamp, 40), Actor: show(e.Actor, 80), Action: show(e.Action, 200), Target: show(e.Target, 200), Kind: e.Kind, Untrusted: len(e.Untrusted) > 0}
	if len(e.Payload) > len("{}") {
		row.Payload = show(string(e.Payload), longestPayload)
	}
	return row
}

func (t *timeline) laneOf(actor string, lanes map[string]*lane) *lane {
	if l := lanes[actor]; l != nil {
		return l
	}
	if len(t.Lanes) > mostLanes {
		return t.Lanes[mostLanes]
	}
	l := &lane{Name: "all others", Y: len(t.Lanes)*laneHeight + laneHeight/2, spots: map[int]mark{}}
	if len(t.Lanes) < mostLanes {
		l.Name, lanes[actor] = shorten(text.Safe(actor), 18), l
	}
	t.Lanes = append(t.Lanes, l)
	return l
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
	case t.end.Equal(t.start):
		return axisLeft + axisWidth/2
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
