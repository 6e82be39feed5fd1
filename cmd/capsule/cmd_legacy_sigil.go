package main

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/sigil"
	"example.com/capsule/seal/timestamp"
)

func sigilCommands() []command {
	return []command{{
		name: "sign", arguments: "FILE", least: 1, most: 1, summary: "add a signed envelope to a JSON-RPC request",
		detail: "Adds params._sigil to the request in FILE, or to each line of JSON Lines, and\n" +
			"changes nothing else. The signature does not cover the request. - is standard input.",
		options: legacySignOptions("standard output",
			option{name: "identity", value: "DID", usage: "whose key it is, such as did:sigil:lab_gateway (needed)"},
			option{name: "verdict", value: "VERDICT", choices: []string{"allowed", "blocked", "scanned"}, usage: "allowed, blocked or scanned (default: allowed)"},
			option{name: "reason", value: "TEXT", usage: "why; needed for blocked, and not signed"},
			option{name: "replace", usage: "replace an envelope that the request has already"},
		),
		run: (*session).signSIGIL,
	}, sigilFormat().verifyCommand("check the envelopes of messages",
		"Checks one message, or each line of JSON Lines: the identity's key and status, the\n"+
			"signature, the time and the nonce. A valid envelope may say blocked. - is standard input.")}
}

func (s *session) signSIGIL(args []string) (err error) {
	d := sigil.Decision{Verdict: cmp.Or(sigil.Verdict(s.flags.String("verdict")), sigil.Allowed), Reason: s.flags.String("reason")}
	if d.Identity, err = s.neededFlag("identity", "did:sigil:lab_gateway"); err != nil {
		return err
	} else if sigil.CheckDID(d.Identity) != nil {
		return withHint(fmt.Errorf("--identity %s is not a DID such as did:sigil:lab_gateway", quoteArgument(d.Identity)), "the key's file goes with --key")
	}
	if d.Verdict == sigil.Blocked {
		if _, err := s.neededFlag("reason", "'not permitted'"); err != nil {
			return fmt.Errorf("for the verdict blocked, %w", err)
		}
	}
	return s.signDocument(args[0], "-", func(key crypto.Signer, data []byte) (out []byte, _ error) {
		for line, request := range sigil.Messages(data) {
			signed, err := s.signRequest(key, d, request)
			switch {
			case err != nil && line > 0:
				return nil, fmt.Errorf("line %d: %w", line, err)
			case line == 0:
				return signed, err
			}
			if out = append(append(out, signed...), '\n'); len(out) > legacy.MaxSize {
				return nil, fmt.Errorf("the output would be larger than the limit of %s", size(legacy.MaxSize))
			}
		}
		return out, nil
	})
}

func (s *session) signRequest(key crypto.Signer, d sigil.Decision, request []byte) ([]byte, error) {
	e, err := sigil.Sign(key, d)
	if err != nil {
		return nil, err
	}
	signed, err := sigil.Attach(request, e)
	if err != nil || s.flags.Bool("replace") {
		return signed, err
	}
	if _, before, _ := sigil.Verify(s.flags.Context, request, sigil.Options{}); before.Outcome != legacy.Unsigned {
		return nil, withHint(errors.New("the request has a params._sigil already"), "--replace puts the new envelope in its place")
	}
	return signed, nil
}

func sigilFormat() legacyFormat {
	return legacyFormat{
		format: legacy.SIGIL, load: (*session).loadSIGIL,
		options: []option{
			{name: "registry", value: "WHERE", usage: "SIGIL: find keys at an https URL, in a folder of stored replies, or in one reply"},
			{name: "registry-ca", value: "FILE", usage: "SIGIL: trust only the root certificates in FILE for that URL"},
			{name: "nonces", value: "FILE", usage: "SIGIL: refuse the nonces in FILE, and add those that pass"},
			legacyAtOption,
			{name: "window", value: "DURATION", usage: "SIGIL: how far a timestamp may be from that time (default: 30s)"},
			{name: "any-time", usage: "SIGIL: do not check timestamps, for stored messages"},
		},
	}
}

type sigilVerifier struct {
	opts      sigil.Options
	unchecked []string
}

func (s *session) loadSIGIL() (_ verifier, err error) {
	v := &sigilVerifier{opts: sigil.Options{AnyTime: s.flags.Bool("any-time"), Nonces: new(sigil.MemoryNonces)}}
	if v.opts.Time, err = s.moment("at"); err != nil {
		return nil, err
	}
	if window := s.flags.String("window"); window != "" {
		if v.opts.Window, err = time.ParseDuration(text.Trim(window)); err != nil || v.opts.Window <= 0 {
			return nil, fmt.Errorf("--window %s is not a length of time such as 30s or 5m", quoteArgument(window))
		}
	}
	othersUseAt := s.flags.IsSet("trust") || s.flags.IsSet("policy")
	if v.opts.AnyTime && (s.flags.IsSet("window") || s.flags.IsSet("at") && !othersUseAt) {
		return nil, errors.New("--any-time checks no timestamp, so it cannot go with --at or --window")
	}
	if v.opts.Registry, err = s.loadResolver(); err != nil {
		return nil, err
	}
	if _, live := v.opts.Registry.(*sigil.Client); !live && v.opts.Registry != nil {
		v.unchecked = append(v.unchecked, "revocation since the registry's reply was stored")
	}
	if path := s.flags.String("nonces"); path != "" {
		v.opts.Nonces, err = sigil.OpenNonces(s.flags.Context, path)
	} else {
		v.unchecked = append(v.unchecked, "replay of an envelope from outside this run: --nonces keeps a record")
	}
	return v, err
}

// loadResolver returns what --registry names, or nil without that flag.
func (s *session) loadResolver() (sigil.Resolver, error) {
	where := s.flags.String("registry")
	if strings.Contains(where, "://") {
		roots, err := parseInput(s, "registry-ca", timestamp.ParseRoots)
		if err != nil {
			return nil, err
		}
		client, err := sigil.NewClient(text.Trim(where), sigil.ClientOptions{Roots: roots, Proxy: http.ProxyFromEnvironment})
		if err != nil {
			return nil, fmt.Errorf("--registry: %w", err)
		}
		return client, nil
	}
	if s.flags.IsSet("registry-ca") {
		return nil, errors.New("--registry-ca needs an https URL as --registry")
	}
	if info, err := os.Stat(where); err == nil && info.IsDir() {
		replies, err := sigil.ReadReplies(s.flags.Context, os.DirFS(where))
		if err != nil {
			return nil, fmt.Errorf("--registry %q: %w", where, err)
		}
		return replies, nil
	}
	return parseInput(s, "registry", func(data []byte) (sigil.Resolver, error) { return sigil.ParseDocument(data) })
}

func (v *sigilVerifier) verify(run *legacyRun, at place, data []byte) {
	for line, message := range sigil.Messages(data) {
		at.line = line
		e, result, err := sigil.Verify(run.flags.Context, message, v.opts)
		if result == nil && line > 0 {
			err = fmt.Errorf("%s and the rest were not checked: %w", at, err)
		}
		r := newLegacyReport(at, result, err)
		switch r.unchecked = v.unchecked; {
		case e != nil:
			r.signed, r.verdict = sigilFacts{e.Identity, e.Verdict, e.Timestamp, e.Nonce, e.Reason}, string(e.Verdict)
		case result == nil:
		case result.Reason == legacy.OutsideWindow:
			r.hint = "for a stored message, give the time when it was received with --at, or waive the check with --any-time"
		case result.Reason == legacy.UnknownIdentity && v.opts.Registry == nil:
			r.hint = "say where keys are found with --registry"
		}
		if run.report(r); result == nil || run.err != nil {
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

func (f sigilFacts) print(c *console) {
	c.section("Identity", word(f.Identity))
	verdict := string(f.Verdict)
	if f.reason != "" {
		verdict += ", with the unsigned reason " + text.Quote(f.reason)
	}
	c.section("Verdict", verdict)
	c.section("Timestamp", f.Timestamp)
}
