package legacycmd

import (
	"context"
	"crypto"
	"encoding/hex"
	"fmt"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/per"
)

type perSignOptions struct {
	signOptions
	domain domainOptions
}

func perCommands(e *env) []cli.Command {
	var opts perSignOptions
	return []cli.Command{{
		Name: "sign", Arguments: "FILE", MinArgs: 1, MaxArgs: 1,
		Summary: "sign an execution receipt",
		Detail: "Sorts the inputs of the receipt in FILE, and adds its signature. With --dam or\n" +
			"--view, a receipt that they would reject is not written. - is standard input.",
		Flags: opts.flags(e, "standard output", opts.domain.flags()...),
		Run:   func(ctx context.Context, args []string) error { return runSignPER(ctx, e, opts, args[0]) },
	}, perFormat().verifyCommand(e, "check a receipt against its domain",
		"Checks each receipt's signature, its key's role in the manifest, and its place in\n"+
			"the view. Without both, a receipt is untrusted at best. The encoding,\ncapsule-per/1, is this project's own.")}
}

func runSignPER(ctx context.Context, e *env, opts perSignOptions, path string) error {
	domain, err := opts.domain.read(e.inputs)
	if err != nil {
		return err
	}
	return opts.signDocument(ctx, e, path, files.Stdio, func(key crypto.Signer, data []byte) ([]byte, error) {
		payload, err := per.ParseUnsigned(data)
		if err != nil {
			return nil, err
		}
		receipt, err := per.Sign(key, *payload)
		if err != nil {
			return nil, err
		}
		if _, result, _ := per.Verify(receipt, domain); result.Outcome == legacy.Invalid {
			e.console.Warn("%q was not signed: %s [%s]", path, result.Message, result.Reason)
			return nil, ui.ExitRejected
		}
		return receipt, nil
	})
}

func perFormat() envelopeFormat {
	return envelopeFormat{
		format: legacy.PER,
		flags:  func(opts *verifyOptions) []cli.Flag { return opts.per.flags() },
		load: func(_ context.Context, e *env, opts *verifyOptions) (verifier, error) {
			domain, err := opts.per.read(e.inputs)
			return perVerifier(domain), err
		},
	}
}

// domainOptions name the files that describe the domain of a receipt.
type domainOptions struct {
	manifest, view string
}

func (opts *domainOptions) flags() []cli.Flag {
	return []cli.Flag{
		{Name: "dam", Value: "FILE", String: &opts.manifest, Usage: "PER: the domain authority manifest, which gives keys their roles"},
		{Name: "view", Value: "FILE", String: &opts.view, Usage: "PER: the snapshot and the log"},
	}
}

func (opts *domainOptions) read(inputs *files.Inputs) (domain per.Options, err error) {
	domain.Manifest, err = files.Parse(inputs, "dam", opts.manifest, per.ParseManifest)
	if err != nil || opts.view == "" {
		return domain, err
	}
	data, err := readDocument(inputs, opts.view) // a log can be larger than files.Parse allows
	if err != nil {
		return domain, fmt.Errorf("--view: %w", err)
	}
	if domain.View, err = per.ParseView(data); err != nil {
		return domain, fmt.Errorf("--view %q: %w", opts.view, err)
	}
	return domain, nil
}

type perVerifier per.Options

func (v perVerifier) verify(_ context.Context, run *verification, at place, data []byte) {
	receipt, result, err := per.Verify(data, per.Options(v))
	r := newFinding(at, result, err)
	if receipt != nil {
		r.signed = perFacts{receipt.Payload, hex.EncodeToString(receipt.Key)}
	} else if result.Outcome == legacy.Untrusted {
		r.hint = "name the domain's manifest with --dam and its snapshot and log with --view"
	}
	run.report(r)
}

type perFacts struct {
	per.Payload
	Key string `json:"public_key"`
}

func (f perFacts) print(c *ui.Console) {
	c.Section("Receipt", fmt.Sprintf("%s, at position %d of the log", word(f.ArtifactID), f.LogSeq))
	c.Section("Domain", word(f.DomainID)+", snapshot "+word(f.SnapshotID))
	c.Section("Program", word(f.ProgramID))
	c.Section("Inputs", words(f.InputIDs))
	c.Section("Signed by", f.Key)
}
