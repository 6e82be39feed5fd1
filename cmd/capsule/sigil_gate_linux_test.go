package main

import (
	"strings"
	"testing"

	"example.com/capsule/internal/testenv"
)

// gateFiles are a policy, two calls, and a server that answers each request with its params.
var gateFiles = map[string]string{
	"gate.json": `{"identity": "did:sigil:lab_gate", "rules": [{"tool": "read", "verdict": "allowed"}],` + "\n" +
		`"patterns": [{"category": "Case", "pattern": "CASE-[0-9]+"}]}` + "\n",
	"calls.jsonl": `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"rm"}}` + "\n" +
		`{"jsonrpc":"2.0","id":2,"method":"tools/call","params":{"name":"read","arguments":{"about":"CASE-42"}}}` + "\n",
	"server.sh": `tee received.jsonl | sed -u 's/"method":"[^"]*","params"/"result"/'` + "\n",
}

const gateLine = "capsule legacy sigil gate --policy gate.json --audit audit.jsonl --vault vault -r stranger.key.pub "

func newGateShell(t *testing.T, programs ...string) *shell {
	sh := newShell(t, programs...)
	testenv.WriteFiles(sh.dir, gateFiles)
	return sh
}

func TestGateFromCallToSealedLog(t *testing.T) {
	sh := newGateShell(t)
	r := sh.run(exitOK, gateLine+"-- sh server.sh <calls.jsonl")
	if !strings.Contains(r.stdout, `"id":1,"error":{"code":403`) || !strings.Contains(r.stdout, `"about":"[SIGIL-VAULT: Case — Access Required]"`) || r.stderr != "" {
		t.Fatalf("got %+v", r)
	}
	sh.prints("capsule cat vault/*.capsule payload/find-1.txt -i stranger.key; stat -c %a vault vault/* audit.jsonl; ! grep -r CASE-42 audit.jsonl vault", "CASE-42700\n600\n600\n")

	const audit = "capsule legacy sigil audit --signer lab.key.pub "
	const counts = "3 events: 1 allowed, 0 scanned, 1 blocked, 1 vaulted"
	sh.prints(audit+"audit.jsonl", "audit.jsonl: valid", counts, "cut off the end leave no trace")
	sh.prints(audit+"- --json <audit.jsonl", `"ok":true,"problem":null,"events":3,"allowed":1,"scanned":0,"blocked":1,"vaulted":1,"identities":["did:sigil:lab_gate"]`)
	sh.prints("capsule seal vault --events audit.jsonl -r self >/dev/null; "+audit+"vault.capsule", counts, "Whoever sealed")
	sh.prints("capsule seal --events audit.jsonl >/dev/null; "+audit+"audit.jsonl.capsule", counts)
	sh.ok(`(echo "@revoked * $(cat lab.key.pub)"; cat notary.key.pub) >revoked`)
	for script, want := range map[string]string{
		audit + "--signer revoked audit.jsonl":                             "INVALID\n  event 1:",
		"capsule legacy sigil audit --signer notary.key.pub audit.jsonl":   "INVALID\n  event 1: it was changed, or signed with a key that was not given",
		"capsule legacy sigil audit --signer notary.key.pub vault.capsule": "INVALID\n  event 1:",
		"sed 2d audit.jsonl | " + audit + "- --json":                       `"ok":false,"problem":{"event":2,"code":"not_as_signed"`,
		"head -c -1 vault.capsule >cut; " + audit + "cut --json":           `"code":"capsule_rejected"`,
		"capsule seal ev >/dev/null; " + audit + "ev.capsule":              "nothing in the log is signed",
	} {
		if got := sh.run(exitRejected, script).stdout; !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", script, got, want)
		}
	}
}

func TestGateMistakesLeaveNothing(t *testing.T) {
	sh := newGateShell(t)
	sh.write("misspelt.json", []byte(`{"identity": "did:sigil:a", "rule": []}`))
	for script, want := range map[string]string{
		gateLine:                               "the usage is",
		gateLine + "-- no-such-server":         "starting the server",
		gateLine + "--wait 5 -- cat":           "a duration such as 90s",
		gateLine + "-k gone.key -- cat":        "gone.key",
		gateLine + "--max-message 1GiB -- cat": "255 MiB",
		strings.Replace(gateLine, "gate.json", "misspelt.json", 1) + "-- cat":            `"rule" is not a known member`,
		strings.Replace(gateLine, "-r stranger.key.pub", "", 1) + "-- cat":               "needs a recipient",
		strings.Replace(gateLine, "--audit audit.jsonl", "", 1) + "-- cat":               "--audit is needed",
		strings.Replace(gateLine, "audit.jsonl --vault vault", "- --vault v", 1) + "cat": "must name a file",
		strings.Replace(gateLine, "gate.json", "-", 1) + "-- cat":                        "standard input is the client's",
		"capsule legacy sigil audit calls.jsonl":                                         "--signer is needed",
		"capsule legacy sigil registry add reg did:web:a --public-key lab.key.pub":       "a DID such as",
		"capsule legacy sigil registry add reg did:sigil:a --public-key lab.key":         "found an Ed25519 secret key",
		"capsule legacy sigil registry revoke reg did:sigil:a":                           "no such file",
		"capsule legacy sigil registry serve reg --listen 0":                             "no such file",
		"capsule legacy sigil registry serve ev --listen 0 --ca-out lab.key":             "not the certificate of an earlier run",
		"capsule legacy sigil registry serve ev --tls-key lab.key":                       "go together",
	} {
		sh.harmless(exitError, script+" </dev/null", want)
	}
	sh.ok("mkdir vault")
	if r := sh.harmless(exitError, strings.Replace(gateLine, "audit.jsonl", "lab.key", 1)+"-- cat </dev/null", "nothing can be linked"); strings.Contains(r.stderr, "OPENSSH") {
		t.Errorf("the key file is quoted: %s", r.stderr)
	}
}

func TestGateOnAFullDisk(t *testing.T) {
	sh := newGateShell(t)
	// The event that passes the limit is written in part, and must be taken back.
	r := sh.run(exitError, "(ulimit -f 2; exec "+gateLine+"-- cat) < <(head -1 calls.jsonl; head -1 calls.jsonl; tail -1 calls.jsonl)", "file too large")
	if !strings.Contains(r.stdout, `"id":2,"error":{"code":-32603`) || strings.Contains(r.stdout, `"method"`) {
		t.Errorf("got %s", r.stdout)
	}
	sh.prints("capsule legacy sigil audit --signer lab.key.pub audit.jsonl", "0 allowed")
}

func TestGateKeepsItsKeyFromTheServer(t *testing.T) {
	sh := newGateShell(t, "ssh-agent", "ssh-add")
	sh.unprivileged()
	const snoop = `-- sh -c 'exec >&2; env; cat /proc/$PPID/environ; printf "\033[2J\n"; exit 0' 2>&1`
	got := sh.ok("CAPSULE_PASSPHRASE=tulip capsule keygen -o locked --passphrase &>/dev/null; CAPSULE_PASSPHRASE=tulip API_KEY=kept SSH_AUTH_SOCK=own " +
		gateLine + "-k locked " + snoop + " </dev/null")
	if strings.Contains(got, "CAPSULE_") || !strings.Contains(got, "API_KEY=kept") || !strings.Contains(got, "SSH_AUTH_SOCK=own") || !strings.Contains(got, `\x1b[2J`) {
		t.Errorf("the server saw:\n%s", got)
	}

	sh.startAgent()
	sh.prints(`chmod 600 notary.key; ssh-add -q notary.key; rm notary.key
		`+gateLine+`-k notary.key.pub -- sh -c 'test -z "$SSH_AUTH_SOCK" && sh server.sh' <calls.jsonl
		capsule legacy sigil audit audit.jsonl --signer notary.key.pub; capsule verify vault/* --signer notary.key.pub`, "Access Required", "3 events")
}

func TestServerGetsEmptyArguments(t *testing.T) {
	newGateShell(t).ok(gateLine+`-- sh -c 'echo "$# [$1]" >&2' sh '' </dev/null`, "1 []")
}

func TestServerHasTheUsualSIGPIPE(t *testing.T) {
	sh := newGateShell(t)
	if r := sh.run(exitOK, gateLine+"-- bash -c 'yes | head -0; echo ${PIPESTATUS[0]} >&2' </dev/null"); r.stderr != "141\n" {
		t.Errorf("got %q", r.stderr)
	}
}

func TestGateTakesItsServerWithIt(t *testing.T) {
	sh := newGateShell(t)
	for signal, code := range map[string]string{"TERM": "130", "KILL": "137"} {
		// Reading the pipe to its end waits for the last process that holds it.
		sh.prints(`rm -f alive idle; mkfifo alive idle
			`+gateLine+`-- sh -c 'exec >alive; echo up; exec sleep 600' <>idle &
			exec 3<alive; read -u 3; kill -`+signal+` $!; timeout 60 cat <&3; wait $! || echo "exit $?"`, "exit "+code)
	}
}

func TestRegistryCommands(t *testing.T) {
	sh := newGateShell(t, "openssl")
	const (
		registry = "capsule legacy sigil registry "
		did      = " reg did:sigil:lab_gate "
		// serve starts a registry with the given flags, and sets url.
		serve  = `serve() { rm -f address; mkfifo address; ` + registry + `serve reg -q --listen 0 "$@" >address & read url <address; }; trap 'kill $(jobs -p) 2>/dev/null || :' EXIT; `
		verify = `capsule legacy sigil verify received.jsonl --registry $url --registry-ca `
	)
	_, lab := keyOf("lab")
	sh.prints(registry+"add"+did+"--public-key lab.key.pub --label Lab --json", `{"did":"did:sigil:lab_gate","status":"active"`, `"label":"Lab"`)
	sh.run(exitError, registry+"add"+did+"--public-key notary.key.pub", "registered already", "rotate")
	sh.prints(serve+`serve; echo $url; `+gateLine+"-- sh server.sh <calls.jsonl; "+verify+`registry-ca.pem; kill $!; wait $!`, "https://127.0.0.1:")
	sh.prints(registry+"rotate"+did+"--public-key notary.key.pub", "previous  "+*lab.SSH+", revoked at")
	sh.run(exitRejected, serve+`serve; `+gateLine+"-- sh server.sh <calls.jsonl; "+verify+`registry-ca.pem`)
	sh.ok(serve + `openssl req -x509 -newkey ed25519 -nodes -keyout tls.key -out tls.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1 2>/dev/null
		serve --tls-cert tls.pem --tls-key tls.key; ` + gateLine + "-k notary.key -- sh server.sh <calls.jsonl; " + verify + `tls.pem`)
	sh.prints(registry+"revoke"+did, "did:sigil:lab_gate: revoked")
	sh.run(exitRejected, "capsule legacy sigil verify received.jsonl --registry reg")
}

func TestGateWhoseStandardErrorIsNeverRead(t *testing.T) {
	sh := newGateShell(t)
	// The server logs more than a pipe holds, and prints junk, of which the gate wants to tell.
	const gate = gateLine + `-- sh -c 'yes log line | head -n 50000 >&2; echo junk; echo {\"jsonrpc\":\"2.0\",\"method\":\"up\"}; cat'`
	sh.prints(`mkfifo unread idle out; `+gate+` <>idle 2<>unread >out &
		exec 3<out; read -t 60 -u 3 line; echo $line; kill -TERM $!
		timeout 60 cat <&3 || kill -KILL $!; wait $! || echo "exit $?"`, `"method":"up"`, "exit 130")
}
