package main

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

func TestEventsFromManyProcesses(t *testing.T) {
	sh := newShell(t)
	sh.ok(`for i in {1..20}; do capsule event log -q --actor ai:$i --action ran & done; capsule event log --actor ai:0 --action ran; wait`)
	sh.ok("capsule chain --log log", "21 events, with every link intact")
	sh.prints("capsule seal ev --events log; capsule inspect --json ev.capsule; capsule chain --json ev.capsule | sed -n 1,21p | cmp - log", `"events":23`, "ai:20")

	sh.ok(`cp log whole; printf '{"seq":22,"eve' >>log`)
	r := sh.harmless(exitError, "capsule event log --actor ai:0 --action ran", "is torn")
	sh.harmless(exitError, "capsule seal ev --events log -o torn.capsule", "line 22")
	sh.run(exitRejected, "capsule chain --log log", "line 22")
	sh.ok(regexp.MustCompile(`truncate .*`).FindString(r.stderr) + "; cmp log whole")

	sh.ok(`sed '5s/ran/hid/; s/$/\n/' whole >spaced; sed 's/$/\n/; $a{"actor":"nobody","action":"x"}' events.jsonl >unlinked`)
	sh.harmless(exitError, "capsule seal ev --events spaced -o bad.capsule", "line 9: event 5: the event does not match its hash")
	sh.harmless(exitError, "capsule seal ev --events unlinked -o bad.capsule", "line 3: the actor")
	sh.harmless(exitRejected, "capsule chain --log - </dev/null", "no events")
	sh.harmless(exitRejected, "capsule chain log", "give --log")
	for arguments, message := range map[string]string{
		"new --actor analyst": "is not \"human:\"", "new --actor ai:x --payload '[1]'": "not a JSON object", "new --actor ai:x --payload-file - </dev/null": "it is empty",
		`new --actor ai:x --payload '{"ns":1772345678000000000}'`: "write it as a string", "new --actor ai:x --time yesterday": "--time", "ev --actor ai:x": "not a regular file",
		"lab.key --actor ai:x": "no sound event", "ev.capsule --actor ai:x": "start a new log", "events.jsonl --actor ai:x": "lacks the seq",
	} {
		sh.harmless(exitError, "capsule event --action ran "+arguments, message)
	}
	sh.prints(`printf '\xff\xfe{\0"\0a\0"\0:\0\n\0"\0b\0"\0}\0' | capsule event new --actor ai:x --action ran --payload-file - --untrusted a --json`, `"payload":{"a":"b"}`, `["payload.a"]`)
}

func TestSigningInPlace(t *testing.T) {
	sh := newShell(t)
	sh.ok(`capsule seal ev; chmod 640 ev.capsule; ln -s ev.capsule link
		for role in a b c d e f g h; do capsule sign link -q --role $role -k notary.key & done; wait`)
	sh.prints(`capsule verify ev.capsule --signer={a..h}=notary.key.pub -q; stat -c '%a %F' ev.capsule link`, "640 regular file\n777 symbolic link")

	sh.ok("cp ev.capsule before; capsule sign ev.capsule --role copy -o copy.capsule; cmp before ev.capsule; ln ev.capsule twin; head -c 2000 before >cut")
	sh.harmless(exitError, "capsule sign ev.capsule --role x -o copy.capsule", "already exists")
	sh.harmless(exitRejected, "capsule sign ev.capsule --role x --signer stranger.key.pub", "POLICY NOT MET")
	sh.harmless(exitRejected, "capsule sign cut --role x", "INVALID")
	sh.harmless(exitError, "CAPSULE_KEY= capsule sign ev.capsule --role x", "there is no key", "capsule keygen")
	for _, command := range []string{"sign ev.capsule --role x", "rewrap ev.capsule", "stamp ev.capsule --tsa http://127.0.0.1:1"} {
		sh.harmless(exitError, "capsule "+command+" --force -o twin", "the same file")
		sh.harmless(exitError, "capsule "+command+" --force -o notary.key", "secret key")
	}
	for _, role := range []string{"Originator", "'approver '", "a=b"} {
		sh.harmless(exitError, "capsule sign ev.capsule -q -k stranger.key --role "+role, "the role")
		sh.harmless(exitError, "capsule seal ev -o new.capsule --cosigner "+role+"=stranger.key")
	}
	sh.unprivileged()
	sh.run(exitError, "trap 'chmod 755 shut' EXIT; mkdir shut; cp ev.capsule shut; chmod 555 shut; capsule sign shut/ev.capsule --role x", "its folder takes no new file", "-o FILE")
	sh.ok("chmod 444 ev.capsule")
	sh.harmless(exitError, "capsule sign ev.capsule --role x", "cannot be changed in place", "-o FILE")
}

func TestAFailingAuthorityLosesNothing(t *testing.T) {
	sh := newShell(t)
	tsa, done := testenv.NewAuthority(t, testenv.AuthorityOptions{}), make(chan struct{})
	slow := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { <-done }))
	defer slow.Close()
	defer close(done)
	waiting := " --tsa-timeout 10ms --tsa " + slow.URL
	if r := sh.run(exitError, "capsule seal ev -r self"+waiting, "no answer within 10ms", "capsule stamp ev.capsule --tsa URL"); !strings.Contains(r.stdout, "sha256") {
		t.Errorf("got %q", r.stdout)
	}
	sh.run(exitError, "capsule sign ev.capsule --role approver -k notary.key"+waiting, "is written and signed")
	sh.run(exitError, "capsule rewrap ev.capsule -r self -o next.capsule"+waiting, "is written and signed")
	sh.harmless(exitError, "capsule stamp ev.capsule"+waiting, "no answer")
	sh.harmless(exitError, "capsule stamp ev.capsule", "no default")
	sh.harmless(exitError, "capsule seal ev -o other.capsule --tsa tsa.example", "starts with http")
	sh.run(exitRejected, "capsule verify ev.capsule --tsa-cert "+tsa.RootsFile)
	sh.prints(fmt.Sprintf("CAPSULE_KEY=/none capsule stamp ev.capsule --tsa %s; capsule verify ev.capsule -v --level l3 --signer approver=notary.key.pub --tsa-cert %s; capsule verify next.capsule -q",
		tsa.URL, tsa.RootsFile), "2 time stamps")

	other := testenv.NewAuthority(t, testenv.AuthorityOptions{})
	underOther := " --tsa-cert " + other.RootsFile
	sh.run(exitRejected, "capsule verify ev.capsule"+underOther)
	sh.run(exitRejected, "capsule stamp ev.capsule --tsa "+other.URL+underOther, "of no use", "--replace")
	sh.harmless(exitError, "capsule stamp ev.capsule --replace --tsa "+tsa.URL+underOther, "the new time stamp is of no use")
	sh.ok("capsule stamp ev.capsule --replace --tsa "+other.URL+underOther+"; capsule verify ev.capsule"+underOther, "added 2 time stamps")
}

func TestPage(t *testing.T) {
	sh := newShell(t)
	const hostile = `<script>alert(1)<img src=x onerror="y">'&` + "\u202e\x1b"
	sh.env = append(sh.env, "BAD="+hostile)
	sh.ok(`touch "ev/$BAD"; ln -s "$BAD" ev/link; mkdir ev/many; touch ev/many/{1000..2300} "ev/many/z$BAD"
		capsule event log --actor "ai:$BAD" --action "$BAD" --target "$BAD" --payload '{"summary":"</code><script>"}' --time 1999-01-01T00:00:00Z
		capsule seal ev -o "$BAD" --events log --label "$BAD" --cosigner "<script>=notary.key"
		capsule seal ev/auth.log -o secret.capsule -r self; cp "$BAD" damaged; printf X | dd of=damaged bs=1 seek=300 conv=notrunc`)
	sh.write("policy.json", []byte(strings.Replace(policyWith(""), "Counsel", "<script>", 1)))
	page := func(code ui.ExitCode, arguments string, texts ...string) string {
		t.Helper()
		sh.run(code, "capsule verify --force --report page.html "+arguments)
		html := sh.read("page.html")
		file, _, _ := strings.Cut(arguments, " ")
		for _, text := range append(texts, sh.ok("sha256sum <" + file)[:64], "What was not proven") {
			if !strings.Contains(html, text) {
				t.Errorf("%s: no %q", arguments, text)
			}
		}
		if active := regexp.MustCompile(`<(script|img|a|link|iframe)\b|url\(|@import|ZgotmplZ|[\x1b\x{202e}]`).FindString(html); active != "" {
			t.Errorf("%s: the page holds %q", arguments, active)
		}
		return html
	}
	html := page(exitOK, `"$BAD"`, "VALID (L2)", "verdict caution", "&lt;script&gt;alert(1)", "<circle", "1 January 1999", "payload/ev/many/2300", "more items</b> are folded")
	if rows := strings.Count(html, "<tr>"); rows != 1+200 { // the heading, and the rows before the rest is folded
		t.Errorf("%d rows", rows)
	}
	page(exitRejected, `"$BAD" --policy policy.json`, "POLICY NOT MET", "verdict bad", "NOT met: approver", "Field team")
	if html := page(exitRejected, "damaged", "INVALID", "verdict bad", "What is wrong"); strings.Contains(html, "<h2>Files") || strings.Contains(html, "Who signed") {
		t.Error("the claims of a damaged capsule are shown")
	}
	if html := page(exitOK, "secret.capsule --signer lab.key.pub", "verdict good", "Encrypted, and not read"); strings.Contains(html, "auth.log") {
		t.Error("L2 decrypted")
	}
	sh.ok("capsule sign secret.capsule --role approver -k notary.key")
	page(exitOK, "secret.capsule --policy policy.json --at 2019-01-01T00:00:00Z", "verdict caution", "as of 1 January 2019", sh.ok("sha256sum <policy.json")[:64])
	page(exitOK, "secret.capsule --level l3", "VALID (L3)", "payload/auth.log")
	sh.prints("stat -c %a page.html", "600")
	sh.harmless(exitError, "capsule verify damaged --report page.html", "already exists")
	sh.harmless(exitError, "capsule verify damaged --force --report secret.capsule", "would replace a capsule")
	sh.harmless(exitError, "capsule verify secret.capsule --force --report policy.json --policy policy.json", "the same file")
	sh.harmless(exitError, "capsule seal . --force -o page.html", "the same file as the evidence") // though it names a capsule's entries
	sh.harmless(exitError, "capsule verify damaged secret.capsule --report new.html", "one capsule")
}

// No command of ours makes a successor with other files, but the format lets anyone.
func TestSuccessorWithOtherFilesIsNeverQuiet(t *testing.T) {
	sh := newShell(t, "unzip", "zip")
	sh.ok("capsule seal ev; capsule rewrap ev.capsule -o true.capsule; unzip -q true.capsule manifest.json")
	honest, _, err := manifest.Parse([]byte(sh.read("manifest.json")))
	testenv.Do(err)
	key, _ := keyOf("stranger")
	files := map[string]string{"chain/events.jsonl": "", "payload/ev/auth.log": "Nothing happened\n"}
	m := manifest.Manifest{Version: manifest.V07, Originator: seal.PublicKey(key[32:])}
	for path, content := range files {
		m.Index = append(m.Index, manifest.Row{Path: path, SHA256: sha256.Sum256([]byte(content))})
	}
	m.Succeed(honest.Predecessors()...)
	doc, hash, err := m.Marshal()
	files["manifest.json"] = string(testenv.Must(doc, err))
	claims := seal.Claims{Version: m.Version, ID: m.ID, ManifestHash: hash, IndexHash: m.IndexHash, Cipher: seal.NoCipher, SignedAt: "2026-03-01T00:00:00Z"}
	files["provenance/envelope.json"] = string(testenv.Must(seal.Sign(claims, seal.Signer{Role: seal.Originator, Key: key})))
	testenv.WriteFiles(sh.dir+"/other", files)
	sh.ok("cd other; zip -q0r ../other.capsule .")

	sh.prints("capsule verify other.capsule --predecessor ev.capsule -q --report page.html; cat page.html", "successor has CHANGED", "does not hold the same files")
	sh.prints("capsule verify other.capsule --predecessor ev.capsule --json", "x-evidence-changed-in-custody")
	if out := sh.ok("capsule verify true.capsule --predecessor ev.capsule -q"); out != "" {
		t.Errorf("a true successor gave %q", out)
	}
}

// Release 0.2.0 sealed this capsule with --await Originator=notary.key.pub, which is now refused.
func TestAnAwaitedRoleCanBeSignedHoweverItIsSpelt(t *testing.T) {
	sh := newShell(t)
	sh.write("old.capsule", testenv.Must(os.ReadFile(sourceDir+"/testdata/awaits-odd-role.capsule")))
	sh.ok("capsule sign old.capsule --role Originator -k notary.key; capsule verify old.capsule")
}
