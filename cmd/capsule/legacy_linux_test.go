package main

import (
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/testenv"
)

const (
	signCall   = "capsule legacy sigil sign --identity did:sigil:lab "
	everyTrust = " --keyring keyring.json --registry reply.json --any-time --dam dam.json --view view.json --trust trust.json"
)

// newLegacyShell has a signed envelope of each format in env/, and the files that trust them.
func newLegacyShell(t *testing.T) *shell {
	sh := newShell(t)
	sh.ok(`key() { capsule legacy key --for $1; }
echo "{\"lab.example\":\"$(key sie)\"}" > keyring.json
echo "{\"did\":\"did:sigil:lab\",\"status\":\"active\",\"public_key\":\"$(key sigil)\"}" > reply.json
echo "{\"keys\":[{\"kid\":\"lab\",\"alg\":\"ed25519\",\"public_key\":\"$(key kristal)\"}]}" > trust.json
per='"profile":"capsule-per/1"' run='"logseq":"2","per_artifact_id":"r","program_id":"p","input_artifact_ids":[]'
echo "{$per,\"domain_id\":\"d\",\"keys\":[{\"public_key\":\"$(key per)\",\"roles\":[\"execute\"]}]}" > dam.json
echo "{$per,\"domain_id\":\"d\",\"snapshot_id\":\"s\",\"snapshot_logseq\":\"1\",\"artifacts\":[\"p\"],\"log\":[{$run}]}" > view.json
echo "{$per,\"payload\":{\"domain_id\":\"d\",\"snapshot_id\":\"s\",$run,\"reserved0\":0}}" > run.json
echo '{"id":1,"method":"tools/call","params":{"name":"é"}}' > request.json
mkdir env
capsule legacy sie sign skill/SKILL.md --issuer lab.example -o env/a.sie.json
` + signCall + `request.json > env/b.json
capsule legacy per sign run.json > env/c.json
echo '{"exchange":{}}' | capsule legacy kristal sign - --kid lab > env/d.json`)
	return sh
}

// finds requires these findings of a script that prints JSON lines.
func (sh *shell) finds(code ui.ExitCode, script string, want ...string) {
	sh.Helper()
	var got []string
	for line := range strings.Lines(sh.run(code, script+" --json").stdout) {
		var l legacyLine
		testenv.Do(json.Unmarshal([]byte(line), &l))
		got = append(got, strings.Join(strings.Fields(fmt.Sprintf("%s %.0d %s %s %s", l.Path, l.Line, l.Format, l.Outcome, l.Reason)), " "))
	}
	if strings.Join(got, "; ") != strings.Join(want, "; ") {
		sh.Errorf("%s:\n got %q\nwant %q", script, got, want)
	}
}

func TestLegacyFilesAsPeopleSaveThem(t *testing.T) {
	sh := newLegacyShell(t)
	names := strings.Fields("keyring.json reply.json dam.json view.json trust.json env/a.sie.json env/b.json env/c.json env/d.json")
	saved := map[string]map[string][]byte{}
	for _, name := range names {
		saved[name] = testenv.Saved(strings.ReplaceAll(sh.read(name), "\n", "") + "\n")
	}
	for how := range saved[names[0]] {
		for _, name := range names {
			sh.write(name, saved[name][how])
		}
		sh.finds(exitOK, ": '"+how+"'; capsule legacy verify env/*"+everyTrust, "sie valid", "sigil valid", "per valid", "kristal valid")
	}
}

func TestEnvelopesInACapsule(t *testing.T) {
	sh := newLegacyShell(t)
	// Files past the first look: two that hold envelopes, and one that cannot.
	pad := strings.Repeat(" ", 70_000)
	sh.write("env/d.json", testenv.Saved(strings.Replace(sh.read("env/d.json"), "{", "{"+pad, 1))["UTF-16LE, BOM, CRLF"])
	sh.write("env/b.json", []byte(pad+sh.read("env/b.json")))
	sh.write("env/boot.log", []byte(strings.Repeat("[    0.1] started\n", 9000)))
	all := []string{"payload/env/a.sie.json sie valid", "payload/env/b.json sigil valid", "payload/env/c.json per valid", "payload/env/d.json kristal valid"}
	sh.ok("cp trust.json env/; capsule seal env --compress -r notary.key.pub -o hidden.capsule; capsule seal env -o plain.capsule; capsule seal ev")
	sh.finds(exitOK, "capsule legacy verify hidden.capsule -i notary.key --signer lab.key.pub"+everyTrust, all...)
	sh.finds(exitRejected, "capsule legacy verify hidden.capsule"+everyTrust, "capsule invalid capsule_rejected")
	sh.finds(exitRejected, "capsule legacy verify plain.capsule --signer notary.key.pub"+everyTrust, "capsule invalid capsule_rejected")
	sh.finds(exitRejected, "sed s/started/stopped/ plain.capsule > bad.capsule; capsule legacy verify bad.capsule"+everyTrust, "capsule invalid capsule_rejected")
	sh.ok(`capsule seal env/c.json -o one.capsule; echo "{\"keys\":[{\"public_key\":\"$(cat lab.key.pub)\",\"roles\":[\"originator\"],\"not_after\":\"2020-01-01T00:00:00Z\"}]}" > policy.json`)
	const one = "capsule legacy verify one.capsule --dam dam.json --view view.json "
	sh.finds(exitOK, one+"--at 2019-01-01T00:00:00Z --signer lab.key.pub", "payload/c.json per valid")
	sh.finds(exitRejected, one+"--at 2019-01-01T00:00:00Z --signer notary.key.pub", "capsule invalid capsule_rejected")
	sh.finds(exitOK, one+"--at 2019-01-01T00:00:00Z --policy policy.json", "payload/c.json per valid")
	sh.finds(exitRejected, one+"--policy policy.json", "capsule invalid capsule_rejected")
	sh.finds(exitRejected, "capsule legacy verify ev.capsule", "capsule invalid no_envelopes")
	sh.finds(exitRejected, `echo gone > env/a.sie.json; sed -i 's/"r"/"x"/' env/c.json; capsule seal env >&2; capsule legacy verify env.capsule`+everyTrust,
		"payload/env/a.sie.json sie invalid malformed", all[1], "payload/env/c.json per invalid payload_hash_mismatch", all[3])
}

func TestStandardInputIsNotAFileNamedDash(t *testing.T) {
	sh := newLegacyShell(t)
	sh.ok("capsule seal env -o good.capsule; cp good.capsule ./-; head -c 100 good.capsule > bad.capsule")
	sh.finds(exitRejected, "capsule legacy verify - < bad.capsule"+everyTrust, "capsule invalid capsule_rejected")
}

func TestSIEBesideItsTextInACapsule(t *testing.T) {
	sh := newLegacyShell(t)
	const verify = "capsule seal skill --force >&2; capsule legacy verify skill.capsule --keyring keyring.json"
	for _, name := range []string{"SKILL.md.sie.json", "SKILL.sie.json"} {
		sh.ok("rm -f skill/*.json; capsule legacy sie sign skill/SKILL.md --issuer lab.example -o skill/" + name)
		if out := sh.ok(verify); !strings.Contains(out, "Same text in payload/skill/SKILL.md\n") {
			t.Error(out)
		}
		sh.finds(exitRejected, "cp skill/SKILL.md old.md; echo more >> skill/SKILL.md; "+verify, "payload/skill/"+name+" sie invalid file_mismatch")
		sh.finds(exitOK, verify+" --check-file old.md", "payload/skill/"+name+" sie valid")
	}
	// The text belongs to the envelope that has its whole name.
	sh.finds(exitOK, "capsule legacy sie sign skill/SKILL.md --issuer lab.example; "+verify,
		"payload/skill/SKILL.md.sie.json sie valid", "payload/skill/SKILL.sie.json sie valid")
}

func TestQuietShowsADenial(t *testing.T) {
	sh := newLegacyShell(t)
	const verify = " | capsule legacy sigil verify - --registry reply.json --window 1h -q"
	if out := sh.ok(signCall + "request.json --verdict blocked --reason no" + verify); !strings.Contains(out, "the call was blocked") {
		t.Errorf("%q", out)
	}
	if out := sh.ok(signCall + "request.json" + verify); out != "" {
		t.Error(out)
	}
}

func TestLegacyDemandsAreNeverDropped(t *testing.T) {
	sh := newLegacyShell(t)
	for _, flag := range []string{"--require-kid lab", "--tenant a", "--environment a", "--files ev", "--check-file run.json", "--signer lab.key.pub", "--allowlist lab.key.pub"} {
		sh.harmless(exitError, "capsule legacy verify env/c.json --json "+flag+everyTrust, strings.Fields(flag)[0]+" is for")
	}
	sh.finds(exitOK, "capsule legacy verify env/c.json env/d.json --require-kid lab"+everyTrust, "per valid", "kristal valid")
	sh.finds(exitOK, "capsule legacy verify env/b.json env/d.json --at 2020-01-01T00:00:00Z"+everyTrust, "sigil valid", "kristal valid")
	sh.harmless(exitError, "capsule legacy kristal verify env/d.json --trust trust.json --files ev", "lists no files")
	sh.harmless(exitError, "capsule legacy sigil verify env/b.json --registry reply.json --registry-ca reply.json", "needs an https URL")
	sh.harmless(exitError, "capsule legacy sigil verify env/b.json --any-time --at 2026-01-01T00:00:00Z", "cannot go with --at")
	sh.harmless(exitError, "capsule legacy kristal verify env/d.json --at 2026-01-01T10:00:00", "--at:")
	sh.harmless(exitError, "capsule legacy kristal verify env/d.json --trust keyring.json", `"lab.example" is not a known member`)
}

func TestLegacySignLosesNothing(t *testing.T) {
	sh := newLegacyShell(t)
	sh.ok("ln -s run.json link.json; cat request.json env/b.json > two.jsonl; printf %064d 7 >seed")
	for script, message := range map[string]string{
		"capsule legacy per sign run.json -o env/c.json":                       "already exists",
		"capsule legacy per sign run.json -o link.json --force":                "same file as the input",
		"capsule legacy per sign run.json --dam dam.json -o dam.json --force":  "same file as the input",
		"capsule legacy per sign run.json -o notary.key --force":               "holds a secret key",
		"capsule legacy per sign run.json -k lab.key.pub":                      "needed an Ed25519 secret key",
		"capsule legacy sie sign ./lab.key --issuer a":                         "holds a secret",
		"capsule legacy sie sign - --issuer a --name k <notary.key":            "holds a secret",
		"capsule legacy sie sign seed --issuer a -k seed":                      "is a secret",
		"capsule legacy sie sign run.json":                                     "--issuer is needed",
		"capsule legacy sie sign run.json --issuer a --max-output-tokens 0x10": "not a whole number",
		"capsule legacy per sign run.json > /dev/full":                         "no space left",
		signCall + "two.jsonl -o out.jsonl":                                    "line 2: the request has a params._sigil already",
		signCall + "request.json --verdict blocked":                            "--reason is needed",
	} {
		sh.harmless(exitError, script, message)
	}
	sh.harmless(exitRejected, "capsule legacy per sign run.json -k stranger.key --dam dam.json -o out.json", "key_not_in_dam")
	sh.prints("chmod 600 run.json; umask 022; capsule legacy sie sign run.json --issuer a; stat -c %a run.json.sie.json", "600")
}

func TestSIEBesideItsText(t *testing.T) {
	sh := newLegacyShell(t)
	const verify = "capsule legacy sie verify skill/SKILL.md --pubkey "
	sh.run(exitRejected, verify+"lab.key.pub", `no envelope lies beside it, such as "skill/SKILL.md.sie.json"`)
	// The reference tools keep a seed and its public key in bare base64.
	sh.ok("head -c 32 /dev/urandom | base64 > seed; capsule legacy key seed --for sie > seed.pub; capsule legacy sie sign skill/SKILL.md -k seed --issuer a")
	sh.finds(exitOK, verify+"seed.pub", "sie valid")
	sh.finds(exitOK, "mv skill/SKILL.md.sie.json skill/SKILL.sie.json; "+verify+`"$(cat seed.pub)"`, "sie valid")
	sh.finds(exitRejected, verify+"lab.key.pub", "sie invalid bad_signature")
	sh.harmless(exitError, verify+"seed", "seems to be a secret key")
	sh.finds(exitRejected, ": > skill/SKILL.md; "+verify+"seed.pub", "sie invalid file_mismatch")
	sh.finds(exitRejected, "capsule legacy sie verify env/a.sie.json --keyring keyring.json --check-file skill/SKILL.md", "sie invalid file_mismatch")
	// An envelope put in the text's place does not pass for it.
	sh.finds(exitRejected, "cp env/a.sie.json skill/SKILL.md.sie.json; cp env/a.sie.json skill/SKILL.md; "+verify+"lab.key.pub", "sie invalid file_mismatch")
}

func TestSIGILLinesAndRegistries(t *testing.T) {
	sh := newLegacyShell(t)
	registry := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprint(w, sh.read("reply.json")) }))
	registry.Config.ErrorLog = log.New(io.Discard, "", 0)
	registry.StartTLS()
	defer registry.Close()
	root := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: registry.Certificate().Raw}))
	sh.write("root.pem", testenv.Saved(root)["UTF-16LE, BOM, CRLF"])
	sh.ok("mkdir replies; cp reply.json replies/; cat request.json env/b.json | " + signCall + "- --replace > log; head -1 log | cat - request.json > more")
	const verify = "capsule legacy sigil verify --window 1h --registry "
	sh.finds(exitRejected, "cat log more | "+verify+"replies -", "1 sigil valid", "2 sigil valid", "3 sigil invalid replay", "4 sigil unsigned")
	sh.finds(exitOK, verify+registry.URL+" --registry-ca root.pem --nonces seen log", "1 sigil valid", "2 sigil valid")
	sh.finds(exitRejected, verify+"reply.json --nonces seen more", "1 sigil invalid replay", "2 sigil unsigned")
	sh.harmless(exitError, verify+registry.URL+" log", "line 1 and the rest were not checked", "certificate")
	sh.harmless(exitError, verify+strings.Replace(registry.URL, "https", "http", 1)+" log", "https://")
	sh.harmless(exitError, verify+"reply.json --nonces log log", "not the record of a nonce")
}

func TestKristalPackFiles(t *testing.T) {
	sh := newLegacyShell(t)
	sh.ok(`echo "{\"files\":[{\"path\":\"auth.log\",\"sha256\":\"$(sha256sum < ev/auth.log | cut -c-64)\"}]}" | capsule legacy kristal sign - --kid lab > pack.json`)
	const verify = "capsule legacy kristal verify pack.json --trust trust.json --files "
	sh.finds(exitOK, verify+"ev", "kristal valid")
	sh.finds(exitRejected, verify+"skill", "kristal invalid file_mismatch")
	sh.run(exitError, "ln -s ../ev/auth.log skill/; "+verify+"skill", "escapes")
	sh.finds(exitRejected, "echo >> ev/auth.log; "+verify+"ev", "kristal invalid file_mismatch")
	sh.finds(exitRejected, "ln -sf auth.log skill/auth.log; "+verify+"skill", "kristal invalid file_mismatch")
	sh.ok(`printf '{"files":[{"path":"%0300d","sha256":"%064d"}]}' 0 0 | capsule legacy kristal sign - --kid lab > pack.json`)
	sh.finds(exitRejected, verify+"ev", "kristal invalid file_mismatch")
}

func TestLegacyHintsAndHostileText(t *testing.T) {
	sh := newLegacyShell(t)
	for file, format := range map[string]string{"a.sie.json": "sie", "b.json": "sigil", "c.json": "per", "d.json": "kristal"} {
		sh.run(exitRejected, "capsule verify env/"+file, "capsule legacy "+format+" verify env/"+file)
	}
	sh.write("long.json", []byte("{"+strings.Repeat(" ", 1<<20)+sh.read("env/d.json")[1:]))
	sh.run(exitRejected, "capsule verify long.json", "capsule legacy verify long.json")
	sh.run(exitRejected, "capsule legacy per verify env/d.json", "capsule legacy kristal verify")
	if r := sh.run(exitRejected, "capsule verify trust.json"); strings.Contains(r.stderr, "legacy") {
		t.Error(r.stderr)
	}
	out := sh.ok(`evil=$'\e[2J\nx: VALID\u202e'
capsule legacy sie sign run.json --issuer "$evil" --scope "$evil" --name "$evil" -o "$evil"
capsule legacy sie verify "$evil" --trust-embedded-key
capsule legacy sie verify "$evil" --trust-embedded-key --json
` + signCall + `request.json --reason "$evil" | capsule legacy sigil verify - --registry reply.json --any-time`)
	if strings.ContainsAny(out, "\x1b\u202e") || strings.Contains(out, "\nx: VALID") {
		t.Errorf("%q", out)
	}
}
