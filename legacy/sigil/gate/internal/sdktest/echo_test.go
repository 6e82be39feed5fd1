package sdktest

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"example.com/capsule/crypt"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/legacy/sigil/gate"
)

// With this variable set, the test binary is a server that asks before it acts.
const askingVariable = "SDKTEST_ASKING"

// states are invented: a JSON Web Token, and a state that holds a real kind of secret.
var states = map[string]string{"signed": "eyJhbGciOiJub25lIn0" + ".eyJzdGVwIjoyfQ.c2ln", "secret": "step=2&token=" + token}

func runAskingServer() {
	server := mcp.NewServer(&mcp.Implementation{Name: "sample", Version: "1"}, &mcp.ServerOptions{PageSize: 1})
	for name, state := range states {
		mcp.AddTool(server, &mcp.Tool{Name: name}, func(_ context.Context, call *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, *answer, error) {
			switch {
			case len(call.Params.InputResponses) == 0:
				return &mcp.CallToolResult{InputRequests: mcp.InputRequestMap{state: &mcp.ElicitParams{Message: "Go on?"}}, RequestState: state}, nil, nil
			case call.Params.RequestState != state || call.Params.InputResponses[state] == nil:
				return nil, nil, errors.New("the state came back changed")
			}
			return nil, &answer{"done"}, nil
		})
	}
	testenv.Do(server.Run(context.Background(), new(mcp.StdioTransport)))
}

func TestPagesRetriesAndASubscription(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	_, key, err := ed25519.GenerateKey(nil)
	testenv.Do(err)
	opts := gate.Options{
		Policy: testenv.Must(gate.ParsePolicy([]byte(`{"identity": "` + did + `", "default": "allowed"}`))), Signer: key,
		AuditLog: filepath.Join(dir, "audit.jsonl"), Vault: filepath.Join(dir, "vault"),
		Recipients: []crypt.Recipient{testenv.Must(crypt.IdentityOf(key)).Recipient()},
	}
	server := testenv.Command(t, testenv.Must(os.Executable()))
	server.Env = append(os.Environ(), askingVariable+"=1", "GORACE=atexit_sleep_ms=0")
	gateIn, clientOut := io.Pipe()
	clientIn, gateOut := io.Pipe()
	ended := make(chan error, 1)
	go func() { ended <- errors.Join(gate.Run(ctx, gateIn, gateOut, server, opts), gateOut.Close()) }()

	client := mcp.NewClient(&mcp.Implementation{Name: "sample", Version: "1"}, &mcp.ClientOptions{
		ToolListChangedHandler: func(context.Context, *mcp.ToolListChangedRequest) {}, // so that it subscribes
		ElicitationHandler: func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			return &mcp.ElicitResult{Action: "accept"}, nil
		},
	})
	session := testenv.Must(client.Connect(ctx, &mcp.IOTransport{Reader: clientIn, Writer: clientOut}, &mcp.ClientSessionOptions{ProtocolVersion: "2026-07-28"}))
	defer func() { _ = session.Close() }()
	called := 0
	for tool, err := range session.Tools(ctx, nil) {
		testenv.Do(err)
		result, err := session.CallTool(ctx, &mcp.CallToolParams{Name: tool.Name, Arguments: struct{}{}})
		if err != nil || result.IsError {
			t.Errorf("%s: %+v, %v", tool.Name, result, err)
		}
		called++
	}
	testenv.Do(clientOut.Close()) // without cancelling the subscription
	if err := <-ended; err != nil || called != len(states) {
		t.Errorf("%d tools were called, and the gate ended with %v", called, err)
	}
	if log := testenv.Must(os.ReadFile(opts.AuditLog)); !bytes.Contains(log, []byte("subscriptions/listen")) {
		t.Error("the client did not subscribe")
	}
}
