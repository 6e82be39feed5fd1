package report

import (
	"fmt"

	"example.com/capsule/capsule"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
)

// A pageSet is what a page says about the members of a valid set.
type pageSet struct {
	Sentences []string
	Members   []capsule.SetMember
	Makers    []pageMaker
	// How many are not listed, in words.
	MoreMembers, MoreMakers string
}

// A pageMaker is a key that made members of a set.
type pageMaker struct {
	Key     seal.PublicKey
	KnownAs string
}

// newPageSet returns nil unless the outcome is that of a set.
func newPageSet(o Outcome) *pageSet {
	r := o.Report
	if r.Set == nil || r.Index == nil {
		return nil
	}
	s := &pageSet{Members: r.Index.Members[:min(len(r.Index.Members), rowsInTable)]}
	if more := len(r.Index.Members) - len(s.Members); more > 0 {
		s.MoreMembers = text.Count(more, "more member")
	}
	for _, key := range r.Set.Originators[:min(len(r.Set.Originators), rowsInTable)] {
		s.Makers = append(s.Makers, pageMaker{key, o.knownAs(key)})
	}
	if more := len(r.Set.Originators) - len(s.Makers); more > 0 {
		s.MoreMakers = text.Count(more, "more key")
	}
	if r.Index.Kind == capsule.SetOfVolumes {
		s.Sentences = []string{fmt.Sprintf("The evidence is one collection, stored in %s (“volumes”).", text.Count(r.Set.Members, "capsule"))}
	} else {
		s.Sentences = []string{fmt.Sprintf("The set binds together %s, each with its own files, signatures and events. "+
			"The signers and events in this report are those of the index. For a member’s own, make a report on that member.", text.Count(r.Set.Members, "capsule"))}
	}
	return s
}

// explainPart says why a report covers only a part of a set.
func explainPart(r *capsule.Report) string {
	if r.Set == nil && r.Volume != nil {
		return fmt.Sprintf("It is only one part (volume %d) of a larger set of capsules, and the other parts were not checked.", r.Volume.Number)
	}
	return "It is only one part of a larger set of capsules, and the other parts were not checked."
}

// faultsOfSets explains the problems that only a set can have, by their codes.
var faultsOfSets = map[string]string{
	problem.MissingMember:   "A capsule that belongs to the set is missing.",
	problem.WrongMember:     "A capsule is not the one that the set’s index lists in its place.",
	problem.RepeatedMember:  "The same capsule appears twice in the set.",
	problem.NotASetIndex:    "The folder has no proper index, so nothing signs for the set as a whole.",
	problem.MissingPiece:    "A piece of a large file is missing from the set.",
	problem.ConflictingItem: "Two parts of the set disagree about a file.",
}
