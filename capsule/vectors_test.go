package capsule_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/chain"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

func TestUpstreamCapsules(t *testing.T) {
	ran := 0
	for _, set := range []string{"capsule-0.6/tamper-detection/", "capsule-0.6/malformed-layout/"} {
		for _, v := range testenv.Vectors[struct {
			Vectors []struct {
				Name     string
				File     string `json:"capsule_file"`
				Expected struct {
					OK             bool
					Failing        []capsule.Area
					Reason, Detail string
					Includes       string `json:"error_includes"`
				}
			}
		}](t, set+"vectors.json").Vectors {
			ran++
			r, want := verify(t, testenv.ReadShared(t, "vectors/"+set+v.File), capsule.Options{}), v.Expected
			var areas []capsule.Area
			for _, p := range r.Problems {
				// The vectors leave it open whether a missing chain file is also a chain problem.
				if v.Name != "missing-chain" || p.Area != capsule.AreaChain {
					areas = append(areas, p.Area)
				}
			}
			slices.Sort(areas)
			switch {
			case want.OK != (r.Verdict == capsule.Valid),
				want.Failing != nil && !slices.Equal(slices.Compact(areas), want.Failing),
				want.Reason != "" && (len(r.Problems) != 1 || r.Problems[0].Code != want.Reason || r.Problems[0].Path != want.Detail),
				!strings.Contains(fmt.Sprint(r.Problems), want.Includes):
				t.Errorf("%s: got %v, want %+v", v.Name, r.Problems, want)
			}
		}
	}
	if ran != 15 {
		t.Errorf("ran %d vectors", ran)
	}
}

func TestUpstreamEncryptedCapsuleAtL3(t *testing.T) {
	const dir = "capsule-0.6/tamper-detection/output/"
	keys := testenv.Vectors[map[string]struct{ PrivateKey testenv.Hex }](t, dir+"keys.json")
	opts := capsule.Options{Identities: []*crypt.Identity{testenv.Must(crypt.NewIdentity(keys["recipient"].PrivateKey))}}
	if r := verify(t, testenv.ReadShared(t, "vectors/"+dir+"clean-encrypted.capsule"), opts); r.Verdict != capsule.Valid || !r.Decrypted || r.BoundManifest || r.Events == 0 {
		t.Errorf("%+v", r)
	}
}

func TestPlainBasicAndItsSigningInput(t *testing.T) {
	basic := testenv.Vectors[struct {
		Capsule  []byte `json:"capsule_bytes_b64"`
		Expected object
	}](t, "capsule-0.6/plain-basic.json")
	type pinned struct {
		Bytes   testenv.Hex `json:"canonical_bytes_hex"`
		Payload testenv.Hex `json:"canonical_payload_hex"`
		Signers []struct {
			Domain testenv.Hex `json:"domain_hex"`
			Input  string      `json:"signing_input_sha256"`
		}
	}
	pins := testenv.Vectors[struct {
		Events             []pinned
		Manifest, Envelope pinned
		Index              pinned `json:"content_index"`
	}](t, "capsule-0.6/signing-input.json")
	same := func(what string, got, want any) {
		t.Helper()
		if fmt.Sprintf("%s", got) != fmt.Sprintf("%s", want) {
			t.Errorf("%s: got %s, want %s", what, got, want)
		}
	}

	r := open(basic.Capsule)
	var hashes []chain.Hash
	testenv.Do(r.Events(t.Context(), func(e chain.Record) error {
		same("event", testenv.Must(ijson.Parse(nil, e.JSON)).Without("hash"), pins.Events[e.Seq-1].Bytes)
		hashes = append(hashes, e.Hash)
		return nil
	}))
	manifestData, envelopeData := []byte(readFile(r, manifestFile)), []byte(readFile(r, envelopeFile))
	m, manifestHash, err := manifest.Parse(manifestData)
	testenv.Do(err)
	envelope := testenv.Must(ijson.Parse(nil, envelopeData))
	for name, got := range map[string]any{
		"capsule_id": manifest.NewID(m.Version, m.Originator, m.FirstEvent), "manifest_hash": manifestHash, "content_index_hash": m.Index.Hash(),
		"first_event_hash": hashes[0], "entry_hash": hashes[len(hashes)-1], "event_hashes": hashes,
		"envelope_signature_hex": slices.Collect(envelope.Get("signers").Elements())[0].Get("signature").Text(),
	} {
		same(name, got, basic.Expected[name])
	}
	same("manifest", testenv.Must(ijson.Parse(nil, manifestData)), pins.Manifest.Bytes)
	same("index", m.Index.Hash(), hexDigest(pins.Index.Bytes))
	same("envelope", envelope.Without("signers"), pins.Envelope.Payload)
	same("signing input", hexDigest(pins.Envelope.Signers[0].Domain, envelope.Without("signers")), pins.Envelope.Signers[0].Input)
}

// The wrapped keys of the same example are checked in package crypt.
func TestWorkedExample(t *testing.T) {
	example := string(testenv.ReadShared(t, "formats/capsule.md"))
	find := func(pattern string) []string { return regexp.MustCompile(pattern).FindStringSubmatch(example)[1:] }
	ids := append(find(`"id": "(\w+)"`), find("capsule id \\| as above \\| `(\\w+)`")...)
	hashes := find("plain `manifest_hash` \\| `(\\w+)` \\| `(\\w+)`")
	participant := find(`"actor_id": "(.*?)", "role": "(.*?)", "label": "(.*?)"`)
	event := testenv.Must(chain.Record{JSON: []byte(find(`(?m)^(\{"seq":1,.*)$`)[0])}.Event())
	event.ID, event.Untrusted = "", nil // these must come out as defaults

	for i, version := range []manifest.Version{manifest.V06, manifest.V07} {
		for _, to := range [][]crypt.Recipient{nil, recipients} {
			r := open(mustSeal(capsule.Contents{
				Program: []byte("# Demo\n"), Events: []chain.Event{event},
				Participants: []manifest.Participant{{Actor: participant[0], Role: participant[1], Label: participant[2]}},
			}, capsule.SealOptions{
				Signer: ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, 32)), Label: "Demo", Version: version, Recipients: to, OwnEventsOnly: true, Time: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC),
			}))
			if hash := hexDigest([]byte(readFile(r, manifestFile))); r.Report.ID.String() != ids[i] || hash != hashes[i] {
				t.Errorf("%s: id %s, manifest hash %s", version, r.Report.ID, hash)
			}
		}
	}
}

func oracleAccepts(t *testing.T, path string) {
	t.Helper()
	if got := testenv.Run(t, "node", testenv.Shared(t, "tools/oracle.mjs"), "check", path, hex.EncodeToString(recipientSecret)); got != "valid\n" {
		t.Errorf("the oracle says %s", got)
	}
}

// eachForm runs test on each version, plain and with each form of associated data.
func eachForm(t *testing.T, test func(*testing.T, capsule.SealOptions)) {
	for _, version := range []manifest.Version{manifest.V06, manifest.V07} {
		for name, opts := range map[string]capsule.SealOptions{
			"plain": {}, "encrypted": {Recipients: recipients}, "bound": {Recipients: recipients, BindManifest: true},
		} {
			opts.Version = version
			t.Run(string(version)+" "+name, func(t *testing.T) { test(t, opts) })
		}
	}
}

func TestOthersReadOurs(t *testing.T) {
	eachForm(t, func(t *testing.T, opts capsule.SealOptions) {
		opts.Cosigners = []seal.Signer{{Role: "notary", Key: notary}}
		if opts.Recipients != nil {
			opts.Recipients = append([]crypt.Recipient{testenv.Must(crypt.IdentityOf(notary)).Recipient()}, opts.Recipients...)
		}
		contents := collect(evidence.Bytes("é/😀\uffff.log", prose(99)), evidence.Reader("stream", strings.NewReader(string(noise(2<<20)))))
		contents.Agents, contents.Skills = []byte("# Agents\n"), map[string]capsule.Skill{"triage": {"SKILL.md": nil, "skill.json": []byte("{}")}}
		contents.Events = []chain.Event{{Actor: "ai:triage", Action: "read", Payload: []byte(`{"z":1e2,"a":"<\u00e9>"}`)}}
		path := save(t, mustSeal(contents, opts))
		oracleAccepts(t, path)
		if got := testenv.Run(t, "unzip", "-t", path); !strings.Contains(got, "No errors detected") {
			t.Error(got)
		}
	})
}

func TestWeReadTheOracles(t *testing.T) {
	const script = `
		const [oracle, out, version, recipient, bound] = process.argv.slice(2);
		const { make, zip, keyPair } = await import(oracle);
		(await import("node:fs")).writeFileSync(out, zip(make({
			version, bound: bound === "true", recipients: recipient ? [keyPair("x25519").pub, recipient] : [],
			files: { "payload/😀": "astral", "payload/\uffff": "late in the plane", "payload/a\\b%20": "as it is" },
			events: [{ payload: { n: 1e21, "é": [0.1] }, "x-lab-note": "kept" }, {}],
			signers: [{ role: "originator", key: keyPair("ed25519") }, { role: "notary", key: keyPair("ed25519") }],
		})));`
	eachForm(t, func(t *testing.T, opts capsule.SealOptions) {
		dir, recipient := t.TempDir(), ""
		if opts.Recipients != nil {
			recipient = opts.Recipients[0].String()
		}
		testenv.WriteFiles(dir, map[string]string{"make.mjs": script})
		path := filepath.Join(dir, "oracle.capsule")
		testenv.Run(t, "node", filepath.Join(dir, "make.mjs"), testenv.Shared(t, "tools/oracle.mjs"), path, string(opts.Version), recipient, fmt.Sprint(opts.BindManifest))
		result := testenv.Must(extract(testenv.Must(os.ReadFile(path)), filepath.Join(dir, "out")))
		if r := result.Report; r.Version != opts.Version || r.BoundManifest != opts.BindManifest || r.Events != 2 || len(r.Signatures()) != 2 || r.Payload.Files != 3 {
			t.Errorf("%+v", r)
		}
		if got := testenv.Must(os.ReadFile(filepath.Join(dir, "out", "payload", `a\b%20`))); string(got) != "as it is" {
			t.Errorf("without an inventory, a file came back as %q", got)
		}
	})
}
