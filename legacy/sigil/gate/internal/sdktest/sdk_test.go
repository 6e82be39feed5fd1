// Package sdktest runs the official MCP SDK through the gate. It is a package
// of its own, so that no other test has to compile the SDK.
package sdktest

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/x509"
	"errors"
	"io"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"example.com/capsule/capsule"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/legacy/sigil"
	"example.com/capsule/legacy/sigil/gate"
	"example.com/capsule/legacy/sigil/registry"
)

const (
	did    = "did:sigil:test_gate"
	policy = `{"identity": "` + did + `", "trust_level": "Low", "default": "blocked", "rules": [
		{"tool": "greet", "verdict": "allowed"}, {"tool": "credentials", "verdict": "scanned"},
		{"tool": "wipe", "trust": "High", "verdict": "allowed"}]}`
	// With this variable set, the test binary is the server, and copies its input to the named file.
	receivedVariable = "SDKTEST_RECEIVED"
)

// An invented secret, put together at run time.
var token = "ghp" + "_" + strings.Repeat("Ab3dE5", 6)

func TestMain(m *testing.M) {
	if path := os.Getenv(receivedVariable); path != "" {
		runServer(path)
		return
	}
	if os.Getenv(askingVariable) != "" {
		runAskingServer()
		return
	}
	m.Run()
}

type person struct {
	Name string `json:"name"`
}

type answer struct {
	Text string `json:"text"`
}

func runServer(received string) {
	server := mcp.NewServer(&mcp.Implementation{Name: "sample", Version: "1"}, nil)
	for name, text := range map[string]string{"greet": "Hello, ", "credentials": token + " is for ", "wipe": "wiped "} {
		mcp.AddTool(server, &mcp.Tool{Name: name}, func(_ context.Context, _ *mcp.CallToolRequest, in person) (*mcp.CallToolResult, answer, error) {
			return nil, answer{text + in.Name}, nil
		})
	}
	input := io.NopCloser(io.TeeReader(os.Stdin, testenv.Must(os.Create(received))))
	testenv.Do(server.Run(context.Background(), &mcp.IOTransport{Reader: input, Writer: os.Stdout}))
}

func TestSessionThroughTheGate(t *testing.T) {
	for version, handshake := range map[string]string{"2025-06-18": "initialize", "2026-07-28": "server/discover"} {
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			public, key, err := ed25519.GenerateKey(nil)
			testenv.Do(err)
			opts := gate.Options{
				Policy: testenv.Must(gate.ParsePolicy([]byte(policy))), Signer: key,
				AuditLog: filepath.Join(dir, "audit.jsonl"), Vault: filepath.Join(dir, "vault"),
				Recipients: []crypt.Recipient{testenv.Must(crypt.IdentityOf(key)).Recipient()},
			}
			converse(t, version, opts, filepath.Join(dir, "received.jsonl"))

			received := testenv.Must(os.ReadFile(filepath.Join(dir, "received.jsonl")))
			verdicts := checkEnvelopes(t, received, filepath.Join(dir, "registry"), public)
			if want := []string{handshake + " allowed", "tools/list allowed", "tools/call allowed", "tools/call scanned"}; !slices.Equal(verdicts, want) {
				t.Errorf("the server received %q, want %q", verdicts, want)
			}
			checkRecords(t, opts, key)
		})
	}
}

func converse(t *testing.T, version string, opts gate.Options, received string) {
	ctx := t.Context()
	server := testenv.Command(t, testenv.Must(os.Executable()))
	server.Env = append(os.Environ(), receivedVariable+"="+received, "GORACE=atexit_sleep_ms=0")
	gateIn, clientOut := io.Pipe()
	clientIn, gateOut := io.Pipe()
	ended := make(chan error, 1)
	go func() { ended <- errors.Join(gate.Run(ctx, gateIn, gateOut, server, opts), gateOut.Close()) }()

	session, err := mcp.NewClient(&mcp.Implementation{Name: "sample", Version: "1"}, nil).
		Connect(ctx, &mcp.IOTransport{Reader: clientIn, Writer: clientOut}, &mcp.ClientSessionOptions{ProtocolVersion: version})
	if err != nil {
		t.Fatal(err)
	}
	if list, err := session.ListTools(ctx, nil); err != nil || len(list.Tools) != 3 {
		t.Errorf("the list: %+v, %v", list, err)
	}
	call := func(tool string) (string, error) {
		result, err := session.CallTool(ctx, &mcp.CallToolParams{Name: tool, Arguments: person{"Ada"}})
		if err != nil {
			return "", err
		}
		// The SDK gives the answer twice: as an object, and as JSON within text.
		return result.Content[0].(*mcp.TextContent).Text + " " + result.StructuredContent.(map[string]any)["text"].(string), nil
	}
	if got, err := call("greet"); got != `{"text":"Hello, Ada"} Hello, Ada` {
		t.Errorf("the allowed call: %q, %v", got, err)
	}
	_, err = call("wipe")
	if refusal, ok := errors.AsType[*jsonrpc.Error](err); !ok || refusal.Code != 403 || !strings.Contains(refusal.Message, "insufficient trust level") {
		t.Errorf("the blocked call: %v", err)
	}
	const masked = "[SIGIL-VAULT: API Key — Access Required] is for Ada"
	if got, err := call("credentials"); got != `{"text":"`+masked+`"} `+masked {
		t.Errorf("the scanned call: %q, %v", got, err)
	}
	if err := errors.Join(session.Close(), <-ended); err != nil {
		t.Fatal(err)
	}
}

// checkEnvelopes verifies each request against a running registry, and returns its method and verdict.
func checkEnvelopes(t *testing.T, received []byte, dir string, key ed25519.PublicKey) (verdicts []string) {
	testenv.NeedSockets(t)
	ctx, stop := context.WithCancel(t.Context())
	testenv.Must(registry.Add(ctx, dir, did, key, ""))
	certificate, roots := testenv.Must(registry.SelfSigned()), x509.NewCertPool()
	roots.AddCert(certificate.Leaf)
	listener := testenv.Must(new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0"))
	served := make(chan error)
	go func() { served <- registry.Serve(ctx, listener, dir, registry.ServeOptions{Certificate: certificate}) }()
	defer func() { stop(); testenv.Do(<-served) }()

	opts := sigil.Options{
		Registry: testenv.Must(sigil.NewClient("https://"+listener.Addr().String(), sigil.ClientOptions{Roots: roots})),
		Nonces:   new(sigil.MemoryNonces),
	}
	for line := range bytes.Lines(received) {
		if request := testenv.Must(jsonrpc.DecodeMessage(line)).(*jsonrpc.Request); request.IsCall() {
			envelope, _, err := sigil.Verify(ctx, line, opts)
			if err != nil {
				t.Fatalf("%s: %v", line, err)
			}
			verdicts = append(verdicts, request.Method+" "+string(envelope.Verdict))
		}
	}
	return verdicts
}

// checkRecords verifies the audit log, seals it, and opens the vault.
func checkRecords(t *testing.T, opts gate.Options, key ed25519.PrivateKey) {
	ctx, log := t.Context(), testenv.Must(os.ReadFile(opts.AuditLog))
	audit, err := gate.VerifyAudit(ctx, bytes.NewReader(log), []ed25519.PublicKey{key.Public().(ed25519.PublicKey)})
	if want := (map[sigil.Verdict]int64{sigil.Allowed: 3, sigil.Blocked: 1, sigil.Scanned: 1}); err != nil ||
		!maps.Equal(audit.Decisions, want) || audit.Vaulted != 1 || bytes.Contains(log, []byte(token)) {
		t.Fatalf("got %+v, %v from\n%s", audit, err, log)
	}
	var file capsule.Buffer
	sealed := testenv.Must(capsule.Seal(ctx, &file, capsule.Contents{Log: bytes.NewReader(log)}, capsule.SealOptions{Signer: key}))
	if report, err := capsule.Verify(ctx, &file, sealed.Size, capsule.Options{}); err != nil || report.Events != audit.Events+2 || !bytes.Contains(file.Bytes(), log) {
		t.Errorf("the sealed log: %+v, %v", report, err)
	}

	items := testenv.Must(filepath.Glob(opts.Vault + "/*.capsule"))
	if len(items) != 1 {
		t.Fatalf("the vault has %q", items)
	}
	data := testenv.Must(os.ReadFile(items[0]))
	item := testenv.Must(capsule.Open(ctx, bytes.NewReader(data), int64(len(data)), capsule.Options{Identities: []*crypt.Identity{testenv.Must(crypt.IdentityOf(key))}}))
	var find strings.Builder
	if err := item.Copy(ctx, &find, testenv.Must(item.Find("payload/find-1.txt"))); err != nil || find.String() != token || bytes.Contains(data, []byte(token)) {
		t.Errorf("the vault gives %q, %v", &find, err)
	}
}
