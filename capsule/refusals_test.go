package capsule_test

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/capsule"
)

// A forgery is a capsule with the problems that it must have, and no others.
// Those that end in "..." may have further ones; none means that it is valid.
type forgery struct {
	name string
	forge
	want string
}

func checkForgeries(t *testing.T, cases []forgery) {
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			data := c.build()
			r := verify(t, data, asRecipient)
			if want, more := strings.CutSuffix(c.want, " ..."); codes(r) != want && (!more || !strings.HasPrefix(codes(r), want)) {
				t.Fatalf("got %q, want %q: %v", codes(r), c.want, r.Problems)
			}
			if c.want != "" {
				_ = wantNothingExtracted(t, data)
			}
		})
	}
}

const payloadFile = "payload/a.log"

func inZip(change func(z *rawZip)) forge { return forge{zip: change} }

func inEntry(change func(e *rawEntry)) forge {
	return inZip(func(z *rawZip) { change(z.find(payloadFile)) })
}

func inHeaders(change func(h *rawHeader)) forge {
	return inEntry(func(e *rawEntry) { change(&e.local); change(&e.central) })
}

// named is a capsule with a properly signed file of this name.
func named(name string) forge { return forge{files: map[string]string{name: "x"}} }

func unicodePath(name string) string {
	return pack(uint16(0x7075), uint16(5+len(name)), "\x01", crc32.ChecksumIEEE([]byte(payloadFile)), name)
}

func withDescriptor(descriptor func(h rawHeader) string) forge {
	return inEntry(func(e *rawEntry) {
		e.local.flags, e.central.flags, e.local.crc, e.local.size, e.after = 8, 8, 0, 0, descriptor(e.central)
	})
}

func replacing(file, old, with string) func(map[string]string) {
	return func(files map[string]string) { files[file] = strings.Replace(files[file], old, with, 1) }
}

func without(file string) func(map[string]string) {
	return func(files map[string]string) { delete(files, file) }
}

func TestContainerRefusals(t *testing.T) {
	const unsafe, unaccounted, differs = "container/unsafe_path", "container/unaccounted_bytes", "container/local_header_mismatch"
	checkForgeries(t, []forgery{
		{"deflated", inHeaders(func(h *rawHeader) { h.method = 8 }), "container/unsupported_compression"},
		{"ZIP encryption", inHeaders(func(h *rawHeader) { h.flags = 1 }), "container/zip_encryption"},
		{"symlink", inEntry(func(e *rawEntry) { e.attributes = 0o120777 << 16 }), "container/symlink_entry"},
		{"wrong CRC", inHeaders(func(h *rawHeader) { h.crc++ }), "container/crc_mismatch"},
		{"wrong CRC of the manifest", inZip(func(z *rawZip) { e := z.find(manifestFile); e.local.crc++; e.central.crc++ }), "container/crc_mismatch"},
		{"name twice", inZip(func(z *rawZip) { z.add(payloadFile, "invented\n") }), "container/duplicate_entry"},
		{"empty name", named(""), unsafe},
		{"NUL", named("a\x00b"), unsafe},
		{"absolute", named("/etc/passwd"), unsafe},
		{"drive", named("C:/x"), unsafe},
		{"drive with backslash", named(`c:\x`), unsafe},
		{"parent", named("payload/../../x"), unsafe},
		{"parent with backslash", named(`payload\..\x`), unsafe},
		{"dot segment", named("a/./b"), unsafe},
		{"empty segment", named("a//b"), unsafe},
		{"not UTF-8", named("a\xff"), unsafe},
		{"unsafe folder entry", inZip(func(z *rawZip) { z.add("../", "") }), unsafe},
		{"too many entries", inZip(func(z *rawZip) { z.zip64, z.count = true, 1_000_000 }), "container/limit_exceeded"},
		{"bytes after the end", inZip(func(z *rawZip) { z.extra = "x" }), "container/trailing_bytes"},
		{"bytes after the comment", inZip(func(z *rawZip) { z.comment, z.extra = "c", "x" }), "container/trailing_bytes"},
		{"second end signature", inZip(func(z *rawZip) { z.comment = "PK\x05\x06" }), "container/trailing_bytes"},
		{"second end record", inZip(func(z *rawZip) { z.comment = string(new(rawZip).bytes()) }), unaccounted},
		{"gap before the end record", inZip(func(z *rawZip) { z.gap = "x" }), unaccounted},
		{"count too high", inZip(func(z *rawZip) { z.count = 1 }), "container/malformed_zip"},
		{"count too low", inZip(func(z *rawZip) { z.count = -1 }), "container/malformed_zip"},
		{"folder entry with data", inZip(func(z *rawZip) { z.add("d/", "unsigned") }), "container/directory_entry"},
		{"DOS folder bit on a file", inEntry(func(e *rawEntry) { e.attributes = 0x10 }), "container/directory_entry"},
		{"leading bytes", inZip(func(z *rawZip) { z.prefix = "#!/bin/sh\n" }), unaccounted},
		{"gap between entries", inEntry(func(e *rawEntry) { e.after = "x" }), unaccounted},
		{"entry missing from the directory", inZip(func(z *rawZip) { z.add("hidden", "x").unlisted = true }), unaccounted},
		{"shared header", inZip(func(z *rawZip) { z.add("twin", "invented\n").sharesHeaderWith = z.find(payloadFile) }), "container/overlapping_entries"},
		{"entry runs into the next", inHeaders(func(h *rawHeader) { h.size++ }), "container/overlapping_entries"},
		{"entry runs past the end", inHeaders(func(h *rawHeader) { h.size = 1 << 31 }), "container/overlapping_entries"},
		{"local name", inEntry(func(e *rawEntry) { e.local.name = "payload/b.log" }), differs},
		{"local size", inEntry(func(e *rawEntry) { e.local.size-- }), differs},
		{"local CRC", inEntry(func(e *rawEntry) { e.local.crc = 0 }), differs},
		{"local method", inEntry(func(e *rawEntry) { e.local.method = 8 }), differs},
		{"local flags", inEntry(func(e *rawEntry) { e.local.flags = 8 }), differs},
		{"wrong descriptor", withDescriptor(func(h rawHeader) string { return pack(h.crc, h.size, h.size+1) }), differs},
		{"missing descriptor", withDescriptor(func(rawHeader) string { return "" }), differs},
		{"central Unicode path", inEntry(func(e *rawEntry) { e.central.extra = unicodePath("other") }), "container/unicode_path_mismatch"},
		{"local Unicode path", inEntry(func(e *rawEntry) { e.local.extra = unicodePath("other") }), "container/unicode_path_mismatch"},
		{"extra field cut short", inHeaders(func(h *rawHeader) { h.extra = pack(uint16(9), uint16(9)) }), "container/malformed_zip"},
		{"no manifest", forge{packed: without(manifestFile)}, "manifest/missing_required_file"},
		{"no envelope", forge{packed: without(envelopeFile)}, "envelope/missing_required_file"},
		{"manifest not JSON", forge{packed: replacing(manifestFile, "{", "")}, "manifest/invalid_json"},
		{"envelope not JSON", forge{packed: replacing(envelopeFile, "{", "")}, "envelope/invalid_json"},
		{"manifest with a BOM", forge{packed: replacing(manifestFile, "{", "\ufeff{")}, "manifest/invalid_json"},
	})
}

func TestWhatHonestZipWritersVary(t *testing.T) {
	checkForgeries(t, []forgery{
		{"as it is", forge{}, ""},
		{"order", inZip(func(z *rawZip) { slices.Reverse(z.entries) }), ""},
		{"times", inHeaders(func(h *rawHeader) { h.time = 0x1234 }), ""},
		{"modes", inEntry(func(e *rawEntry) { e.attributes = 0o104755<<16 | 0x20 }), ""},
		{"extra fields", inEntry(func(e *rawEntry) { e.local.extra = pack(uint16(0x5455), uint16(1), "\x00", "\x00\x00") }), ""},
		{"Unicode path", inHeaders(func(h *rawHeader) { h.extra = unicodePath(payloadFile) }), ""},
		{"descriptor", withDescriptor(func(h rawHeader) string { return pack("PK\x07\x08", h.crc, h.size, h.size) }), ""},
		{"bare descriptor", withDescriptor(func(h rawHeader) string { return pack(h.crc, h.size, h.size) }), ""},
		{"wide descriptor", withDescriptor(func(h rawHeader) string { return pack("PK\x07\x08", h.crc, uint64(h.size), uint64(h.size)) }), ""},
		{"folder entries", inZip(func(z *rawZip) { z.add("payload/", "").attributes = 0x10 }), ""},
		{"ZIP64 end record", inZip(func(z *rawZip) { z.zip64 = true }), ""},
		{"ZIP64 field", inHeaders(func(h *rawHeader) {
			h.extra, h.size = pack(uint16(1), uint16(16), uint64(h.size), uint64(h.size)), 1<<32-1
		}), ""},
		{"backslash", named(`payload/a\b`), ""},
		{"longest path", named(strings.Repeat("a", 4096)), ""},
		{"UTF-16 order", forge{files: map[string]string{"\uffff": "", "😀": ""}}, ""},
	})
	for _, f := range []forge{inZip(func(z *rawZip) { z.comment = "approved" }), inEntry(func(e *rawEntry) { e.comment = "approved" })} {
		if r := verify(t, f.build(), asRecipient); r.Verdict != capsule.Valid || !strings.Contains(fmt.Sprint(r.Notes), "comment, which is unsigned") {
			t.Errorf("with a comment: %+v", r)
		}
	}
}

func inManifest(change func(object)) forge { return forge{manifest: change} }

func inEnvelope(change func(object)) forge { return forge{envelope: change} }

func TestVersionAndProfile(t *testing.T) {
	const badShape = "manifest/invalid_profile"
	standard, vendor := object{"id": "v0.6-suite", "version": "1.0"}, object{"id": "x-lab-pq", "version": "1.0"}
	profile := func(v any) forge { return inManifest(set(v, "format", "profile")) }
	both := func(m, e object) forge {
		return forge{manifest: set(m, "format", "profile"), envelope: set(e, "profile")}
	}
	checkForgeries(t, []forgery{
		{"0.7", forge{version: "0.7"}, ""},
		{"0.7 with the id of 0.6", forge{version: "0.7", manifest: func(m object) { m["id"] = forgedID("0.6", originator, m["first_event_hash"]) }}, "manifest/id_mismatch"},
		{"0.7 signed as 0.6", forge{envelope: set("0.7", "version"), manifest: func(m object) {
			m["format"], m["id"] = object{"version": "0.7"}, forgedID("0.7", originator, m["first_event_hash"])
		}}, "envelope/bad_signature"},
		{"two versions", inEnvelope(set("0.7", "version")), "manifest/version_mismatch"},
		{"leading zero", forge{version: "0.06"}, "manifest/invalid_version envelope/invalid_version"},
		{"three parts", inEnvelope(set("0.6.0", "version")), "envelope/invalid_version"},
		{"number", inManifest(set(0.6, "format", "version")), "manifest/invalid_version"},
		{"default profile named", profile(standard), ""},
		{"params", both(object{"id": "v0.6-suite", "version": "1.0", "params": object{}}, standard), ""},
		{"null profile", profile(nil), badShape},
		{"profile is text", profile("v0.6-suite"), badShape},
		{"other member", profile(object{"id": "v0.6-suite", "version": "1.0", "x": 1}), badShape},
		{"params is no object", profile(object{"id": "v0.6-suite", "version": "1.0", "params": 1}), badShape},
		{"id ends in a dash", profile(object{"id": "x-", "version": "1.0"}), badShape},
		{"id too long", profile(object{"id": strings.Repeat("a", 65), "version": "1.0"}), badShape},
		{"bad profile version", profile(object{"id": "v0.6-suite", "version": "1"}), badShape},
		{"params in the envelope", both(standard, object{"id": "v0.6-suite", "version": "1.0", "params": object{}}), "envelope/invalid_profile"},
		{"profile in the manifest only", profile(vendor), "manifest/profile_mismatch"},
		{"profile in the envelope only", inEnvelope(set(vendor, "profile")), "manifest/profile_mismatch"},
		{"two profiles", both(vendor, object{"id": "x-lab-pq", "version": "2.0"}), "manifest/profile_mismatch"},
	})
	for _, c := range []struct {
		forge
		reason capsule.Reason
		words  string
	}{
		{forge{version: "0.10"}, capsule.NewerVersion, "newer than this verifier supports"},
		{forge{version: "1.0", manifest: drop("id"), envelope: drop("version")}, capsule.NewerVersion, "newer than"},
		{forge{envelope: set("0.5", "version"), manifest: drop("id")}, capsule.OlderVersion, "older than any version this verifier supports"},
		{both(vendor, vendor), capsule.UnknownProfile, "x-lab-pq"},
		{forge{inner: new(both(vendor, vendor))}, capsule.UnknownProfile, "x-lab-pq"},
		{forge{files: map[string]string{inventoryFile: `{"version":2,"host":[]}` + "\n"}}, capsule.MissingCapability, "inventory has version 2"},
	} {
		r := verify(t, c.build(), asRecipient)
		if r.Verdict != capsule.Unsupported || r.Reason != c.reason || len(r.Problems) != 1 || !strings.Contains(r.Problems[0].Message, c.words) {
			t.Errorf("want %s: %+v", c.reason, r)
		}
	}
}

func commitment(signers ...forgedSigner) []object {
	list := []object{}
	for _, s := range signers {
		list = append(list, object{"role": s.role, "public_key": publicHex(s.key)})
	}
	slices.SortStableFunc(list, func(a, b object) int { return strings.Compare(a["public_key"].(string), b["public_key"].(string)) })
	return list
}

func TestSignerRefusals(t *testing.T) {
	const malformed = "manifest/malformed_commitment"
	first, second := forgedSigner{"originator", originator}, forgedSigner{"notary", notary}
	signedBy := func(signers ...forgedSigner) forge { return forge{signers: append([]forgedSigner{}, signers...)} }
	committed := func(to any, signers ...forgedSigner) forge {
		return forge{version: "0.7", signers: signers, manifest: set(to, "signer_commitment")}
	}
	pair, backwards := commitment(first, second), commitment(first, second)
	slices.Reverse(backwards)
	// With the identity point as key and as R, and S zero, any message passes an unscreened verifier.
	weak := object{"role": "notary", "public_key": "01" + strings.Repeat("0", 62), "signature": "01" + strings.Repeat("0", 126)}
	checkForgeries(t, []forgery{
		{"two roles", signedBy(first, second, forgedSigner{"approver", notary}), ""},
		{"no signers", signedBy(), "envelope/no_signers"},
		{"only a stranger", signedBy(forgedSigner{"originator", notary}), "envelope/originator_not_signed"},
		{"originator in another role", signedBy(forgedSigner{"creator", originator}), "envelope/originator_not_signed"},
		{"same signer twice", signedBy(first, first), "envelope/duplicate_signer"},
		{"empty role", signedBy(first, forgedSigner{"", notary}), "envelope/malformed_envelope"},
		{"role changed", forge{signers: []forgedSigner{first, second}, signed: set("approver", "signers", 1, "role")}, "envelope/bad_signature"},
		{"weak key", forge{signed: func(e object) { e["signers"] = append(e["signers"].([]object), weak) }}, "envelope/bad_signature"},
		{"time changed", forge{signed: set("2020-01-01T00:00:00Z", "signed_at")}, "envelope/bad_signature"},
		{"member added to the envelope", forge{signed: set(true, "x-lab-approved")}, "envelope/bad_signature"},
		{"member added to a signer", forge{signed: set(true, "signers", 0, "x-lab-note")}, ""},
		{"upper-case key", forge{signed: set(strings.ToUpper(publicHex(originator)), "signers", 0, "public_key")}, "envelope/malformed_envelope"},
		{"commitment", committed(pair, second, first), ""},
		{"committed signer missing", committed(pair, first), "envelope/missing_signer"},
		{"signer added", committed(commitment(first), first, second), "envelope/unexpected_signer"},
		{"signer repeated", committed(commitment(first), first, first), "envelope/duplicate_signer"},
		{"signer re-roled", committed(pair, first, forgedSigner{"approver", notary}), "envelope/missing_signer envelope/unexpected_signer"},
		{"commitment binds in 0.6 too", inManifest(set(pair, "signer_commitment")), "envelope/missing_signer"},
		{"null commitment", committed(nil, first), malformed},
		{"empty commitment", committed(commitment(), first), malformed},
		{"keys out of order", committed(backwards, first, second), malformed},
		{"roles out of order", committed(commitment(first, forgedSigner{"approver", originator}), first), malformed},
		{"element repeated", committed(commitment(first, first), first), malformed},
		{"element with no role", committed(commitment(forgedSigner{"", originator}), first), malformed},
		{"element with a third member", committed([]object{{"role": "originator", "public_key": publicHex(originator), "x": 1}}, first), malformed},
	})
}

func TestManifestAndIndexRefusals(t *testing.T) {
	const badIndex = "content_index/malformed_index"
	raw := func(text string) json.RawMessage { return json.RawMessage(text) }
	rows := func(change func([]object) []object) forge {
		return inManifest(func(m object) { index := at(m, "content_index"); index["files"] = change(index["files"].([]object)) })
	}
	checkForgeries(t, []forgery{
		{"unknown members are signed", forge{manifest: set(object{"é": 1.5}, "x-lab-a"), envelope: set(1e21, "x-lab-b"), event: set(nil, "x-lab-c")}, ""},
		{"member added to the manifest", forge{packed: replacing(manifestFile, "{", `{"x-lab-approved":true,`)}, "manifest/hash_mismatch"},
		{"names match by exact case", inManifest(func(m object) { m["Originator"] = m["originator"]; delete(m, "originator") }), "manifest/malformed_manifest"},
		{"a twin in other case is only unknown", inManifest(set(someHash, "ID")), ""},
		{"upper-case id", inManifest(func(m object) { m["id"] = strings.ToUpper(m["id"].(string)) }), "manifest/malformed_manifest ..."},
		{"wrong id", inManifest(set(someHash, "id")), "manifest/id_mismatch"},
		{"envelope of another id", inEnvelope(set(someHash, "capsule_id")), "envelope/id_mismatch"},
		{"large integer", inManifest(set(raw("9007199254740993"), "x")), "manifest/integer_out_of_range"},
		{"large integer with an exponent", inEnvelope(set(raw("1e19"), "x")), "envelope/integer_out_of_range"},
		{"infinite number", inManifest(set(raw("1e999"), "x")), "manifest/number_out_of_range"},
		{"lone surrogate", inManifest(set(raw(`"\ud800"`), "x")), "manifest/unpaired_surrogate"},
		{"member twice", forge{packed: replacing(envelopeFile, "{", `{"\u0063ipher":"none",`)}, "envelope/duplicate_member"},
		{"file changed", forge{packed: replacing(payloadFile, "i", "I")}, "content_index/hash_mismatch"},
		{"file removed", forge{packed: without(payloadFile)}, "content_index/missing_entry"},
		{"file added", inZip(func(z *rawZip) { z.add("payload/new", "") }), "content_index/unlisted_entry"},
		{"wrong index hash", inManifest(set(someHash, "content_index", "index_hash")), "content_index/index_hash_mismatch"},
		{"wrong index hash in the envelope", inEnvelope(set(someHash, "content_index_hash")), "content_index/index_hash_mismatch"},
		{"index is an array", inManifest(set([]object{}, "content_index")), badIndex},
		{"no index hash", inManifest(drop("content_index", "index_hash")), badIndex},
		{"row without a path", inManifest(set("", "content_index", "files", 0, "path")), badIndex},
		{"row with a short hash", inManifest(set("ab", "content_index", "files", 0, "sha256")), badIndex},
		{"row twice", rows(func(r []object) []object { return append(r, r[0]) }), badIndex},
		{"row for the manifest", forge{files: map[string]string{manifestFile: ""}}, badIndex},
		{"rows out of order", rows(func(r []object) []object { slices.Reverse(r); return r }), ""},
	})
}

func TestChainRefusals(t *testing.T) {
	with := func(events ...object) forge { return forge{events: append([]object{}, events...)} }
	among := func(participants any, e object) forge {
		return forge{events: []object{e}, manifest: set(participants, "participants")}
	}
	cutLast := func(files map[string]string) { files[chainFile], _, _ = strings.Cut(files[chainFile], "\n") }
	analyst := []object{{"actor_id": "human:analyst"}}
	checkForgeries(t, []forgery{
		{"no events", with(), ""},
		{"no events, but hashes", forge{indexed: func(files map[string]string) { files[chainFile] = "" }}, "chain/first_event_mismatch chain/last_event_mismatch"},
		{"zeros for null", forge{events: []object{}, envelope: set(strings.Repeat("0", 64), "entry_hash")}, "envelope/malformed_envelope"},
		{"events, but a null hash", inEnvelope(set(nil, "entry_hash")), "envelope/malformed_envelope chain/last_event_mismatch"},
		{"no chain file", forge{indexed: without(chainFile)}, "chain/missing_required_file"},
		{"two first hashes", inManifest(func(m object) { m["first_event_hash"], m["id"] = someHash, forgedID("0.6", originator, someHash) }), "envelope/first_event_mismatch"},
		{"last event deleted", forge{indexed: cutLast}, "chain/last_event_mismatch"},
		{"event edited", forge{indexed: replacing(chainFile, "noted", "faked")}, "chain/event_hash_mismatch"},
		{"member added to an event", forge{indexed: replacing(chainFile, "{", `{"x":1,`)}, "chain/event_hash_mismatch"},
		{"gap in seq", with(object{}, object{"seq": 3}), "chain/bad_sequence"},
		{"seq is text", with(object{"seq": "1"}), "chain/bad_sequence"},
		{"broken link", with(object{}, object{"prev_hash": someHash}), "chain/broken_link"},
		{"first link is not zero", with(object{"prev_hash": someHash}), "chain/broken_link"},
		{"no link", with(object{}, object{"prev_hash": nil}, object{}), "chain/malformed_event"},
		{"line is no object", forge{indexed: replacing(chainFile, "\n", "\n[]\n")}, "chain/invalid_json ..."},
		{"large integer", with(object{}, object{"payload": object{"ns": int64(1 << 60)}}, object{}), "chain/integer_out_of_range"},
		{"unknown kind", with(object{"kind": "note"}), "chain/unknown_kind"},
		{"no kind", forge{event: drop("kind")}, "chain/unknown_kind"},
		{"marker outside the payload", with(object{"untrusted_payload_fields": []string{"action"}}), "chain/bad_marker_path"},
		{"marker with an empty step", with(object{"untrusted_payload_fields": []string{"payload.a..b"}}), "chain/bad_marker_path"},
		{"markers are no array", with(object{"untrusted_payload_fields": "payload.a"}), "chain/bad_marker_path"},
		{"marker leads nowhere", with(object{"untrusted_payload_fields": []string{"payload.a.B_-9"}}), ""},
		{"any actor without participants", with(object{"actor": 7}), ""},
		{"declared actor", among(analyst, object{"actor": "human:analyst"}), ""},
		{"bare participant", among([]string{"ai:triage"}, object{"actor": "ai:triage"}), ""},
		{"the host needs no declaration", among(analyst, object{}), ""},
		{"undeclared actor", among(analyst, object{"actor": "human:Analyst"}), "chain/undeclared_actor"},
		{"no actor", among(analyst, object{"actor": nil}), "chain/undeclared_actor"},
		{"participants is no array", among(object{}, object{}), "manifest/malformed_participants"},
		{"participant of no class", among([]string{"Human:analyst"}, object{}), "manifest/malformed_participants"},
		{"participant with no name", among([]object{{"actor_id": "ai:"}}, object{}), "manifest/malformed_participants"},
	})
}

func TestEncryptionRefusals(t *testing.T) {
	const blobMismatch, declaration = "encrypted_blob/encryption_mismatch", "manifest/encryption_mismatch"
	plain := &forge{}
	bundle := func(value, member string) forge {
		return forge{inner: plain, metadata: set(value, "key_bundles", 0, member)}
	}
	checkForgeries(t, []forgery{
		{"encrypted", forge{inner: plain}, ""},
		{"encrypted as 0.7", forge{version: "0.7", inner: &forge{version: "0.7"}}, ""},
		{"encrypted without events", forge{events: []object{}, inner: &forge{events: []object{}}}, ""},
		{"stray blob", named(blobFile), blobMismatch},
		{"stray blob hash", inEnvelope(set(someHash, "encrypted_blob_hash")), blobMismatch},
		{"blob hash left out", inEnvelope(drop("encrypted_blob_hash")), "envelope/malformed_envelope"},
		{"no blob", forge{inner: plain, packed: without(blobFile)}, blobMismatch},
		{"null blob hash", forge{inner: plain, envelope: set(nil, "encrypted_blob_hash")}, blobMismatch},
		{"blob changed", forge{inner: plain, packed: func(files map[string]string) { files[blobFile] += "x" }}, "encrypted_blob/hash_mismatch"},
		{"unknown cipher", forge{inner: plain, envelope: set("AES-256-GCM", "cipher")}, "envelope/unknown_cipher ..."},
		{"plain, but declared encrypted", inManifest(set(object{"cipher": "none", "metadata_path": payloadFile}, "encryption")), declaration},
		{"encrypted, but not declared", forge{inner: plain, manifest: set(nil, "encryption")}, declaration},
		{"two ciphers", forge{inner: plain, manifest: set("other", "encryption", "cipher")}, declaration},
		{"no metadata", forge{inner: plain, indexed: without(metadataFile)}, "manifest/missing_metadata"},
		{"metadata is not indexed", forge{inner: plain, manifest: set(envelopeFile, "encryption", "metadata_path")}, "manifest/missing_metadata"},
		{"metadata changed", forge{inner: plain, packed: replacing(metadataFile, "{", " {")}, "content_index/hash_mismatch"},
		{"copy of the metadata differs", forge{inner: plain, files: map[string]string{"x-evidence/decryption.json": "{}"}}, "decryption/metadata_copy_mismatch"},
		{"cipher of the metadata", forge{inner: plain, metadata: set("none", "cipher")}, "decryption/unknown_cipher"},
		{"short wrapped key", bundle("ab", "wrapped_key"), "decryption/unwrap_failed"},
		{"short nonce", forge{inner: plain, metadata: set("ab", "content_nonce")}, "decryption/malformed_metadata"},
		{"bundles of other shapes", forge{inner: plain, metadata: func(m object) {
			m["key_bundles"] = append([]object{{"x-lab-kem": 1}, {"recipient_public_key": someHash}}, m["key_bundles"].([]object)...)
		}}, ""},
		{"all-zero shared secret", bundle(strings.Repeat("0", 64), "ephemeral_public_key"), "decryption/unwrap_failed"},
		{"for someone else", bundle(someHash, "recipient_public_key"), "decryption/not_a_recipient"},
		{"other associated data", forge{inner: plain, associated: set("0.7", "version")}, "decryption/authentication_failed"},
		{"bound to another manifest", forge{inner: plain, associated: set(someHash, "manifest_hash")}, "decryption/authentication_failed"},
		{"inner file changed", forge{inner: &forge{packed: replacing(payloadFile, "i", "I")}}, "inner:content_index/hash_mismatch"},
		{"inner container", forge{inner: new(named("../x"))}, "inner:container/unsafe_path"},
		{"inner signature", forge{inner: &forge{signed: set("later", "signed_at")}}, "inner:envelope/bad_signature"},
		{"inner has another id", forge{inner: &forge{version: "0.7"}}, "inner:decryption/layer_mismatch"},
		{"inner has another last event", forge{inner: &forge{events: []object{{}}}}, "inner:decryption/layer_mismatch"},
		{"inner is encrypted", forge{inner: &forge{inner: plain}}, "inner:decryption/nested_encryption"},
	})
}

func TestPredecessorRefusals(t *testing.T) {
	const malformed = "manifest/malformed_predecessors"
	parent := func(change func(object)) object {
		return edit(change, object{
			"capsule_id": forgedID("0.6", notary, someHash), "format_version": "0.6", "originator_public_key": publicHex(notary),
			"first_event_hash": someHash, "entry_hash": someHash, "manifest_hash": someHash,
		})
	}
	after := func(parents ...object) forge {
		return forge{version: "0.7", manifest: set(append([]object{}, parents...), "predecessors")}
	}
	layers := func(outer, inner forge) forge { outer.inner = &inner; return outer }
	resealed := parent(set(hexDigest(), "manifest_hash"))
	checkForgeries(t, []forgery{
		{"two seals of one id", after(parent(set(1, "x-lab-note")), resealed), ""},
		{"unknown version", after(parent(set("0.9", "format_version"))), ""},
		{"meaningless in 0.6", inManifest(set(7, "predecessors")), ""},
		{"empty", after(), malformed},
		{"member missing", after(parent(drop("entry_hash"))), malformed},
		{"unknown member", after(parent(set(1, "note"))), malformed},
		{"one null hash", after(parent(set(nil, "entry_hash"))), malformed},
		{"same seal twice", after(parent(nil), parent(nil)), malformed},
		{"id does not follow", after(parent(set("0.7", "format_version"))), malformed},
		{"on one layer only", layers(forge{version: "0.7"}, after(resealed)), ""},
		{"layers differ", layers(after(parent(nil)), after(resealed)), "inner:decryption/layer_mismatch"},
	})
	r := verify(t, forge{version: "0.7", events: []object{}, manifest: after(resealed).manifest}.build(), asRecipient)
	if got := fmt.Sprint(r.Qualifiers); got != "[signer_set_unbound actor_set_unbound empty_chain_not_walked lineage_declared_unverified]" {
		t.Errorf("qualifiers: %s", got)
	}
}
