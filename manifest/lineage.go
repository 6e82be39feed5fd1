package manifest

import (
	"crypto/sha256"
	"strings"

	"example.com/capsule/chain"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
)

// A Predecessor is a capsule that this one claims to continue. Its originator
// has not countersigned that claim.
type Predecessor struct {
	ID                    ID
	Version               Version // need not be one that this package knows
	Originator            PublicKey
	FirstEvent, LastEvent chain.Hash
	ManifestHash          Hash
}

type storedPredecessor struct {
	ID           ID          `json:"capsule_id"`
	Version      Version     `json:"format_version"`
	Originator   PublicKey   `json:"originator_public_key"`
	FirstEvent   *chain.Hash `json:"first_event_hash"`
	LastEvent    *chain.Hash `json:"entry_hash"`
	ManifestHash Hash        `json:"manifest_hash"`
}

// Succeed makes Marshal declare these predecessors, which needs version 0.7.
func (m *Manifest) Succeed(predecessors ...Predecessor) {
	m.succeeds = nil
	for _, p := range predecessors {
		m.succeeds = append(m.succeeds, storedPredecessor{p.ID, p.Version, p.Originator, ijson.OrNull(p.FirstEvent), ijson.OrNull(p.LastEvent), p.ManifestHash})
	}
}

// Predecessors returns those that a parsed manifest declares. In version 0.6
// the member has no meaning, so there are none.
func (m *Manifest) Predecessors() []Predecessor { return m.predecessors }

// LineageAgrees reports whether two layers declare the same predecessors, or
// one of them declares none.
func (m *Manifest) LineageAgrees(other *Manifest) bool {
	return m.predecessors == nil || other.predecessors == nil || m.lineage == other.lineage
}

func (m *Manifest) parsePredecessors(v ijson.Value) error {
	if v == nil || m.Version == V06 {
		return nil
	}
	seen := map[Hash]bool{}
	for element := range v.Elements() {
		p, fault := parsePredecessor(element)
		if fault == "" && seen[p.ManifestHash] {
			fault = "repeats the manifest_hash of another"
		}
		if fault != "" {
			return problem.New(problem.MalformedPredecessors, "predecessor %d %s", len(m.predecessors)+1, fault)
		}
		seen[p.ManifestHash] = true
		m.predecessors = append(m.predecessors, p)
	}
	if m.predecessors == nil {
		return problem.New(problem.MalformedPredecessors, "predecessors must be an array with at least one entry")
	}
	m.lineage = sha256.Sum256(v)
	return nil
}

func parsePredecessor(v ijson.Value) (p Predecessor, fault string) {
	sound := 0
	for key, value := range v.Members() {
		var ok bool
		switch name := key.Text(); name {
		case "capsule_id":
			ok = value.Hex(p.ID[:])
		case "format_version":
			p.Version = Version(value.Text())
			ok = p.Version != ""
		case "originator_public_key":
			ok = value.Hex(p.Originator[:])
		case "first_event_hash":
			ok = value.HashOrNull(p.FirstEvent[:])
		case "entry_hash":
			ok = value.HashOrNull(p.LastEvent[:])
		case "manifest_hash":
			ok = value.Hex(p.ManifestHash[:])
		default:
			if !strings.HasPrefix(name, "x-") {
				return p, "has the unknown member " + text.Quote(name)
			}
		}
		if ok {
			sound++
		}
	}
	switch {
	case sound != 6:
		return p, "lacks one of its six members, or has one of the wrong form"
	case (p.FirstEvent == chain.Hash{}) != (p.LastEvent == chain.Hash{}):
		return p, "has only one of first_event_hash and entry_hash"
	case (p.Version == V06 || p.Version == V07) && p.ID != NewID(p.Version, p.Originator, p.FirstEvent):
		return p, "has a capsule_id that does not follow from its version, key and first event"
	}
	return p, ""
}
