package capsule

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json"

	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/lowerhex"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// This file has the records by which a capsule says that it is a volume or the
// index of a set. Package capsule/set writes and checks whole sets.

// MaxSetMembers is how many members one index can list.
const MaxSetMembers = 100_000

const (
	setRecordVersion = 1
	maxVolumeRecord  = 64 << 10
	maxSetIndex      = 64 << 20
	maxRunName       = 255
)

// A SetID is the random number that the volumes of one set share.
type SetID [16]byte

// MarshalText returns id in lowercase hex.
func (id SetID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

// A Volume says which part of a set a capsule is.
type Volume struct {
	Set    SetID `json:"set_id"`
	Number int   `json:"number"` // the first is 1
}

// A SetKind says how the members of a set belong together.
type SetKind string

// The kinds of set.
const (
	SetOfVolumes  SetKind = "volumes"  // volumes or shards, which together make one tree
	SetOfCapsules SetKind = "capsules" // each member keeps its own tree, under its name
)

// A Shard is the part with a Number from 1 to Of. The zero Shard is the whole.
type Shard struct {
	Number int `json:"number"`
	Of     int `json:"of"`
}

// IsZero reports whether s stands for the whole, and so for no shard.
func (s Shard) IsZero() bool { return s == Shard{} }

// Check returns an error unless the shard is one that a set can have.
func (s Shard) Check() error {
	if s.Number < 1 || s.Number > s.Of || s.Of > MaxSetMembers {
		return fmt.Errorf("there is no shard %d/%d: shards are numbered from 1 to N, and N is at most %d", s.Number, s.Of, MaxSetMembers)
	}
	return nil
}

// A SetIndex lists the members of a set.
type SetIndex struct {
	Kind  SetKind `json:"kind"`
	ID    SetID   `json:"set_id,omitzero"` // if the members are volumes
	Shard Shard   `json:"shard,omitzero"`  // if the set is a shard
	Run   string  `json:"run,omitempty"`   // if the set is a shard, or holds shards
	// Found is how many items a shard found in all, its own and those of the others.
	Found int64 `json:"found,omitzero"`
	// FoundCheck is a short checksum of the names of those items, or empty.
	FoundCheck string      `json:"found_check,omitempty"`
	Members    []SetMember `json:"members"`
}

// A SetMember is a capsule beside the index, or a folder that holds another set.
type SetMember struct {
	Name string `json:"name"` // one element of a path
	// For a set, these two are those of its own index.
	ID         manifest.ID   `json:"capsule_id"`
	ClaimsHash manifest.Hash `json:"claims_sha256"`
	IsSet      bool          `json:"set,omitzero"`
}

// A SetSummary says how much of a set was checked.
type SetSummary struct {
	// Members counts the capsules that hold content, also in sets within the
	// set. Checked counts those among them that were found and read.
	Members, Checked int
	// Capsules has the path, within the set, of each capsule that was read, indexes included.
	Capsules []string
	// Originators are the distinct keys that sealed the members.
	Originators []seal.PublicKey
	// PayloadHash covers the payloads of all members, and is the same for a set and
	// its successor. It is zero unless all were read.
	PayloadHash manifest.Hash
}

// Check returns an error unless the index is one that a reader accepts.
func (x *SetIndex) Check() error {
	switch {
	case x.Kind != SetOfVolumes && x.Kind != SetOfCapsules:
		return fmt.Errorf("%s is no kind of set", text.Quote(x.Kind))
	case len(x.Members) > MaxSetMembers:
		return problem.New(problem.LimitExceeded, "the set has %d members, over the limit of %d", len(x.Members), MaxSetMembers)
	case len(x.Run) > maxRunName || !utf8.ValidString(x.Run):
		return fmt.Errorf("the name of a run must be text of at most %d bytes", maxRunName)
	case !x.Shard.IsZero():
		if err := x.Shard.Check(); err != nil {
			return err
		}
		if x.Run == "" || x.Kind != SetOfVolumes {
			return errors.New("a shard is a set of volumes, and needs the name of its run")
		}
	}
	seen := make(map[string]bool, len(x.Members))
	for _, m := range x.Members {
		if err := checkMemberName(m.Name); err != nil {
			return err
		}
		if seen[m.Name] {
			return fmt.Errorf("the member %s is listed twice", text.Quote(m.Name))
		}
		seen[m.Name] = true
		if x.Kind == SetOfVolumes && m.IsSet != x.Members[0].IsSet { // a volume could stand in for a missing shard
			return errors.New("a set cannot list both volumes and shards")
		}
	}
	return nil
}

// reservedNames are those of the index, and of what it holds when it is extracted beside its members.
var reservedNames = []string{layout.IndexFile, "payload", "chain", "provenance", "skills", "x-evidence", layout.Manifest, layout.Program, layout.Agents}

// checkMemberName keeps a name from leading out of its folder on any system.
func checkMemberName(name string) error {
	switch {
	case manifest.CheckPath(name) != nil, len(name) > 255, strings.ContainsAny(name, `/\`), strings.Trim(name, ". ") == "":
		return fmt.Errorf("%s cannot be the name of a member, which is one element of a path", text.Quote(name))
	case slices.Contains(reservedNames, name):
		return fmt.Errorf("%s cannot be the name of a member, since the index needs that name", text.Quote(name))
	}
	return nil
}

// setDocuments returns the entries that the outermost layer has for the sake of a set.
func setDocuments(volume *Volume, index *SetIndex) ([]document, error) {
	type versioned struct {
		Version int `json:"version"`
	}
	header := versioned{setRecordVersion}
	switch {
	case volume != nil && index != nil:
		return nil, errors.New("a capsule cannot be both a volume and an index")
	case volume != nil:
		data, err := json.Marshal(struct {
			versioned
			*Volume
		}{header, volume})
		if err == nil {
			_, err = parseVolume(data)
		}
		return []document{{layout.Volume, data}}, err
	case index != nil:
		if err := index.Check(); err != nil {
			return nil, err
		}
		data, err := json.Marshal(struct {
			versioned
			*SetIndex
		}{header, index})
		if len(data) > maxSetIndex {
			err = fmt.Errorf("the list of members is over its limit of %d MiB", maxSetIndex>>20)
		}
		return []document{{layout.SetIndex, data}}, err
	}
	return nil, nil
}

func malformedSetRecord(format string, args ...any) error {
	return problem.New(problem.MalformedSetRecord, format, args...)
}

// parseSetRecord parses volume.json or set.json as far as its version.
func parseSetRecord(data []byte) (ijson.Value, error) {
	doc, err := ijson.ParseObject(nil, data)
	if err != nil {
		return nil, err
	}
	switch version := positiveNumber(doc.Get("version")); {
	case version == 0:
		return nil, malformedSetRecord("the record gives no version")
	case version > setRecordVersion:
		return nil, problem.New(problem.UnsupportedSet, "the set has version %d, which is newer than this verifier supports; use a later release", version).AsUnsupported(string(MissingCapability))
	}
	return doc, nil
}

// positiveNumber returns zero for any value that is not a positive integer.
func positiveNumber(v ijson.Value) int {
	var n int32
	if json.Unmarshal(v, &n) != nil {
		return 0
	}
	return int(max(0, n))
}

func parseVolume(data []byte) (*Volume, error) {
	doc, err := parseSetRecord(data)
	if err != nil {
		return nil, err
	}
	v := &Volume{Number: positiveNumber(doc.Get("number"))}
	if !lowerhex.Decode(v.Set[:], doc.Get("set_id").Text()) || v.Number == 0 {
		return nil, malformedSetRecord("a volume needs a set_id of 32 lowercase hex digits, and a number from 1 on")
	}
	return v, nil
}

func parseSetIndex(data []byte) (*SetIndex, error) {
	doc, err := parseSetRecord(data)
	if err != nil {
		return nil, err
	}
	members := doc.Pick("kind", "set_id", "shard", "run", "found", "found_check", "members")
	x := &SetIndex{Kind: SetKind(members["kind"].Text()), Run: members["run"].Text(), FoundCheck: members["found_check"].Text()}
	if found := members["found"]; found != nil && (json.Unmarshal(found, &x.Found) != nil || x.Found < 0) {
		return nil, malformedSetRecord("found must be a count")
	}
	if id := members["set_id"]; id != nil && !lowerhex.Decode(x.ID[:], id.Text()) {
		return nil, malformedSetRecord("set_id must be 32 lowercase hex digits")
	}
	if shard := members["shard"]; shard != nil {
		x.Shard = Shard{Number: positiveNumber(shard.Get("number")), Of: positiveNumber(shard.Get("of"))}
		if err := x.Shard.Check(); err != nil {
			return nil, malformedSetRecord("%v", err)
		}
	}
	if !members["members"].IsArray() {
		return nil, malformedSetRecord("members must be an array")
	}
	for element := range members["members"].Elements() {
		m := SetMember{Name: element.Get("name").Text(), IsSet: string(element.Get("set")) == "true"}
		if !element.Get("capsule_id").Hex(m.ID[:]) || !element.Get("claims_sha256").Hex(m.ClaimsHash[:]) {
			return nil, malformedSetRecord("member %d needs a capsule_id and a claims_sha256 of 64 lowercase hex digits", len(x.Members)+1)
		}
		if len(x.Members) == MaxSetMembers {
			return nil, problem.New(problem.LimitExceeded, "the set has more than %d members, which is the limit", MaxSetMembers)
		}
		x.Members = append(x.Members, m)
	}
	if err := x.Check(); err != nil {
		return nil, malformedSetRecord("%v", err)
	}
	return x, nil
}
