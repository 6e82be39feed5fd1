package set

import (
	"cmp"
	"errors"
	"fmt"
	"hash"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// How many problems and notes a report lists.
const maxProblems, maxNotes = 10_000, 20

// findings gathers the reports on the capsules of a set into one.
type findings struct {
	level   capsule.Level
	index   *capsule.Report // the outermost; nil if it is missing
	summary capsule.SetSummary

	problems, nonstandard []capsule.Problem
	moreProblems          int64
	invalid               bool
	beyondNonstandard     bool // there is a problem that Lenient would not excuse
	reason                capsule.Reason
	wrongKey              bool

	notes       []string
	moreNotes   int
	qualifiers  []capsule.Qualifier
	encrypted   bool
	unread      bool // the content of some capsule was not read
	payload     evidence.Tally
	payloadHash hash.Hash
	faulty      []*evidence.Item
	host        string
	sources     []evidence.SourcePath
	knownSource map[evidence.SourcePath]bool
	knownKey    map[seal.PublicKey]bool
}

func (f *findings) noProblems() bool { return len(f.problems) == 0 }

// add records a fault in how the member at path fits into the set.
func (f *findings) add(path string, err error) {
	fault, _ := errors.AsType[*problem.Error](err)
	f.invalid, f.beyondNonstandard = true, true
	f.addProblem(capsule.Problem{Layer: capsule.Outer, Area: capsule.AreaContentIndex, Code: fault.Code, Path: fault.Path, Message: fault.Message, Volume: path})
}

func (f *findings) addProblem(p capsule.Problem) {
	if len(f.problems) < maxProblems {
		f.problems = append(f.problems, p)
	} else {
		f.moreProblems++
	}
}

func (f *findings) note(note string) {
	if len(f.notes) < maxNotes {
		f.notes = append(f.notes, note)
	} else {
		f.moreNotes++
	}
}

// addReport takes in the report on one capsule, and the error that came with it.
func (f *findings) addReport(m *member, r *capsule.Report, verifyErr error, isIndex bool) {
	if m.listed == nil {
		f.index, f.knownSource, f.knownKey = r, map[evidence.SourcePath]bool{}, map[seal.PublicKey]bool{}
	}
	f.summary.Capsules = append(f.summary.Capsules, m.path)
	if !isIndex {
		f.summary.Checked++
	}
	for _, p := range r.Problems {
		p.Volume = m.path
		f.addProblem(p)
	}
	for _, p := range r.Nonstandard[:min(len(r.Nonstandard), maxProblems-len(f.nonstandard))] {
		p.Volume = m.path
		f.nonstandard = append(f.nonstandard, p)
	}
	for _, note := range r.Notes {
		f.note(text.Name(m.path) + ": " + note)
	}
	f.moreProblems += r.MoreProblems
	f.invalid = f.invalid || r.Verdict == capsule.Invalid
	f.beyondNonstandard = f.beyondNonstandard || verifyErr != nil && !r.OnlyNonstandard
	f.reason = cmp.Or(f.reason, r.Reason)
	f.wrongKey = f.wrongKey || errors.Is(verifyErr, crypt.ErrNoMatch)
	f.encrypted, f.unread = f.encrypted || r.Encrypted, f.unread || !r.ContentRead
	if m.listed == nil || verifyErr != nil {
		return
	}

	// What the other qualifiers say of a member is made good by the index, or concerns only that member's own history.
	for _, q := range []capsule.Qualifier{capsule.OuterOnly, capsule.Incomplete, capsule.Nonstandard} {
		if slices.Contains(r.Qualifiers, q) && !slices.Contains(f.qualifiers, q) {
			f.qualifiers = append(f.qualifiers, q)
		}
	}
	if !f.knownKey[r.Originator] {
		f.knownKey[r.Originator] = true
		f.summary.Originators = append(f.summary.Originators, r.Originator)
	}
	if r.Volume == nil || m.tree.root != "" {
		return
	}
	f.host = cmp.Or(f.host, r.Host)
	for _, source := range r.Sources {
		if !f.knownSource[source] {
			f.knownSource[source] = true
			f.sources = append(f.sources, source)
		}
	}
}

// hashPayload adds the payload of the member at path to SetSummary.PayloadHash.
func (f *findings) hashPayload(path string, items []*evidence.Item) {
	// An inventory stands for the whole payload, since verification holds the files to it.
	if i := slices.IndexFunc(items, func(it *evidence.Item) bool { return it.Name == evidence.InventoryPath }); i >= 0 {
		items = items[i : i+1]
	}
	for _, it := range items {
		if it.Name == evidence.InventoryPath || strings.HasPrefix(it.Name, evidence.Root+"/") {
			f.payloadHash.Write(fmt.Appendf(nil, "%s\x00%s\x00%s", path, it.Name, it.SHA256))
		}
	}
}

func (f *findings) addPayload(t *tree) {
	f.payload = addTallies(f.payload, t.total)
	f.faulty = append(f.faulty, t.faulty...)
}

// conclude gives the verdict on the set. isPart says that some members were left to others.
func (f *findings) conclude(isPart bool) (*capsule.Report, error) {
	r := &capsule.Report{Level: cmp.Or(f.level, capsule.L2)}
	if f.index != nil {
		r = new(*f.index)
	}
	r.Set, r.Problems, r.MoreProblems, r.Nonstandard, r.Notes = &f.summary, f.problems, f.moreProblems, f.nonstandard, f.notes
	if f.moreNotes > 0 {
		r.Notes = append(r.Notes, "and "+text.Count(f.moreNotes, "more note"))
	}
	if r.Index != nil && f.summary.Members == 0 {
		f.summary.Members = len(r.Index.Members) // the index is at fault, so none was looked at
	}
	r.Encrypted, r.ContentRead = f.encrypted, f.index != nil && !f.unread
	r.Decrypted = r.Encrypted && r.ContentRead
	r.Payload, r.Faulty, r.Host, r.Sources = f.payload, f.faulty, f.host, f.sources
	r.OnlyNonstandard = f.invalid && !f.beyondNonstandard
	if f.noProblems() {
		if isPart {
			f.qualifiers = append(f.qualifiers, capsule.PartOfSet)
		} else if r.ContentRead {
			f.summary.PayloadHash = manifest.Hash(f.payloadHash.Sum(nil))
		}
		r.Qualifiers = slices.Clone(r.Qualifiers)
		for _, q := range f.qualifiers {
			if !slices.Contains(r.Qualifiers, q) {
				r.Qualifiers = append(r.Qualifiers, q)
			}
		}
		return r, nil
	}

	r.Qualifiers = nil
	if f.invalid {
		r.Verdict, r.Reason = capsule.Invalid, ""
		return r, &verifyError{capsule.VerifyError{Report: r}, nil}
	}
	r.Verdict, r.Reason = capsule.Unsupported, f.reason
	if f.wrongKey {
		return r, &verifyError{capsule.VerifyError{Report: r}, crypt.ErrNoMatch}
	}
	return r, &verifyError{capsule.VerifyError{Report: r}, nil}
}

// A verifyError is a *capsule.VerifyError that also matches crypt.ErrNoMatch if
// the key is no recipient of some member.
type verifyError struct {
	verify capsule.VerifyError
	cause  error
}

func (e *verifyError) Error() string { return e.verify.Error() }

func (e *verifyError) Unwrap() []error {
	if e.cause == nil {
		return []error{&e.verify}
	}
	return []error{&e.verify, e.cause}
}
