package per

import (
	"crypto/ed25519"
	"slices"

	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/conclude"
	"example.com/capsule/legacy/internal/form"
)

// A Manifest is a domain authority manifest (DAM): the keys of a domain and
// their roles.
type Manifest struct {
	domain string
	roles  map[string][]string // by the bytes of a key
}

// ParseManifest reads {profile, domain_id, keys: [{public_key, roles}]}.
func ParseManifest(data []byte) (*Manifest, error) {
	doc, err := parse(data, "domain_id", "keys")
	if err != nil {
		return nil, err
	}
	m := &Manifest{domain: readID(doc.Get("domain_id")), roles: map[string][]string{}}
	for entry := range doc.Get("keys").Elements() {
		member := entry.Only("public_key", "roles").Get("public_key")
		key := string(member.Key(form.Node.Hex))
		if m.roles[key] != nil {
			member.Failf("is listed twice")
		}
		m.roles[key] = entry.Get("roles").Texts()
	}
	if err := doc.Err(); err != nil {
		return nil, err
	}
	return m, nil
}

func (m *Manifest) authorise(key ed25519.PublicKey) error {
	switch roles, listed := m.roles[string(key)]; {
	case !listed:
		return conclude.Invalid(legacy.KeyNotInDAM, "the manifest does not list the key %x", key)
	case !slices.Contains(roles, "execute"):
		return conclude.Invalid(legacy.MissingRole, "the manifest does not give the key %x the role execute", key)
	}
	return nil
}

// A View is one snapshot of a domain, with the artifacts that are visible in
// it, and the part of the domain's log that receipts refer to.
type View struct {
	domain, snapshot string
	position         uint64 // of the snapshot
	visible          map[string]bool
	log              map[uint64]*Payload
}

// ParseView reads {profile, domain_id, snapshot_id, snapshot_logseq, artifacts,
// log: [{logseq, per_artifact_id, program_id, input_artifact_ids}]}.
func ParseView(data []byte) (*View, error) {
	doc, err := parse(data, "domain_id", "snapshot_id", "snapshot_logseq", "artifacts", "log")
	if err != nil {
		return nil, err
	}
	v := &View{
		domain: readID(doc.Get("domain_id")), snapshot: readID(doc.Get("snapshot_id")), position: readPosition(doc.Get("snapshot_logseq")),
		visible: map[string]bool{}, log: map[uint64]*Payload{},
	}
	for _, id := range readIDs(doc.Get("artifacts")) {
		v.visible[id] = true
	}
	var last *Payload
	for n := range doc.Get("log").Elements() {
		entry := readExecution(n.Only("logseq", "per_artifact_id", "program_id", "input_artifact_ids"), readAscending)
		n.Get("logseq").Require(last == nil || last.LogSeq < entry.LogSeq, "greater than the one before")
		v.log[entry.LogSeq], last = entry, entry
	}
	if err := doc.Err(); err != nil {
		return nil, err
	}
	return v, nil
}

func (v *View) confirm(p *Payload) error {
	switch entry := v.log[p.LogSeq]; {
	case p.SnapshotID != v.snapshot:
		return conclude.Invalid(legacy.SnapshotMismatch, "the receipt is for the snapshot %s, but the view is of %s", text.Quote(p.SnapshotID), text.Quote(v.snapshot))
	case p.LogSeq <= v.position:
		return conclude.Invalid(legacy.LogMismatch, "logseq %d does not come after the snapshot, which is at %d", p.LogSeq, v.position)
	case entry == nil:
		return conclude.Invalid(legacy.LogMismatch, "the log has no entry at %d", p.LogSeq)
	case entry.ArtifactID != p.ArtifactID, entry.ProgramID != p.ProgramID:
		return conclude.Invalid(legacy.LogMismatch, "the log's entry at %d is the receipt %s of the program %s", p.LogSeq, text.Quote(entry.ArtifactID), text.Quote(entry.ProgramID))
	case !slices.Equal(entry.InputIDs, p.InputIDs):
		return conclude.Invalid(legacy.InputMismatch, "the log's entry at %d has other inputs", p.LogSeq)
	}
	for _, id := range append([]string{p.ProgramID}, p.InputIDs...) {
		if !v.visible[id] {
			return conclude.Invalid(legacy.InputMismatch, "%s is not among the snapshot's artifacts", text.Quote(id))
		}
	}
	return nil
}
