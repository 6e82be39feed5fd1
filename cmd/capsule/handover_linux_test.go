package main

import (
	"crypto/sha256"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// newHandOvers makes one.capsule, and hands it over twice, to two.capsule and three.capsule.
func newHandOvers(t *testing.T, programs ...string) *shell {
	sh := newShell(t, programs...)
	sh.ok(`capsule event log --actor human:ana --action isolated --payload '{"summary":"my own note"}' --time 2026-03-01T08:00:00Z
		capsule event log --actor ai:triage --action copied --payload '{"summary":"three logins"}' --time 2026-03-01T09:00:00Z
		capsule seal ev -o one.capsule --events log --label '<script>Field' --cosigner approver=notary.key
		capsule rewrap one.capsule -o two.capsule -k stranger.key -r lab.key.pub
		capsule rewrap two.capsule -o three.capsule -k notary.key -i lab.key -r lab.key.pub`)
	return sh
}

// inOrder requires got to hold each of the texts, one after the other.
func inOrder(t *testing.T, got string, texts ...string) {
	t.Helper()
	rest := got
	for _, text := range texts {
		var found bool
		_, rest, found = strings.Cut(rest, text)
		if !found {
			t.Fatalf("no %q at its place in:\n%s", text, got)
		}
	}
}

func TestChainOfAllHolders(t *testing.T) {
	sh := newHandOvers(t)
	inOrder(t, sh.ok("capsule chain --all three.capsule --predecessor two.capsule", "not countersigned", "--predecessor FILE"),
		"Holder 1 of 3: only its successor's claim (declared, not verified)", "originator", "approver", "isolated", "copied",
		"Holder 2 of 3: verified", "two.capsule", "custody_received", "Holder 3 of 3: this capsule", "custody_received")
	inOrder(t, sh.ok("capsule chain --all three.capsule --predecessor one.capsule --predecessor two.capsule --json --limit 1"),
		`"hop":2,"status":"verified"`, `"events":4`, `"action":"isolated"`, `"hop":1,"status":"verified"`, `"hop":0,"status":"current"`)
	sh.prints("capsule chain --all one.capsule", "Holder 1 of 1: this capsule", "isolated")
	sh.ok("capsule chain three.capsule", "--all also shows")
	sh.run(exitRejected, "capsule seal ev; capsule chain --all three.capsule --predecessor ev.capsule", "matches no predecessor")
	sh.harmless(exitError, "capsule chain --all --log log", "needs a capsule")
	sh.harmless(exitError, "capsule chain three.capsule --predecessor two.capsule", "goes with --all")
}

func TestPageOfAllHolders(t *testing.T) {
	sh := newHandOvers(t)
	page := func(arguments string) string {
		return sh.ok("capsule verify three.capsule -q --signer notary.key.pub --force --report page.html " + arguments + "; cat page.html")
	}
	partly := page("--level l3 --predecessor two.capsule")
	inOrder(t, partly, "verdict caution", "only its own claim", "declared, not verified", "not countersigned", "Chain of custody",
		`"holder claimed"`, "&lt;script&gt;Field", "all in the present capsule", "As approver", "my own note</bdi></div>", "three logins", "the words of an AI system",
		`"holder verified"`, "two.capsule", `"holder current"`)
	if strings.Contains(partly, "<script") || strings.Contains(partly, "x-evidence/predecessors") {
		t.Error("the page holds a script, or lists the kept records as files")
	}
	inOrder(t, page("--level l3 --predecessor two.capsule --predecessor one.capsule"), "verdict good", `"holder verified"`, `"holder verified"`)
	inOrder(t, page(""), "verdict caution", "2 holders or more", `"holder claimed"`, "which were not opened")
}

// A successor signs whatever it keeps, so it stays valid however it alters the records.
func TestAlteredRecordsOfAnEarlierHolder(t *testing.T) {
	sh := newHandOvers(t, "unzip", "zip")
	sh.ok(`capsule rewrap one.capsule -o plain.capsule; unzip -q plain.capsule -d forged
		sed -i s/isolated/invented/ forged/x-evidence/predecessors/*/chain/events.jsonl`)
	honest, _, err := manifest.Parse([]byte(sh.read("forged/manifest.json")))
	testenv.Do(err)
	envelope := testenv.Must(seal.Open(t.Context(), []byte(sh.read("forged/provenance/envelope.json"))))
	m := manifest.Manifest{Version: honest.Version, Originator: honest.Originator, FirstEvent: honest.FirstEvent}
	for _, row := range honest.Index {
		data := testenv.Must(fs.ReadFile(os.DirFS(sh.dir+"/forged"), row.Path))
		m.Index = append(m.Index, manifest.Row{Path: row.Path, SHA256: sha256.Sum256(data)})
	}
	m.Succeed(honest.Predecessors()...)
	doc, hash, err := m.Marshal()
	sh.write("forged/manifest.json", testenv.Must(doc, err))
	claims := envelope.Claims
	claims.ManifestHash, claims.IndexHash = hash, m.IndexHash
	key, _ := keyOf("lab")
	sh.write("forged/provenance/envelope.json", testenv.Must(seal.Sign(claims, seal.Signer{Role: seal.Originator, Key: key})))
	sh.ok("cd forged; zip -q0r ../forged.capsule .")

	listed := sh.run(exitRejected, "capsule chain --all forged.capsule", "not those that were signed").stdout
	page := sh.ok("capsule verify forged.capsule -q --signer lab.key.pub --predecessor one.capsule --report page.html; cat page.html")
	inOrder(t, listed, "Holder 1 of 2", "BAD RECORDS", "Holder 2 of 2")
	inOrder(t, page, "verdict caution", "not the ones that this holder signed", "Warning.")
	if regexp.MustCompile(`invented|copied`).MatchString(listed + page) {
		t.Error("the altered events are shown")
	}
}

func TestPageNamesTheDamagedFile(t *testing.T) {
	newShell(t).prints(`capsule seal ev; LC_ALL=C sed -i s/Accepted/Rejected/ ev.capsule
		capsule verify ev.capsule --report page.html || cat page.html`, "This concerns &#34;payload/ev/auth.log&#34;.")
}

func TestPageOfASet(t *testing.T) {
	sh := newShell(t)
	sh.ok(`head -c 20M /dev/zero >ev/disk; capsule seal ev --volume-size 16M -o volumes -r self
		mkdir hosts; capsule seal ev/auth.log -o 'hosts/<b>web.capsule'; capsule seal ev/auth.log -o hosts/db.capsule; capsule bind hosts`)
	page := func(arguments string) string {
		return sh.ok("rm -f page.html; capsule verify -q --signer lab.key.pub --report page.html " + arguments + " >/dev/null || :; cat page.html")
	}
	inOrder(t, page("volumes --level l3"), "verdict good", "of 2 capsules and an index", sh.ok("sha256sum <volumes/index.capsule")[:64],
		"Every capsule that the index lists is there", "The capsules in the set", "0002.capsule", "payload/ev/disk", "program.md", "the records of the volumes")
	inOrder(t, page("hosts"), "verdict good", "make a report on that member", "&lt;b&gt;web.capsule", "db.capsule/payload/auth.log")
	inOrder(t, page("volumes/0002.capsule"), "verdict caution", "only one part (volume 2)", "That the set is complete")
	sh.ok("capsule rewrap volumes -o taken -r self")
	handedOver := page("taken --level l3")
	inOrder(t, handedOver, "verdict caution", "The earlier set is needed", `"holder claimed"`)
	if strings.Contains(handedOver, "all in the present capsule") || strings.Contains(handedOver, "Warning.") {
		t.Error("the page speaks of files that were not compared")
	}
	inOrder(t, page("taken --level l3 --predecessor volumes"), "verdict good", `"holder verified"`)
	sh.ok("rm volumes/0002.capsule")
	inOrder(t, page("volumes"), "This set did not pass", "belongs to the set is missing", "0002.capsule")
	sh.ok("rm volumes/index.capsule")
	if got := page("volumes"); !strings.Contains(got, "This set did not pass") || strings.Contains(got, "Fingerprint of its index") {
		t.Errorf("without an index: %s", got)
	}
}
