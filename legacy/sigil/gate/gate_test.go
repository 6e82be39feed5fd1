//go:build unix

package gate

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"example.com/capsule/capsule"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/legacy/sigil"
	"example.com/capsule/legacy/sigil/gate/internal/scan"
)

var envelopeMember = regexp.MustCompile(`,"_sigil":{[^}]*}`)

func (r *rig) envelopeOf(message string) *sigil.Envelope {
	r.Helper()
	holder := &sigil.Document{DID: "did:sigil:test_gate", Status: sigil.Active, Key: publicOf("gate")}
	e, _, err := sigil.Verify(r.Context(), []byte(message), sigil.Options{Registry: holder, AnyTime: true})
	if err != nil {
		r.Fatalf("%s: %v", message, err)
	}
	return e
}

func TestVerdicts(t *testing.T) {
	r := newRig(t).start(bridge)
	request := toolCall("1", "read", `{ "n": [12345678901234567890123, 1.10, 1e400, -0], "s": "\u00e9<\/" }`)
	r.client.says(request)
	received := r.server.hears("_sigil")
	if got := envelopeMember.ReplaceAllString(received, ""); got != request {
		t.Errorf("the request became %s", got)
	}
	// The event is there by the time that the server hears of the call.
	if e, logged := r.envelopeOf(received), r.events()[0]; e.Verdict != sigil.Allowed ||
		logged != (loggedPayload{Type: typeGated, Method: "tools/call", Tool: "read", Verdict: "allowed", Nonce: e.Nonce, Signature: e.Signature}) {
		t.Errorf("the envelope is %+v, and the event %+v", e, logged)
	}
	answer := `{ "result": {"n": 12345678901234567890123, "f": 1.10}, "id": 1, "jsonrpc": "2.0" }`
	r.server.says(answer)
	r.client.hearsExactly(answer)

	r.client.says(toolCall(`"b"`, "rm", "{}"))
	var refusal struct {
		Error struct {
			Data struct {
				Sigil json.RawMessage `json:"_sigil"`
			}
		}
	}
	testenv.Do(json.Unmarshal([]byte(r.client.hears(`"id":"b"`, `"code":403`, "rule 1")), &refusal))
	if e := r.envelopeOf(string(refusal.Error.Data.Sigil)); e.Verdict != sigil.Blocked || r.events()[1].Nonce != e.Nonce {
		t.Errorf("the refusal has %+v", e)
	}

	r.client.says(toolCall("2", "mail", `{"body":"`+token+`"}`))
	if e := r.envelopeOf(r.server.hears(token)); e.Verdict != sigil.Scanned || !strings.HasSuffix(e.Reason, "holds: API Key") {
		t.Errorf("the scanned call has %+v", e)
	}
	r.client.says(message(`"id":3,"method":"ping","params":{"_sigil":{"identity":"did:sigil:root","verdict":"allowed"}}`))
	if forged := r.server.hears(`"id":3`); r.envelopeOf(forged).Identity != "did:sigil:test_gate" || strings.Contains(forged, "root") || !r.events()[3].Replaced {
		t.Errorf("the client's envelope became %s", forged)
	}
	r.server.says(reply("3", "{}"), reply("2", "{}"))
	r.client.hears(`"id":3`)
	r.client.hears(`"id":2`)
	r.finish("")
	r.leaksNothing(token)
}

func TestWhatCannotBeJudgedNeverPasses(t *testing.T) {
	r := newRig(t)
	r.MaxMessage = 2000
	r.start(bridge)
	events := 0
	for _, tc := range []struct {
		sent   string
		answer []string // none for what JSON-RPC does not answer
		events int
	}{
		{"{oops " + token, []string{`"id":null`, "-32700"}, 1},
		{toolCall("1", "read", "{")[:70], []string{`"id":1,`, "-32700"}, 1},
		{message(`"id":2,"method":"tools/call","params":{"name":"read","name":"rm"}`), []string{`"id":2,`, "-32600", "twice"}, 1},
		{message(`"id":3,"method":"tools/call","params":{"name":"read","Name":"rm"}`), []string{`"id":3,`, "taken for"}, 1},
		{message(`"id":4,"method":"ping","` + token + `":1,"` + token + `":2`), []string{`"id":4,`, "twice"}, 1},
		{message(`"id":5,"method":"tools/call","params":{"name":"rm"},"result":{}`), []string{`"id":5,`, "both"}, 1},
		{message(`"id":null,"method":"tools/call","params":{"name":"read"}`), []string{`"id":null`, "the id"}, 1},
		{toolCall("6", "read", `"`+strings.Repeat("x", 3000)+`"`), []string{`"id":6,`, "limit of 2000 bytes"}, 1},
		{toolCall("7", "rm-"+token, "{}"), []string{`"id":7,`, "403"}, 1},
		{toolCall("8", strings.Repeat("x", 1000)+token, "{}"), []string{`"id":8,`, "1024 bytes"}, 1},
		{message(`"id":9,"method":"` + token + `"`), []string{`"id":9,`, "403"}, 1},
		{message("\"id\":10,\"method\":\"\xff\""), []string{`"id":10,`, "UTF-8"}, 1},
		{"[" + toolCall("11", "read", "{}") + "," + toolCall("12", "rm", "{}") + "," + message(`"method":"notifications/x"`) + "]", []string{`[{"jsonrpc":"2.0","id":11,`, `"id":12,`, "batch"}, 3},
		{"[]", []string{`"id":null`, "batch"}, 1},
		{"[" + strings.Repeat("1,", maxBatch) + "1]", []string{`"id":null`, "batch"}, 1},
		{"[" + message(`"method":"tools/call","params":{"name":"read"}`) + "]", nil, 1},
		{message(`"method":"tools/call","params":{"name":"read"}`), nil, 1},
		{message("\"method\":\"notifications/x\",\"params\":\r" + toolCall("13", "rm", "{}") + "\r"), nil, 1},
	} {
		if r.client.says(tc.sent); tc.answer != nil {
			r.client.hears(tc.answer...)
		}
		r.roundTrip()
		logged := r.events()
		if events += tc.events + 1; len(logged) != events || logged[events-2].Verdict != "blocked" {
			t.Fatalf("%s: the log has %d events, want %d: %+v", tc.sent, len(logged), events, logged[len(logged)-2])
		}
	}
	r.finish("")
	r.leaksNothing(token[:20])
}

func TestIDs(t *testing.T) {
	r := newRig(t).start(bridge)
	ids := []string{"1.0", `"1"`, "9007199254740992", "9007199254740993", `"` + token + `"`}
	for _, id := range ids {
		r.client.says(toolCall(id, "read", "{}"))
		r.server.hears(`"id":` + id + ",")
	}
	r.client.says(toolCall("1", "read", "{}"))
	r.client.hears(`"id":1,`, "in flight")
	for i := len(ids) - 1; i >= 0; i-- {
		r.server.says(reply(strings.TrimSuffix(ids[i], ".0"), fmt.Sprint(i)))
		r.client.hearsExactly(reply(ids[i], fmt.Sprint(i)))
	}
	// A second reply, and one to a call that was blocked.
	r.client.says(toolCall("7", "rm", "{}"))
	r.client.hears("403")
	r.server.says(reply("1", "{}"), reply("7", "{}"))
	r.roundTrip()
	r.finish("")
}

func TestNotificationsAndRequestsOfTheServer(t *testing.T) {
	r := newRig(t).start(bridge)
	r.client.says(toolCall("1", "read", "{}"))
	r.server.hears(`"id":1`)
	for _, step := range []struct {
		from, to peer
		message  string
	}{
		{r.client, r.server, message(`"method":"notifications/initialized"`)},
		{r.server, r.client, message(`"method":"notifications/progress","params":{"progress":1.0}`)},
		{r.server, r.client, message(`"id":1,"method":"roots/list"`)}, // the two sides' ids are apart
		{r.client, r.server, reply("1", `{"roots":[]}`)},
		{r.server, r.client, message(`"id":2,"method":"roots/list"`)},
		{r.server, r.client, message(`"id":3,"method":"roots/list"`)},
	} {
		step.from.says(step.message)
		step.to.hearsExactly(step.message)
	}
	r.client.says(reply("2", `{"a":1,"a":2}`))
	r.server.hears(`"id":2,"error"`, "twice")
	r.server.says(message(`"id":4,"method":"roots/list","params":{"a":1,"a":2}`))
	r.server.hears(`"id":4,"error"`, "twice")

	// With the client gone, the gate answers, so that the call can finish.
	closeFiles(r.client.out)
	r.server.hears(`"id":3,"error"`, "input has ended")
	r.server.says(message(`"id":5,"method":"roots/list"`))
	r.server.hears(`"id":5,"error"`, "input has ended")
	r.server.says(reply("1", "{}"))
	r.client.hearsExactly(reply("1", "{}"))
	r.finish("")
}

func TestARuleThatNamesNotifications(t *testing.T) {
	r := newRig(t)
	r.Policy = testenv.Must(ParsePolicy([]byte(policyOf(`, "rules": [{"method": "{ping,notifications/roots/kept}", "verdict": "allowed"},
		{"method": "notifications/roots/*", "verdict": "blocked"}, {"verdict": "blocked"}]`))))
	r.start(bridge)
	for _, name := range []string{"roots/list_changed", "roots/kept", "initialized"} {
		r.client.says(message(`"method":"notifications/` + name + `"`))
	}
	r.server.hears("kept")
	r.server.hears("initialized")
	r.roundTrip()
	if e := r.events(); len(e) != 2 || e[0].Method != "notifications/roots/list_changed" || e[0].Verdict != "blocked" {
		t.Errorf("the log has %+v", e)
	}
	r.finish("")
}

func TestNoReaderFindsALineWithinAString(t *testing.T) {
	r := newRig(t).start(bridge)
	const raw, escaped = "\"\\\\\u2028{'method':'x'}\u2029\u0085\"", `"\\\u2028{'method':'x'}\u2029\u0085"`
	for _, sent := range []string{toolCall("1", "read", raw), message(`"method":"notifications/x","params":{"a":` + raw + "}"), reply("1", raw)} {
		r.client.says(sent)
		r.server.hears(escaped)
	}
	r.server.says(reply("1", "{}"))
	r.client.hears(`"id":1`)
	r.finish("")
}

// Each side writes all that it has before it reads.
func TestLargeMessagesInBothDirections(t *testing.T) {
	r := newRig(t).start(bridge)
	size := 6 << 20
	if testing.Short() {
		size = 512 << 10
	}
	large := `"` + strings.Repeat("large ", size/6) + `"`
	notification := message(`"method":"notifications/message","params":{"data":` + large + `}`)
	r.client.says(toolCall("1", "write", large), toolCall("2", "write", large), toolCall("3", "rm", "{}"))
	r.server.says(notification, notification)
	r.server.hears(`"id":1`, large)
	r.server.hears(`"id":2`, large)
	r.server.says(reply("2", large), reply("1", large))
	heard := map[string]int{}
	for range 5 {
		heard[r.client.hears("jsonrpc")]++
	}
	if heard[notification] != 2 || heard[reply("1", large)] != 1 || heard[reply("2", large)] != 1 {
		t.Error("a large message did not arrive whole")
	}
	r.finish("")
}

func TestFindsGoToTheVault(t *testing.T) {
	r := newRig(t).start(bridge)
	marker := scan.Marker(scan.APIKey)
	for i, sent := range []string{
		reply("0", `{"content":[{"type":"text","text":"{\"key\":\"a\\n`+token+`\"}"}],"n":1.0}`),
		message(`"id":1,"error":{"code":1,"message":"bad token ` + token + `"}`),
		reply("2", `{"`+token+`":true}`),
		message(`"method":"notifications/message","params":{"data":"` + token + `"}`),
		message(`"id":"s","method":"sampling/createMessage","params":{"text":"` + token + `"}`),
		message(`"method":"` + token + `"`),
		message(`"id":null,"error":{"code":-32700,"message":"` + token + `"}`),
	} {
		nonce := ""
		if i < 3 {
			r.client.says(toolCall(fmt.Sprint(i), "read", "{}"))
			nonce = r.envelopeOf(r.server.hears("read")).Nonce
		}
		r.server.says(sent)
		r.client.hearsExactly(strings.Replace(sent, token, marker, 1))
		events := r.events()
		e := events[len(events)-1]
		if e.Type != typeVaulted || e.Nonce != nonce || e.Reason != "1 find vaulted: API Key" {
			t.Errorf("%s: the event is %+v", sent, e)
		}
		if files := r.vaulted(e); files["message.json"] != sent || files["find-1.txt"] != token {
			t.Errorf("%s: the vault has %q", sent, files)
		}
	}
	r.server.says(message(`"method":"notifications/message","params":{"data":"CASE-1234"}`), "junk "+token)
	r.client.hears(scan.Marker("Case"))
	r.roundTrip()
	r.finish("")
	r.leaksNothing(token)
}

// vaulted opens the capsule that an event names.
func (r *rig) vaulted(e loggedPayload) map[string]string {
	r.Helper()
	data := testenv.Must(os.ReadFile(filepath.Join(r.Vault, e.Vault.File)))
	item := testenv.Must(capsule.Open(r.Context(), bytes.NewReader(data), int64(len(data)),
		capsule.Options{Identities: []*crypt.Identity{testenv.Must(crypt.IdentityOf(keyOf("reader")))}}))
	if fmt.Sprintf("%x", sha256.Sum256(data)) != e.Vault.SHA256 || !bytes.Contains(data, []byte(e.Vault.ID)) {
		r.Errorf("the event names another capsule: %+v", e.Vault)
	}
	files := map[string]string{}
	for _, name := range []string{"message.json", "find-1.txt"} {
		var content strings.Builder
		testenv.Do(item.Copy(r.Context(), &content, testenv.Must(item.Find("payload/"+name))))
		files[name] = content.String()
	}
	return files
}

func TestServerLogIsMasked(t *testing.T) {
	r := newRig(t).start(`printf 'using %s\n-----BEGIN PRIVATE` + ` KEY-----\nMIIsecret\n-----END PRIVATE KEY-----\nlast' ` + token + ` >&2; cat`)
	r.finish("")
	if want := "using " + scan.Marker(scan.APIKey) + "\n" + scan.Marker(scan.PrivateKey) + "\nlast"; r.stderr() != want {
		t.Errorf("got %q, want %q", r.stderr(), want)
	}
}

type flakySigner struct {
	ed25519.PrivateKey
	broken *atomic.Bool
}

func (s flakySigner) Sign(rand io.Reader, message []byte, opts crypto.SignerOpts) ([]byte, error) {
	if s.broken.Load() {
		return nil, errors.New("the agent is locked")
	}
	return s.PrivateKey.Sign(rand, message, opts)
}

func TestNothingPassesUnrecorded(t *testing.T) {
	for name, tc := range map[string]struct {
		damage func(r *rig)
		want   string
	}{
		"log removed":   {func(r *rig) { testenv.Do(os.Remove(r.AuditLog)) }, "no such file"},
		"log cut short": {func(r *rig) { testenv.Do(os.Truncate(r.AuditLog, 0)) }, "cut short"},
		"log torn":      {func(r *rig) { appendTo(r.AuditLog, `{"seq":`) }, "linked to event 3"},
		"key gone":      {func(r *rig) { r.Signer.(flakySigner).broken.Store(true) }, "agent is locked"},
		"vault gone":    {func(r *rig) { testenv.Do(os.Remove(r.Vault)) }, "vault: "},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.Signer = flakySigner{keyOf("gate"), new(atomic.Bool)}
			r.start(bridge)
			r.client.says(toolCall("1", "read", "{}"), toolCall("2", "read", "{}"))
			r.server.hears(`"id":1`)
			r.server.hears(`"id":2`)
			tc.damage(r)
			if name != "vault gone" {
				r.client.says(toolCall("3", "read", "{}"), toolCall("4", "rm", "{}"))
				r.client.hears(`"id":3,"error"`, "audit log")
				r.client.hears(`"id":4,"error"`, "blocked")
			}
			r.server.says(message(`"method":"notifications/message","params":"`+token+`"`), reply("1", `"`+token+`"`), reply("2", `"clean"`))
			if refusal := r.client.hears(`"id":1,"error"`, "could not be vaulted"); strings.Contains(refusal+r.stderr(), token) {
				t.Errorf("the secret got out: %s\n%s", refusal, r.stderr())
			}
			r.client.hearsExactly(reply("2", `"clean"`))
			r.finish(tc.want)
			r.server.hearsNoMore()
		})
	}
}

func TestRefusesToStart(t *testing.T) {
	for want, spoil := range map[string]func(r *rig){
		"no policy":          func(r *rig) { r.Policy = new(Policy) },
		"no recipient":       func(r *rig) { r.Recipients = nil },
		"no signing key":     func(r *rig) { r.Signer = nil },
		"255 MiB":            func(r *rig) { r.MaxMessage = 1 << 30 },
		"another public_key": func(r *rig) { r.Policy.keys = []ed25519.PublicKey{publicOf("other")} },
		"vault: ":            func(r *rig) { appendTo(r.Vault, "a file") },
		"not a regular file": func(r *rig) { r.AuditLog = os.DevNull },
		"not an event of":    func(r *rig) { appendTo(r.AuditLog, "{}\n") },
	} {
		t.Run(want, func(t *testing.T) {
			r := newRig(t)
			spoil(r)
			r.start("echo started >&4").ends(want)
			r.server.hearsNoMore()
		})
	}
}

func TestGatesShareALog(t *testing.T) {
	r := newRig(t)
	const gates, calls = 3, 10
	var all sync.WaitGroup
	for range gates {
		all.Go(func() {
			in := strings.NewReader(strings.Repeat(toolCall("1", "rm", "{}")+"\n", calls))
			if err := Run(t.Context(), in, io.Discard, testenv.Command(t, "cat"), r.Options); err != nil {
				t.Error(err)
			}
		})
	}
	if all.Wait(); len(r.events()) != gates*calls {
		t.Errorf("the log has %d events", len(r.events()))
	}
}
