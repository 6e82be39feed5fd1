package main

import (
	"context"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/crypt/keyfile"
)

type keygenOptions struct {
	output           string
	passphrase, json bool
}

func keygenCommand(e *env) cli.Command {
	var opts keygenOptions
	return cli.Command{
		Name: "keygen", Arguments: "[-o FILE]", Summary: "make a key that signs and decrypts",
		Detail: "Makes an OpenSSH Ed25519 key as FILE and FILE.pub, and prints the public key.\nIt never replaces a file.",
		Flags: []cli.Flag{
			{Name: "output", Short: "o", Value: "FILE", String: &opts.output, Usage: "where to write the key (default: your signing key's place)"},
			{Name: "passphrase", Bool: &opts.passphrase, Usage: "protect the key with a passphrase"},
			e.keys.PassphraseFlag(), cli.JSON(&opts.json), cli.Quiet(e.console),
		},
		Run: func(ctx context.Context, _ []string) error { return runKeygen(ctx, e, opts) },
	}
}

func runKeygen(ctx context.Context, e *env, opts keygenOptions) (err error) {
	path, passphrase := opts.output, ""
	if path == "" {
		if path, _, err = keys.DefaultPath(); err != nil {
			return err
		}
	}
	if err := keys.CheckNew(path); err != nil {
		return err
	}
	if opts.passphrase || e.keys.PassphraseFlag().Given() {
		if passphrase, err = e.keys.NewPassphrase(ctx); err != nil {
			return err
		}
	}
	// Already now, so that no signal comes between the two halves of the key.
	files.DelaySignalsAfterCommit()
	public, err := keys.Create(path, passphrase, opts.output == "")
	if err != nil {
		return err
	}
	protection := "with"
	if passphrase == "" {
		protection = "without"
	}
	e.console.Note("made the secret key %q, %s a passphrase, and its public half %q", path, protection, path+".pub")
	e.console.Note("%s", keys.BackUpAdvice)
	if !opts.json {
		e.console.Printf("%s\n", keyfile.SSH(public))
		return nil
	}
	forms, err := keys.SignerForms(public)
	if err != nil {
		return err
	}
	return e.console.PrintJSON(forms)
}
