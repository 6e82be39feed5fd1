// Package per signs and verifies execution receipts as PER/SIGNATURE/1 lays
// them out. That specification defines no encoding. The one used here,
// capsule-per/1, is this project's own, and no other software is known to read it.
//
// An id is 1 to 255 characters from "!" to "~", encoded as a u16 length and then
// its bytes. Integers are big-endian. Ed25519 signs the SHA-256 of
//
//	id(domain) id(snapshot) id(receipt) u32(count) id(input)... id(program) u64(logseq) u32(0)
//
// in which the inputs ascend strictly by their own bytes.
package per

import (
	"encoding/binary"
	"strconv"
	"strings"

	"example.com/capsule/internal/text"
	"example.com/capsule/legacy/internal/form"
)

const (
	profile   = "capsule-per/1"
	algorithm = "ed25519"
	maxID     = 255
)

// A Payload is the claim that a program ran on some inputs, under a snapshot of
// a domain, at one position of the domain's log.
type Payload struct {
	DomainID   string   `json:"domain_id"`
	SnapshotID string   `json:"snapshot_id"`
	ArtifactID string   `json:"per_artifact_id"` // of the receipt itself
	InputIDs   []string `json:"input_artifact_ids"`
	ProgramID  string   `json:"program_id"`
	LogSeq     uint64   `json:"logseq,string"`
}

// encode returns the bytes whose hash is signed. p must have passed readPayload.
func (p *Payload) encode() (b []byte) {
	ids := func(ids ...string) {
		for _, id := range ids {
			b = append(binary.BigEndian.AppendUint16(b, uint16(len(id))), id...)
		}
	}
	ids(p.DomainID, p.SnapshotID, p.ArtifactID)
	b = binary.BigEndian.AppendUint32(b, uint32(len(p.InputIDs)))
	ids(p.InputIDs...)
	ids(p.ProgramID)
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(b, p.LogSeq), 0)
}

// parse reads one of the profile's three files, which may have only these members.
func parse(data []byte, members ...string) (form.Node, error) {
	doc, err := form.Parse(data)
	if err != nil {
		return doc, err
	}
	doc.Get("profile").Is(profile)
	return doc, doc.Only(append(members, "profile")...).Err()
}

func readPayload(n form.Node, readInputs func(form.Node) []string) *Payload {
	n.Only("domain_id", "snapshot_id", "per_artifact_id", "input_artifact_ids", "program_id", "logseq", "reserved0")
	p := readExecution(n, readInputs)
	p.DomainID, p.SnapshotID = readID(n.Get("domain_id")), readID(n.Get("snapshot_id"))
	reserved := n.Get("reserved0")
	reserved.Require(string(reserved.Value) == "0", "the number 0")
	return p
}

// readExecution reads what a payload has in common with an entry of the log.
func readExecution(n form.Node, readInputs func(form.Node) []string) *Payload {
	return &Payload{
		ArtifactID: readID(n.Get("per_artifact_id")), InputIDs: readInputs(n.Get("input_artifact_ids")),
		ProgramID: readID(n.Get("program_id")), LogSeq: readPosition(n.Get("logseq")),
	}
}

func readID(n form.Node) string {
	id := n.Text()
	n.Require(id != "" && len(id) <= maxID && !strings.ContainsFunc(id, func(r rune) bool { return r < '!' || r > '~' }),
		"an id: 1 to 255 visible ASCII characters, without spaces")
	return id
}

func readIDs(n form.Node) []string {
	ids := []string{}
	for element := range n.Elements() {
		ids = append(ids, readID(element))
	}
	return ids
}

// readAscending requires ids in ascending order. It does not sort them, since their order is signed.
func readAscending(n form.Node) []string {
	ids := readIDs(n)
	for i := 1; i < len(ids); i++ {
		if ids[i-1] == ids[i] {
			n.Failf("has %s twice", text.Quote(ids[i]))
		} else if ids[i-1] > ids[i] {
			n.Failf("must be sorted by bytes, but %s comes before %s", text.Quote(ids[i-1]), text.Quote(ids[i]))
		}
		if n.Err() != nil {
			break
		}
	}
	return ids
}

func readPosition(n form.Node) uint64 {
	position, err := strconv.ParseUint(n.Value.Text(), 10, 64)
	n.Require(err == nil && strconv.FormatUint(position, 10) == n.Value.Text(),
		`a decimal number in a string, such as "7", without a sign or leading zeros and below 2^64`)
	return position
}
