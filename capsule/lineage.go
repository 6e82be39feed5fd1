package capsule

import (
	"slices"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/manifest"
)

// A LineageStatus says how a declared predecessor compares with the capsules at hand.
type LineageStatus string

// The statuses.
const (
	PredecessorUnverified   LineageStatus = "unverified" // none was given for it
	PredecessorVerified     LineageStatus = "verified"   // it is Valid, and has the declared manifest
	PredecessorMismatch     LineageStatus = "mismatch"   // it has the same id, but is another seal; no sign of tampering
	PredecessorInvalid      LineageStatus = "predecessor_invalid"
	PredecessorUnverifiable LineageStatus = "predecessor_unverifiable" // only the id that it claims could be read
)

// An Ancestor is one declared predecessor.
type Ancestor struct {
	manifest.Predecessor
	Hop    int // 1 for a parent
	Status LineageStatus
	// Reason says why it is unverifiable: "encrypted_predecessor",
	// "unsupported_version", "unsupported_profile" or "unsupported_capability".
	Reason string
	// Given is the position of the report that it was compared with, or -1.
	Given int

	// Compared says that it is verified, and that the capsule which declares it
	// was read too. Only then is the rest set.
	Compared bool
	// Changed lists its files that its successor lacks or holds with other
	// content, and those that are new under payload/. The format allows that;
	// Rewrap never does it.
	Changed []string
	// OtherEnvelope means that its successor keeps another state of its
	// envelope: one of the two has signatures or time stamps that the other lacks.
	OtherEnvelope bool
}

// A Lineage is a capsule's line of predecessors. None of them has countersigned it.
type Lineage struct {
	Ancestors []Ancestor // nearest first
	Unmatched []int      // the positions of the reports that fit no Ancestor
	// VerifiedDepth is the greatest Hop up to which every Ancestor is verified.
	VerifiedDepth int
}

// maxHops ends the walk.
const maxHops = 256

// Lineage holds the predecessors that r declares, and theirs in turn, to the
// reports that Verify gave for earlier capsules, in any order. An encrypted
// one must have been verified at L3. The outcome never bears on r's Verdict.
func (r *Report) Lineage(earlier ...*Report) Lineage {
	type declarer struct {
		*Report
		hop int
	}
	var l Lineage
	used, seen := make([]bool, len(earlier)), map[manifest.Predecessor]bool{}
	for queue := []declarer{{r, 1}}; len(queue) > 0 && queue[0].hop <= maxHops; queue = queue[1:] {
		for _, p := range queue[0].Predecessors {
			if seen[p] {
				continue
			}
			a := Ancestor{Predecessor: p, Hop: queue[0].hop, Status: PredecessorUnverified, Given: bestMatch(p, earlier)}
			seen[p] = true
			if a.Given >= 0 {
				given := earlier[a.Given]
				a.compare(given, queue[0].Report)
				used[a.Given] = true
				if given.identity.ManifestHash == p.ManifestHash {
					queue = append(queue, declarer{given, a.Hop + 1})
				}
			}
			l.Ancestors = append(l.Ancestors, a)
		}
	}
	for i, given := range earlier {
		twin := func(a Ancestor) bool { return a.Status == PredecessorVerified && given.is(a.Predecessor) }
		if !used[i] && !slices.ContainsFunc(l.Ancestors, twin) {
			l.Unmatched = append(l.Unmatched, i)
		}
	}
	for _, a := range l.Ancestors {
		if a.Status != PredecessorVerified {
			l.VerifiedDepth = a.Hop - 1
			break
		}
		l.VerifiedDepth = a.Hop
	}
	return l
}

// is reports whether r shows a capsule to be exactly p.
func (r *Report) is(p manifest.Predecessor) bool {
	return r.Verdict == Valid && r.ContentRead && len(r.Awaited) == 0 && r.identity == p
}

func bestMatch(p manifest.Predecessor, earlier []*Report) int {
	for _, matches := range []func(*Report) bool{
		func(r *Report) bool { return r.is(p) },
		func(r *Report) bool { return r.identity.ID == p.ID && r.identity.ManifestHash == p.ManifestHash },
		func(r *Report) bool { return r.identity.ID == p.ID },
	} {
		if i := slices.IndexFunc(earlier, matches); i >= 0 {
			return i
		}
	}
	return -1
}

func (a *Ancestor) compare(given, successor *Report) {
	switch {
	case given.is(a.Predecessor):
		partlyRead := successor.Set != nil && successor.Set.PayloadHash == manifest.Hash{}
		a.Status, a.Compared = PredecessorVerified, successor.ContentRead && !partlyRead
		if a.Compared {
			a.compareFiles(given, successor)
		}
	case given.Verdict == Invalid || len(given.Awaited) > 0:
		a.Status = PredecessorInvalid
	case given.Encrypted && !given.Decrypted:
		a.Status, a.Reason = PredecessorUnverifiable, "encrypted_predecessor"
	case given.Reason == NewerVersion || given.Reason == OlderVersion:
		a.Status, a.Reason = PredecessorUnverifiable, "unsupported_version"
	case given.Verdict != Valid:
		a.Status, a.Reason = PredecessorUnverifiable, string(given.Reason)
	default:
		a.Status = PredecessorMismatch
	}
}

func (a *Ancestor) compareFiles(parent, successor *Report) {
	for _, row := range parent.files {
		if !isRecord(row.Path) && successor.hashOf(row.Path) != row.SHA256 {
			a.Changed = append(a.Changed, row.Path)
		}
	}
	for _, row := range successor.files {
		if (strings.HasPrefix(row.Path, evidence.Root+"/") || row.Path == evidence.InventoryPath) && parent.hashOf(row.Path) == (manifest.Hash{}) {
			a.Changed = append(a.Changed, row.Path)
		}
	}
	if parent.setPayload() != successor.setPayload() { // the files of a set lie in its members
		a.Changed = append(a.Changed, evidence.Root)
	}
	folder := parent.recordsFolder() + "/"
	if parent.Encrypted {
		folder = parent.recordsFolder() + outerRecords
	}
	kept := successor.hashOf(folder + layout.Envelope) // other writers keep none
	a.OtherEnvelope = kept != manifest.Hash{} && kept != parent.envelope
}

func (r *Report) setPayload() manifest.Hash {
	if r.Set == nil {
		return manifest.Hash{}
	}
	return r.Set.PayloadHash
}

// Qualifiers returns those that take the place of LineageUnverified in a report.
func (l Lineage) Qualifiers() (list []Qualifier) {
	for _, q := range []struct {
		Qualifier
		statuses []LineageStatus
	}{
		{LineageUnverified, []LineageStatus{PredecessorUnverified, PredecessorUnverifiable}},
		{LineageMismatch, []LineageStatus{PredecessorMismatch}},
		{LineageInvalid, []LineageStatus{PredecessorInvalid}},
	} {
		if slices.ContainsFunc(l.Ancestors, func(a Ancestor) bool { return slices.Contains(q.statuses, a.Status) }) {
			list = append(list, q.Qualifier)
		}
	}
	if slices.ContainsFunc(l.Ancestors, func(a Ancestor) bool { return len(a.Changed) > 0 }) {
		list = append(list, ChangedInCustody)
	}
	return list
}

// Satisfied reports whether every earlier capsule that was given is a verified Ancestor.
func (l Lineage) Satisfied() bool {
	return len(l.Unmatched) == 0 && !slices.ContainsFunc(l.Ancestors, func(a Ancestor) bool { return a.Given >= 0 && a.Status != PredecessorVerified })
}

// identity is how a successor names this layer, recomputed and not as it claims.
func (l *layer) identity() manifest.Predecessor {
	m := l.manifest
	return manifest.Predecessor{
		ID: manifest.NewID(m.Version, m.Originator, m.FirstEvent), Version: m.Version, Originator: m.Originator,
		FirstEvent: m.FirstEvent, LastEvent: l.envelope.LastEvent, ManifestHash: l.manifestHash,
	}
}

// index lists every entry with its hash.
func (l *layer) index() manifest.Index {
	index := make(manifest.Index, len(l.archive.Entries))
	for i, e := range l.archive.Entries {
		index[i] = manifest.Row{Path: e.Name, SHA256: l.files[i].sum}
	}
	return index
}

func (r *Report) find(path string) (int, bool) {
	return slices.BinarySearchFunc(r.files, path, func(row manifest.Row, path string) int { return ijson.Compare(row.Path, path) })
}

// hashOf returns that of an entry of the content, or zero if there is none.
func (r *Report) hashOf(path string) manifest.Hash {
	if i, found := r.find(path); found {
		return r.files[i].SHA256
	}
	return manifest.Hash{}
}

// holds reports whether the content has a file or folder of that name.
func (r *Report) holds(name string) bool {
	_, isFile := r.find(name)
	i, _ := r.find(name + "/")
	return isFile || i < len(r.files) && strings.HasPrefix(r.files[i].Path, name+"/")
}
