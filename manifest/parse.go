package manifest

import (
	"bytes"
	"cmp"
	"crypto/sha256"

	"example.com/capsule/chain"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/profile"
)

// Parse checks the shape of a stored manifest, and returns it with its hash:
// SHA-256(JCS(the whole document)), unknown members included.
func Parse(data []byte) (*Manifest, Hash, error) {
	m, hash, err := ParseLenient(data)
	if err != nil {
		return nil, Hash{}, err
	}
	if err := m.checkActors(); err != nil {
		return nil, Hash{}, err
	}
	return m, hash, nil
}

// ParseLenient is Parse, but accepts any name as a participant's actor, such as
// "tool:renderer". chain.CheckActor tells which of them the format allows.
func ParseLenient(data []byte) (*Manifest, Hash, error) {
	doc, err := ijson.ParseObject(nil, data)
	if err != nil {
		return nil, Hash{}, err
	}
	m, err := decode(doc)
	if err != nil {
		return nil, Hash{}, err
	}
	return m, sha256.Sum256(doc), nil
}

func decode(doc ijson.Value) (*Manifest, error) {
	v := doc.Pick("format", "id", "originator", "participants", "first_event_hash",
		"content_index", "signer_commitment", "predecessors", "encryption", "created_at")
	version, err := profile.Check(v["format"], true)
	if err != nil {
		return nil, err
	}
	m := &Manifest{Version: Version(version), Label: v["originator"].Get("label").Text(), CreatedAt: v["created_at"].Text()}
	m.SetIndex = profile.IsSetIndex(v["format"])
	switch {
	case !v["id"].Hex(m.ID[:]):
		return nil, malformed("id must be 64 lowercase hex digits")
	case !v["originator"].Get("public_key").Hex(m.Originator[:]):
		return nil, malformed("originator.public_key must be 64 lowercase hex digits")
	case !v["first_event_hash"].HashOrNull(m.FirstEvent[:]):
		return nil, malformed("first_event_hash must be null or a hash in 64 lowercase hex digits")
	}
	return m, cmp.Or(
		m.parseIndex(v["content_index"]),
		m.parseParticipants(v["participants"]),
		m.parseCommitment(v["signer_commitment"]),
		m.parseEncryption(v["encryption"]),
		m.parsePredecessors(v["predecessors"]),
	)
}

func malformed(message string) error { return problem.New(problem.MalformedManifest, "%s", message) }

func (m *Manifest) parseParticipants(v ijson.Value) error {
	if v != nil && !v.IsArray() {
		return problem.New(problem.MalformedParticipants, "participants must be an array")
	}
	for element := range v.Elements() {
		p := Participant{
			Actor: cmp.Or(element.Text(), element.Get("actor_id").Text()),
			Role:  element.Get("role").Text(),
			Label: element.Get("label").Text(),
		}
		if p.Actor == "" {
			return problem.New(problem.MalformedParticipants, "participant %d: %v", len(m.Participants)+1, chain.CheckActor(""))
		}
		m.Participants = append(m.Participants, p)
	}
	return nil
}

func (m *Manifest) checkActors() error {
	for i, p := range m.Participants {
		if err := chain.CheckActor(p.Actor); err != nil {
			return problem.New(problem.MalformedParticipants, "participant %d: %v", i+1, err)
		}
	}
	return nil
}

// Compare orders signers as a commitment lists them: by key, then by role.
func (s Signer) Compare(other Signer) int {
	return cmp.Or(bytes.Compare(s.Key[:], other.Key[:]), ijson.Compare(s.Role, other.Role))
}

func (m *Manifest) parseCommitment(v ijson.Value) error {
	for element := range v.Elements() {
		s, n := Signer{Role: element.Get("role").Text()}, len(m.Commitment)
		if !element.HasOnly("role", "public_key") || s.Role == "" || !element.Get("public_key").Hex(s.Key[:]) {
			return problem.New(problem.MalformedCommitment, "element %d of signer_commitment must have just a role and a public_key of 64 lowercase hex digits", n+1)
		}
		if n > 0 && m.Commitment[n-1].Compare(s) >= 0 {
			return problem.New(problem.MalformedCommitment, "signer_commitment is not in strictly ascending order of key and role")
		}
		m.Commitment = append(m.Commitment, s)
	}
	if v != nil && m.Commitment == nil {
		return problem.New(problem.MalformedCommitment, "signer_commitment must be an array with at least one signer")
	}
	return nil
}

func (m *Manifest) parseEncryption(v ijson.Value) error {
	if v == nil || v.IsNull() {
		return nil
	}
	m.Encryption = &Encryption{MetadataPath: v.Get("metadata_path").Text(), Cipher: v.Get("cipher").Text()}
	if m.Encryption.MetadataPath == "" || m.Encryption.Cipher == "" {
		return malformed("encryption must be null, or have a metadata_path and a cipher")
	}
	return nil
}
