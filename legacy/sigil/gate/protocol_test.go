//go:build unix

package gate

import (
	"encoding/json"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/legacy/sigil/gate/internal/rpc"
	"example.com/capsule/legacy/sigil/gate/internal/scan"
)

// An invented JSON Web Token, and a number that passes for a card's.
const (
	webToken   = "eyJhbGciOiJub25lIn0" + ".eyJwYWdlIjoyfQ" + ".c2lnbmF0dXJl"
	cardNumber = "4000001234567899"
)

// echoes pairs a result with the params in which its VALUE comes back.
var echoes = map[string]string{
	`{"tools":[], "nextCursor" : VALUE}`:                   `{"cursor":VALUE`,
	`{"next\u0043ursor":VALUE}`:                            `{"cursor":VALUE`,
	`{"resultType":"input_required","requestState":VALUE}`: `{"requestState":VALUE`,
	`{"inputRequests":{"a":{},VALUE:{}}}`:                  `{"inputResponses":{VALUE:{}}`,
	`{"task":{"taskId":VALUE}}`:                            `{"taskId":VALUE`,
	`{"tasks":[{"taskId":"a"},7,{"taskId":VALUE}]}`:        `{"taskId":VALUE`,
}

func withValue(template, value string) string {
	return strings.ReplaceAll(template, "VALUE", string(testenv.Must(json.Marshal(value))))
}

// exchange has the server answer a call with result, and returns what the client gets.
func (r *rig) exchange(result string) string {
	r.Helper()
	r.client.says(toolCall("1", "read", "{}"))
	r.server.hears(`"id":1`)
	r.server.says(reply("1", result))
	return r.client.hears(`"id":1,"result"`)
}

func TestSignedStatePassesUnchanged(t *testing.T) {
	r := newRig(t).start(bridge)
	for result := range echoes {
		result = withValue(result, webToken)
		if got := r.exchange(result); got != reply("1", result) {
			t.Errorf("got %s", got)
		}
	}
	if items := testenv.Must(os.ReadDir(r.Vault)); len(items) > 0 {
		t.Errorf("the vault has %v", items)
	}
	// Anywhere else it is a secret, also under the same name.
	const mixed = `{"text":VALUE,"structuredContent":{"nextCursor":VALUE},"requestState":[VALUE],"nextCursor":`
	want := reply("1", withValue(mixed, scan.Marker(scan.APIKey))+`"`+webToken+`"}`)
	if got := r.exchange(withValue(mixed+"VALUE}", webToken)); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	r.finish("")
}

var standInPattern = regexp.MustCompile(`\[SIGIL-VAULT: Protocol Value — Access Required\] #\w+`)

func TestASecretThatMustBeEchoedGetsAStandIn(t *testing.T) {
	r := newRig(t).start(bridge)
	for _, value := range []string{"page=2&token=" + token, cardNumber, "CASE-1234"} {
		for result, params := range echoes {
			got := r.exchange(withValue(result, value))
			standIn := standInPattern.FindString(got)
			if standIn == "" || got != reply("1", withValue(result, standIn)) {
				t.Fatalf("%s: got %s", result, got)
			}
			const rest = `,"name":"read","arguments":{"cursor":VALUE}`
			r.client.says(message(`"id":2,"method":"tools/call","params":` + withValue(params+rest, standIn) + "}"))
			r.server.hears(withValue(params, value) + withValue(rest, standIn))
			r.server.says(reply("2", "{}"))
			r.client.hears(`"id":2`)
		}
	}
	events := r.events()
	if find := r.vaulted(events[len(events)-2])["find-1.txt"]; find != "CASE-1234" {
		t.Errorf("the vault has %q", find)
	}
	r.finish("")
	r.leaksNothing(token)
}

func TestTheIDOfAServersRequestGetsAStandIn(t *testing.T) {
	r := newRig(t).start(bridge)
	for _, id := range []string{`"` + token + `"`, cardNumber} {
		r.server.says(message(`"id":` + id + `,"method":"ping"`))
		standIn := standInPattern.FindString(r.client.hears("Protocol Value"))
		r.client.says(reply(withValue("VALUE", standIn), "{}"))
		r.server.hearsExactly(reply(id, "{}"))
	}
	r.roundTrip()
	closeFiles(r.client.out)
	r.server.hearsNoMore() // no question was left open
	r.finish("")
}

func TestTheOldestStandInsAreForgotten(t *testing.T) {
	var table standIns
	large := func(fill string) jsontext.Value { return []byte(`"` + strings.Repeat(fill, maxStandInBytes/2) + `"`) }
	first, second := table.issue(large("a")), table.issue(large("b"))
	if string(table.issue(large("a"))) != string(first) {
		t.Error("one value got two stand-ins")
	}
	table.issue(large("c"))
	places := echoedByServer["id"]
	if string(table.restore(first, places)) != string(first) || string(table.restore(second, places)) != string(large("b")) {
		t.Error("the wrong stand-in was forgotten")
	}
}

func listeningRig(t *testing.T) *rig {
	r := newRig(t)
	r.Policy = testenv.Must(ParsePolicy([]byte(policyOf(`, "default": "allowed"`))))
	r.Wait = time.Hour
	return r
}

func callWithProgress(id, token string) string {
	return message(`"id":` + id + `,"method":"tools/call","params":{"name":"read","_meta":{"progressToken":` + token + `}}`)
}

func progress(token string) string {
	return message(`"method":"notifications/progress","params":{"progressToken":` + token + `,"progress":1}`)
}

func TestValuesThatTheClientChosePass(t *testing.T) {
	r := listeningRig(t).start(bridge)
	const meta = `{"_meta":{"io.modelcontextprotocol/subscriptionId":` + cardNumber + `}}`
	r.client.says(message(`"id":`+cardNumber+`,"method":"subscriptions/listen"`), callWithProgress("1", `"`+token+`"`))
	r.server.hears("listen")
	r.server.hears("read")
	for _, sent := range []string{
		progress(`"` + token + `"`),
		message(`"method":"notifications/subscriptions/acknowledged","params":` + meta),
		message(`"method":"notifications/cancelled","params":{"requestId":` + cardNumber + `}`),
		reply(cardNumber, meta),
		reply("1", "{}"),
	} {
		r.server.says(sent)
		r.client.hearsExactly(sent)
	}
	r.server.says(progress(`"` + token + `"`)) // of no call any longer
	r.client.hears("SIGIL-VAULT")
	r.finish("")
}

func TestNoReplyIsDue(t *testing.T) {
	t.Run("to a subscription", func(t *testing.T) {
		r := listeningRig(t).start("cat >&4")
		r.client.says(message(`"id":1,"method":"subscriptions/listen"`))
		r.server.hears("listen")
		r.finish("")
	})
	t.Run("to the probe of an old server", func(t *testing.T) {
		r := listeningRig(t).start(`read probe; read handshake; echo '` + reply("2", "{}") + `'; cat`)
		r.client.says(message(`"id":1,"method":"server/discover"`), message(`"id":2,"method":"initialize"`))
		r.client.hearsExactly(reply("2", "{}"))
		r.finish("")
	})
}

func TestJunkEndsOnlyCallsThatShowNoLife(t *testing.T) {
	r := listeningRig(t)
	r.patience = time.Millisecond
	r.start(bridge)
	r.client.says(message(`"id":1,"method":"subscriptions/listen"`), callWithProgress("2", `"a"`), callWithProgress("3", `"b"`))
	for range 3 {
		r.server.hears("_sigil")
	}
	r.server.says(progress(`"a"`), "working...")
	r.client.hears("progress")
	r.client.hears(`"id":3,"error"`, "junk")
	r.server.says(reply("2", "{}"), reply("1", "{}"))
	r.client.hearsExactly(reply("2", "{}"))
	r.client.hearsExactly(reply("1", "{}"))
	r.finish("1 call got an error")
}

func TestDoubtsThatEndNoCall(t *testing.T) {
	s := &session{calls: map[string]*call{"1": {number: 1}}, sent: 1, awaited: 1}
	s.startDoubt(true)
	s.forgiveBanner()
	if s.doubtEnds() != nil {
		t.Error("a greeting still counts against a server that has spoken MCP since")
	}
	s.startDoubt(false)
	s.forgiveBanner()
	s.questions = map[string]rpc.ID{"1": {}}
	s.endDoubt()
	if s.awaited != 1 {
		t.Error("a call was ended while the server waited for the client")
	}
}

func TestStandardErrorThatNobodyReads(t *testing.T) {
	for _, end := range []string{"", "context canceled"} {
		t.Run(end, func(t *testing.T) {
			r := newRig(t)
			never := make(chan struct{})
			defer close(never)
			r.OnStderr = func(string) { <-never }
			r.OnNotice, r.grace = r.OnStderr, 200*time.Millisecond
			r.start(`yes 'a line of the log' | head -n 20000 >&2; yes junk | head -n 100; ` + bridge)
			r.roundTrip()
			if end == "" {
				r.finish("")
				return
			}
			r.cancel()
			r.ends(end)
		})
	}
}

func TestDroppedLinesAreCounted(t *testing.T) {
	q := &lineQueue{lines: make(chan string, 2)}
	for _, line := range []string{"a", "b", "c", "d", "e"} {
		q.add(line)
	}
	got := <-q.lines + <-q.lines
	q.add("f")
	got += <-q.lines + <-q.lines
	if want := "ab(3 lines left out, since standard error was not being read)f"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
