package legacycmd

import (
	"context"
	"crypto"
	"encoding/base64"
	"fmt"
	"os"
	"time"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/kristal"
)

type kristalSignOptions struct {
	signOptions
	kid, purpose, issuer  string
	optional              bool
	scope                 kristal.Scope
	validFrom, validUntil string
	policySet, kind       string
}

func kristalCommands(e *env) []cli.Command {
	var opts kristalSignOptions
	return []cli.Command{{
		Name: "sign", Arguments: "FILE", MinArgs: 1, MaxArgs: 1,
		Summary: "add a signature to an artifact",
		Detail: "Adds a signature to the Exchange or Runtime Pack manifest in FILE, and keeps those\n" +
			"that it has. An id that is absent is computed; a wrong one is refused. - is standard input.",
		Flags: opts.flags(e, "standard output",
			cli.Flag{Name: "kid", Value: "KID", String: &opts.kid, Usage: "the key's name in trust stores (needed)"},
			cli.Flag{Name: "purpose", Value: "PURPOSE", String: &opts.purpose, Usage: "such as publisher or auditor; not signed"},
			cli.Flag{Name: "issuer", Value: "NAME", String: &opts.issuer, Usage: "your name, for people; not signed"},
			cli.Flag{Name: "optional", Bool: &opts.optional, Usage: "the artifact stays valid if this signature fails; not signed"},
			cli.Flag{Name: "tenant", Value: "ID", String: &opts.scope.Tenant, Usage: "sign for this tenant only"},
			cli.Flag{Name: "environment", Value: "NAME", String: &opts.scope.Environment, Usage: "sign for this environment only"},
			cli.Flag{Name: "valid-from", Value: "TIME", String: &opts.validFrom, Usage: "the signature does not count before TIME"},
			cli.Flag{Name: "valid-until", Value: "TIME", String: &opts.validUntil, Usage: "the signature does not count after TIME"},
			cli.Flag{Name: "policy-set", Value: "ID", String: &opts.policySet, Usage: "bind the signature to this policy set"},
			cli.Flag{
				Name: "kind", Value: "KIND", String: &opts.kind, Choices: []string{string(kristal.Exchange), string(kristal.RuntimePackManifest)},
				Usage: "exchange or runtime_pack_manifest, if FILE does not show it",
			},
		),
		Run: func(ctx context.Context, args []string) error { return runSignKristal(ctx, e, opts, args[0]) },
	}, kristalFormat().verifyCommand(e, "check an artifact's id and signatures",
		"Recomputes each artifact's id, and checks its signatures. One that is required and\n"+
			"fails makes it invalid. Signatures can be removed, so demand them with --require-kid.")}
}

func runSignKristal(ctx context.Context, e *env, opts kristalSignOptions, path string) (err error) {
	signing := kristal.SignOptions{
		Kind: kristal.Kind(opts.kind), Scope: opts.scope, PolicySetID: opts.policySet,
		Purpose: opts.purpose, Issuer: opts.issuer, Optional: opts.optional,
	}
	if signing.KID, err = needFlag("kid", opts.kid, "lab-2026"); err != nil {
		return err
	}
	if signing.ValidFrom, err = cli.ParseTime("valid-from", opts.validFrom); err != nil {
		return err
	}
	if signing.ValidUntil, err = cli.ParseTime("valid-until", opts.validUntil); err != nil {
		return err
	} else if !signing.ValidUntil.IsZero() && signing.ValidUntil.Before(time.Now()) {
		e.console.Warn("warning: --valid-until is in the past")
	}
	return opts.signDocument(ctx, e, path, files.Stdio, func(key crypto.Signer, data []byte) ([]byte, error) { return kristal.Sign(key, data, signing) })
}

type kristalVerifyOptions struct {
	trustStore, filesDir string
	requireKIDs          []string
	scope                kristal.Scope
}

func kristalFormat() envelopeFormat {
	return envelopeFormat{
		format: legacy.Kristal, demands: []string{"require-kid", "tenant", "environment", "files"}, load: loadKristal,
		flags: func(opts *verifyOptions) []cli.Flag {
			return []cli.Flag{
				{Name: "trust", Value: "FILE", String: &opts.kristal.trustStore, Usage: "Kristal: the trust store, which gives each kid its key"},
				{Name: "require-kid", Value: "KID", List: &opts.kristal.requireKIDs, Usage: "Kristal: require a good signature by KID"},
				{Name: "tenant", Value: "ID", String: &opts.kristal.scope.Tenant, Usage: "Kristal: require a signature for this tenant, and refuse those for another"},
				{Name: "environment", Value: "NAME", String: &opts.kristal.scope.Environment, Usage: "Kristal: the same for an environment"},
				{Name: "files", Value: "DIR", String: &opts.kristal.filesDir, Usage: "Kristal: require that DIR holds the files that a manifest lists"},
				opts.atFlag(),
			}
		},
	}
}

type kristalVerifier kristal.Options

func loadKristal(_ context.Context, e *env, opts *verifyOptions) (_ verifier, err error) {
	v := kristalVerifier{RequireKIDs: opts.kristal.requireKIDs, Scope: opts.kristal.scope}
	if v.Time, err = cli.ParseTime("at", opts.at); err != nil {
		return nil, err
	}
	if dir := opts.kristal.filesDir; dir != "" {
		root, err := os.OpenRoot(dir) // no link leads out of it
		if err != nil {
			return nil, fmt.Errorf("--files %s: %w", ui.QuoteArgument(dir), ui.Cause(err))
		}
		e.inputs.CloseLater(root)
		v.Files = root.FS()
	}
	v.Trust, err = files.Parse(e.inputs, "trust", opts.kristal.trustStore, kristal.ParseTrustStore)
	return v, err
}

func (v kristalVerifier) verify(ctx context.Context, run *verification, at place, data []byte) {
	a, result, err := kristal.Verify(ctx, data, kristal.Options(v))
	if result == nil {
		err = fmt.Errorf("%s: --files: %w", at, err)
	}
	r := newFinding(at, result, err)
	if a != nil {
		facts := kristalFacts{Kind: a.Kind, ID: a.ID}
		for _, s := range a.Signatures {
			facts.Signatures = append(facts.Signatures, kristalSigner{
				s.KID, base64.RawURLEncoding.EncodeToString(s.Key), ui.OrNull(s.Scope.Tenant), ui.OrNull(s.Scope.Environment), s.Scope,
			})
		}
		if a.Kind == kristal.RuntimePackManifest {
			unchecked := "the pack's files: --files hashes them"
			if v.Files != nil {
				facts.Files, unchecked = &a.Files, "files that the manifest does not list"
			}
			r.unchecked = []string{"the manifest's created_at and integrity", unchecked}
		}
		r.signed = facts
	} else if result != nil && result.Outcome == legacy.Untrusted {
		r.hint = "name a trust store with --trust FILE"
	}
	run.report(r)
}

type kristalFacts struct {
	Kind       kristal.Kind    `json:"artifact_kind"`
	ID         string          `json:"content_id"`
	Signatures []kristalSigner `json:"signatures"`
	Files      *int            `json:"checked_files"`
}

type kristalSigner struct {
	KID         string  `json:"kid"`
	Key         string  `json:"public_key"`
	Tenant      *string `json:"tenant_id"`
	Environment *string `json:"environment"`
	scope       kristal.Scope
}

func (f kristalFacts) print(c *ui.Console) {
	c.Section("Artifact", fmt.Sprintf("%s %s", f.Kind, f.ID))
	c.Section("Signed by", ui.FirstFew(f.Signatures, func(s kristalSigner) string {
		if s.scope == (kristal.Scope{}) {
			return word(s.KID)
		}
		return fmt.Sprintf("%s, for %s", word(s.KID), s.scope)
	}, ui.JSONListsAll)...)
	if f.Files != nil {
		c.Section("Files", text.Count(*f.Files, "file")+", as the manifest lists")
	}
}
