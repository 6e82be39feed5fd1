package salvage

import (
	"bufio"
	"encoding/json"
	"io"
	"unicode/utf8"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/text"
)

// The names in the destination.
const (
	VerifiedFolder   = "verified"
	UnverifiedFolder = "unverified"
	ReportName       = "salvage.jsonl"
)

// A State says what vouches for an item.
type State string

// The states.
const (
	Verified   State = "verified"
	Unverified State = "unverified"
	Lost       State = "lost"
)

// An Item says what became of one item. capsule.SalvagedItem describes its fields.
type Item struct {
	Name    string
	Type    evidence.Type
	State   State
	Reason  string
	Written string
	Damage  []evidence.Range
	Volume  string
}

type reportLine struct {
	Path      string           `json:"path"`
	PathBytes []byte           `json:"path_base64,omitzero"`
	State     State            `json:"state"`
	Reason    string           `json:"reason"`
	Type      evidence.Type    `json:"type"`
	Written   string           `json:"written,omitzero"`
	Damage    []evidence.Range `json:"damaged_ranges,omitzero"`
	Volume    string           `json:"volume,omitzero"`
}

func writeReport(dst io.Writer, items []Item) error {
	w := bufio.NewWriter(dst)
	for _, it := range items {
		line := reportLine{Path: it.Name, State: it.State, Reason: it.Reason, Type: it.Type, Written: it.Written, Damage: it.Damage, Volume: it.Volume}
		if !utf8.ValidString(it.Name) {
			line.Path, line.PathBytes = text.Name(it.Name), []byte(it.Name)
		}
		if !utf8.ValidString(it.Written) {
			line.Written = text.Name(it.Written)
		}
		encoded, err := json.Marshal(line)
		if err != nil {
			return err
		}
		if _, err := w.Write(append(text.SafeJSON(encoded), '\n')); err != nil {
			return err
		}
	}
	return w.Flush()
}
