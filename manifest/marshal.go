package manifest

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"example.com/capsule/chain"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/profile"
)

// stored is a manifest as written, but for its content index.
type stored struct {
	Format struct {
		Version          Version              `json:"version"`
		Container        string               `json:"container"`
		Canonicalization string               `json:"canonicalization"`
		HashAlgorithm    string               `json:"hash_algorithm"`
		Profile          *profile.Declaration `json:"profile,omitempty"`
	} `json:"format"`
	ID         ID `json:"id"`
	Originator struct {
		Key   PublicKey `json:"public_key"`
		Label string    `json:"label"`
	} `json:"originator"`
	Participants []Participant       `json:"participants"`
	FirstEvent   *chain.Hash         `json:"first_event_hash"`
	SkillTrust   map[string]string   `json:"skill_trust,omitzero"`
	Commitment   []Signer            `json:"signer_commitment,omitempty"`
	Predecessors []storedPredecessor `json:"predecessors,omitempty"`
	Encryption   *Encryption         `json:"encryption"`
	CreatedAt    string              `json:"created_at"`
}

// Marshal sets m's ID and IndexHash, and returns it in canonical form with its
// hash. It is for new manifests: the other members of a parsed one, its
// predecessors among them, are not written.
func (m *Manifest) Marshal() ([]byte, Hash, error) {
	m.ID = NewID(m.Version, m.Originator, m.FirstEvent)
	rest, err := m.marshalMembers()
	if err != nil {
		return nil, Hash{}, fmt.Errorf("manifest: %w", err)
	}
	size := len(rest) + 128
	for _, row := range m.Index {
		if err := CheckPath(row.Path); err != nil {
			return nil, Hash{}, fmt.Errorf("manifest: %w", err)
		}
		size += len(row.Path) + 90
	}
	if err := m.Index.sortAndCheck(); err != nil {
		return nil, Hash{}, fmt.Errorf("manifest: %w", err)
	}

	// The index is nearly all of a large manifest, and sorts first among the
	// members, so it is written directly.
	const opening = `{"content_index":{"files":`
	doc := append(make([]byte, 0, size), opening+"["...)
	for i, row := range m.Index {
		doc = row.append(doc, i)
	}
	doc = append(doc, ']')
	m.IndexHash = sha256.Sum256(doc[len(opening):])
	doc = append(fmt.Appendf(doc, `,"index_hash":"%s"},`, m.IndexHash), rest[1:]...)
	return doc, sha256.Sum256(doc), nil
}

func (m *Manifest) marshalMembers() (ijson.Value, error) {
	s := stored{
		ID:           m.ID,
		Participants: m.Participants,
		FirstEvent:   ijson.OrNull(m.FirstEvent),
		Commitment:   slices.SortedFunc(slices.Values(m.Commitment), Signer.Compare),
		Predecessors: m.succeeds,
		Encryption:   m.Encryption,
		CreatedAt:    m.CreatedAt,
	}
	s.Format.Version, s.Format.Container = m.Version, "zip"
	s.Format.Canonicalization, s.Format.HashAlgorithm = "JCS-RFC8785", "SHA-256"
	s.Format.Profile = profile.Declare(m.SetIndex)
	s.Originator.Key, s.Originator.Label = m.Originator, m.Label
	if m.Version == V06 {
		if m.succeeds != nil {
			return nil, errors.New("version 0.6 has no predecessors")
		}
		// Whether a skill can be relied on is for its reader to decide, so
		// each is declared at the lower tier.
		s.SkillTrust = map[string]string{}
		for _, id := range m.Skills {
			s.SkillTrust[id] = "unsigned"
		}
	}
	rest, err := ijson.Marshal(s)
	if err != nil {
		return nil, err
	}
	// Parse the result, so that nothing is written that a reader would refuse.
	withEmptyIndex := fmt.Appendf(nil, `{"content_index":{"files":[],"index_hash":"%s"},%s`, Hash{}, rest[1:])
	if _, err := decode(withEmptyIndex); err != nil {
		return nil, err
	}
	return rest, m.checkActors()
}
