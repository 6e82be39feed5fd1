package report

import (
	"slices"
	"strings"

	"example.com/capsule/chain"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/sealevents"
	"example.com/capsule/internal/text"
)

const (
	eventsAtAnEnd = 100 // how many of a holder's first and last events are listed
	mostDetails   = 12
	longestDetail = 400
)

// An eventRow is one event as the page lists it. Its texts are safe to show.
type eventRow struct {
	Seq                                          int64
	Kind                                         chain.Kind
	Time, Actor, ActorClass, Action, Target, Why string
	Details                                      []eventDetail
	MoreDetails                                  string
}

// An eventDetail is one member of an event's payload.
type eventDetail struct{ Name, Value, Origin string }

// KindName returns the page's word for the event's kind.
func (r eventRow) KindName() string {
	if r.Kind == chain.Mutation {
		return "change"
	}
	return showShort(string(r.Kind), 40)
}

// ownActions explains the events that this program adds when it seals or hands over.
var ownActions = map[string]string{
	sealevents.OpeningAction: "The making of the capsule began.",
	sealevents.ClosingAction: "The list of files was fixed, ready for signing.",
	"custody_received":       "The evidence was taken over from the earlier capsule.",
}

var actorClasses = map[string]string{"human": "a person", "ai": "an AI system", "system": "a program", "capsule": "another capsule"}

func showShort(s string, limit int) string { return text.Safe(shorten(s, limit)) }

// describeActor splits an actor such as "human:ana" into a name and what it claims to be.
func describeActor(actor string) (name, class string) {
	if actor == chain.HostActor {
		return "The sealing program", ""
	}
	prefix, rest, _ := strings.Cut(actor, ":")
	if actorClasses[prefix] == "" {
		return actor, "of no known kind"
	}
	return rest, actorClasses[prefix]
}

func newEventRow(seq int64, e chain.Event) eventRow {
	name, class := describeActor(e.Actor)
	row := eventRow{Seq: seq, Kind: e.Kind, Time: showWrittenTime(e.Timestamp), Actor: showShort(name, 80), ActorClass: class, Action: showShort(e.Action, 200)}
	if e.Target != "capsule" { // the default, which says nothing
		row.Target = showShort(e.Target, 200)
	}
	if e.Actor == chain.HostActor {
		row.Why = ownActions[e.Action]
	}
	payload, err := ijson.ParseObject(nil, e.Payload)
	if err != nil && len(e.Payload) > 0 {
		row.Details = []eventDetail{{Name: "details", Value: showShort(string(e.Payload), longestDetail)}}
	}
	more := 0
	for key, value := range payload.Members() {
		switch member := key.Text(); {
		case row.Why != "" && member == "nonce" && value.Hex(make([]byte, 16)): // random bits, of no use to a reader
		case len(row.Details) == mostDetails:
			more++
		default:
			row.Details = append(row.Details, newEventDetail(e, member, value))
		}
	}
	if more > 0 {
		row.MoreDetails = text.Count(more, "more detail")
	}
	return row
}

func newEventDetail(e chain.Event, member string, value ijson.Value) eventDetail {
	shown := string(value)
	if value.IsString() {
		shown = value.Text()
	}
	d := eventDetail{Name: showShort(member, 60), Value: showShort(shown, longestDetail)}
	path := "payload." + member
	marked := slices.ContainsFunc(e.Untrusted, func(marker string) bool { return marker == path || strings.HasPrefix(marker, path+".") })
	// Every summary and statement is marked unless its writer says otherwise, so that says nothing
	// about a person's own note.
	markedByDefault := member == "summary" || member == "statement"
	switch {
	case marked && strings.HasPrefix(e.Actor, "ai:"):
		d.Origin = "the words of an AI system, or of a source that it quotes"
	case marked && !markedByDefault:
		d.Origin = "marked by its writer as coming from someone or something else"
	}
	return d
}
