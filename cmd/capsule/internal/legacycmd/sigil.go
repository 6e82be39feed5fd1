package legacycmd

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/sigil"
	"example.com/capsule/seal/timestamp"
)

type sigilSignOptions struct {
	signOptions
	identity, verdict, reason string
	replace                   bool
}

func sigilCommands(e *env) []cli.Command {
	var opts sigilSignOptions
	return []cli.Command{{
		Name: "sign", Arguments: "FILE", MinArgs: 1, MaxArgs: 1,
		Summary: "add a signed envelope to a JSON-RPC request",
		Detail: "Adds params._sigil to the request in FILE, or to each line of JSON Lines, and\n" +
			"changes nothing else. The signature does not cover the request. - is standard input.",
		Flags: opts.flags(e, "standard output",
			cli.Flag{Name: "identity", Value: "DID", String: &opts.identity, Usage: "whose key it is, such as did:sigil:lab_gateway (needed)"},
			cli.Flag{Name: "verdict", Value: "VERDICT", Choices: []string{"allowed", "blocked", "scanned"}, String: &opts.verdict, Usage: "allowed, blocked or scanned (default: allowed)"},
			cli.Flag{Name: "reason", Value: "TEXT", String: &opts.reason, Usage: "why; needed for blocked, and not signed"},
			cli.Flag{Name: "replace", Bool: &opts.replace, Usage: "replace an envelope that the request has already"},
		),
		Run: func(ctx context.Context, args []string) error { return runSignSIGIL(ctx, e, opts, args[0]) },
	}, sigilFormat().verifyCommand(e, "check the envelopes of messages",
		"Checks one message, or each line of JSON Lines: the identity's key and status, the\n"+
			"signature, the time and the nonce. A valid envelope may say blocked. - is standard input.")}
}

func runSignSIGIL(ctx context.Context, e *env, opts sigilSignOptions, path string) (err error) {
	d := sigil.Decision{Verdict: cmp.Or(sigil.Verdict(opts.verdict), sigil.Allowed), Reason: opts.reason}
	if d.Identity, err = needFlag("identity", opts.identity, "did:sigil:lab_gateway"); err != nil {
		return err
	} else if sigil.CheckDID(d.Identity) != nil {
		return ui.WithHint(fmt.Errorf("--identity %s is not a DID such as did:sigil:lab_gateway", ui.QuoteArgument(d.Identity)), "the key's file goes with --key")
	}
	if d.Verdict == sigil.Blocked {
		if _, err := needFlag("reason", opts.reason, "'not permitted'"); err != nil {
			return fmt.Errorf("for the verdict blocked, %w", err)
		}
	}
	return opts.signDocument(ctx, e, path, files.Stdio, func(key crypto.Signer, data []byte) (out []byte, _ error) {
		for line, request := range sigil.Messages(data) {
			signed, err := signRequest(ctx, key, d, request, opts.replace)
			switch {
			case err != nil && line > 0:
				return nil, fmt.Errorf("line %d: %w", line, err)
			case line == 0:
				return signed, err
			}
			out = append(append(out, signed...), '\n')
			if len(out) > legacy.MaxSize {
				return nil, fmt.Errorf("the output would be larger than the limit of %s", ui.Size(legacy.MaxSize))
			}
		}
		return out, nil
	})
}

func signRequest(ctx context.Context, key crypto.Signer, d sigil.Decision, request []byte, replace bool) ([]byte, error) {
	e, err := sigil.Sign(key, d)
	if err != nil {
		return nil, err
	}
	signed, err := sigil.Attach(request, e)
	if err != nil || replace {
		return signed, err
	}
	if _, before, _ := sigil.Verify(ctx, request, sigil.Options{}); before.Outcome != legacy.Unsigned {
		return nil, ui.WithHint(errors.New("the request has a params._sigil already"), "--replace puts the new envelope in its place")
	}
	return signed, nil
}

type sigilVerifyOptions struct {
	registry, registryCA string
	nonces, window       string
	anyTime              bool
}

func sigilFormat() envelopeFormat {
	return envelopeFormat{
		format: legacy.SIGIL, load: loadSIGIL,
		flags: func(opts *verifyOptions) []cli.Flag {
			return []cli.Flag{
				{Name: "registry", Value: "WHERE", String: &opts.sigil.registry, Usage: "SIGIL: find keys at an https URL, in a folder of stored replies, or in one reply"},
				{Name: "registry-ca", Value: "FILE", String: &opts.sigil.registryCA, Usage: "SIGIL: trust only the root certificates in FILE for that URL"},
				{Name: "nonces", Value: "FILE", String: &opts.sigil.nonces, Usage: "SIGIL: refuse the nonces in FILE, and add those that pass"},
				opts.atFlag(),
				{Name: "window", Value: "DURATION", String: &opts.sigil.window, Usage: "SIGIL: how far a timestamp may be from that time (default: 30s)"},
				{Name: "any-time", Bool: &opts.sigil.anyTime, Usage: "SIGIL: do not check timestamps, for stored messages"},
			}
		},
	}
}

type sigilVerifier struct {
	opts      sigil.Options
	unchecked []string
}

func loadSIGIL(ctx context.Context, e *env, opts *verifyOptions) (_ verifier, err error) {
	v := &sigilVerifier{opts: sigil.Options{AnyTime: opts.sigil.anyTime, Nonces: new(sigil.MemoryNonces)}}
	if v.opts.Time, err = cli.ParseTime("at", opts.at); err != nil {
		return nil, err
	}
	if window := opts.sigil.window; window != "" {
		v.opts.Window, err = time.ParseDuration(text.Trim(window))
		if err != nil || v.opts.Window <= 0 {
			return nil, fmt.Errorf("--window %s is not a length of time such as 30s or 5m", ui.QuoteArgument(window))
		}
	}
	othersUseAt := opts.kristal.trustStore != "" || opts.trust.Policy != ""
	if v.opts.AnyTime && (opts.sigil.window != "" || opts.at != "" && !othersUseAt) {
		return nil, errors.New("--any-time checks no timestamp, so it cannot go with --at or --window")
	}
	if v.opts.Registry, err = loadResolver(ctx, e, opts); err != nil {
		return nil, err
	}
	if _, live := v.opts.Registry.(*sigil.Client); !live && v.opts.Registry != nil {
		v.unchecked = append(v.unchecked, "revocation since the registry's reply was stored")
	}
	if path := opts.sigil.nonces; path != "" {
		v.opts.Nonces, err = sigil.OpenNonces(ctx, path)
	} else {
		v.unchecked = append(v.unchecked, "replay of an envelope from outside this run: --nonces keeps a record")
	}
	return v, err
}

// loadResolver returns what --registry names, or nil without that flag.
func loadResolver(ctx context.Context, e *env, opts *verifyOptions) (sigil.Resolver, error) {
	where := opts.sigil.registry
	if strings.Contains(where, "://") {
		roots, err := files.Parse(e.inputs, "registry-ca", opts.sigil.registryCA, timestamp.ParseRoots)
		if err != nil {
			return nil, err
		}
		client, err := sigil.NewClient(text.Trim(where), sigil.ClientOptions{Roots: roots, Proxy: http.ProxyFromEnvironment})
		if err != nil {
			return nil, fmt.Errorf("--registry: %w", err)
		}
		return client, nil
	}
	if opts.sigil.registryCA != "" {
		return nil, errors.New("--registry-ca needs an https URL as --registry")
	}
	if info, err := os.Stat(where); err == nil && info.IsDir() {
		replies, err := sigil.ReadReplies(ctx, os.DirFS(where))
		if err != nil {
			return nil, fmt.Errorf("--registry %q: %w", where, err)
		}
		return replies, nil
	}
	return files.Parse(e.inputs, "registry", opts.sigil.registry, func(data []byte) (sigil.Resolver, error) { return sigil.ParseDocument(data) })
}

func (v *sigilVerifier) verify(ctx context.Context, run *verification, at place, data []byte) {
	for line, message := range sigil.Messages(data) {
		at.line = line
		e, result, err := sigil.Verify(ctx, message, v.opts)
		if result == nil && line > 0 {
			err = fmt.Errorf("%s and the rest were not checked: %w", at, err)
		}
		r := newFinding(at, result, err)
		r.unchecked = v.unchecked
		switch {
		case e != nil:
			r.signed, r.verdict = sigilFacts{e.Identity, e.Verdict, e.Timestamp, e.Nonce, e.Reason}, string(e.Verdict)
		case result == nil:
		case result.Reason == legacy.OutsideWindow:
			r.hint = "for a stored message, give the time when it was received with --at, or waive the check with --any-time"
		case result.Reason == legacy.UnknownIdentity && v.opts.Registry == nil:
			r.hint = "say where keys are found with --registry"
		}
		run.report(r)
		if result == nil || run.err != nil {
			return
		}
	}
}

type sigilFacts struct {
	Identity  string        `json:"identity"`
	Verdict   sigil.Verdict `json:"verdict"`
	Timestamp string        `json:"timestamp"`
	Nonce     string        `json:"nonce"`
	reason    string        // not signed, so not in JSON
}

func (f sigilFacts) print(c *ui.Console) {
	c.Section("Identity", word(f.Identity))
	verdict := string(f.Verdict)
	if f.reason != "" {
		verdict += ", with the unsigned reason " + text.Quote(f.reason)
	}
	c.Section("Verdict", verdict)
	c.Section("Timestamp", f.Timestamp)
}
