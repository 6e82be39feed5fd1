package main

import (
	"context"
	"errors"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/ui"
)

type keygenOptions struct {
	output                        string
	postQuantum, passphrase, json bool
}

func keygenCommand(e *env) cli.Command {
	var opts keygenOptions
	return cli.Command{
		Name: "keygen", Arguments: "[-o FILE]", Summary: "make a key that signs and decrypts",
		Detail: "Makes an OpenSSH Ed25519 key as FILE and FILE.pub, and prints the public key.\nIt never replaces a file. With --pq, it makes a post-quantum key in age's format\n" +
			"instead, which decrypts and does not sign.",
		Flags: []cli.Flag{
			{Name: "output", Short: "o", Value: "FILE", String: &opts.output, Usage: "where to write the key (default: your signing key's place)"},
			{Name: "pq", Bool: &opts.postQuantum, Usage: "make a post-quantum key, which only decrypts; needs -o"},
			{Name: "passphrase", Bool: &opts.passphrase, Usage: "protect the key with a passphrase"},
			e.keys.PassphraseFlag(), cli.JSON(&opts.json), cli.Quiet(e.console),
		},
		Run: func(ctx context.Context, _ []string) error { return runKeygen(ctx, e, opts) },
	}
}

func runKeygen(ctx context.Context, e *env, opts keygenOptions) error {
	path, err := opts.path()
	if err != nil {
		return err
	}
	if err := keys.CheckNew(path); err != nil {
		return err
	}
	passphrase, protection := "", "without"
	if opts.passphrase || e.keys.PassphraseFlag().Given() {
		passphrase, err = e.keys.NewPassphrase(ctx)
		if err != nil {
			return err
		}
		protection = "with"
	}
	// Already now, so that no signal comes between the two halves of the key.
	files.DelaySignalsAfterCommit()
	var public keys.Forms
	if opts.postQuantum {
		public, err = keys.CreatePostQuantum(path, passphrase)
	} else {
		public, err = keys.Create(path, passphrase, opts.output == "")
	}
	if err != nil {
		return err
	}
	e.console.Note("made the secret key %q, %s a passphrase, and its public half %q", path, protection, path+".pub")
	e.console.Note("%s", keys.BackUpAdvice)
	if opts.json {
		return e.console.PrintJSON(public)
	}
	e.console.Printf("%s\n", public.Line())
	return nil
}

// path returns where the secret key goes.
func (opts keygenOptions) path() (string, error) {
	if opts.output != "" {
		return opts.output, nil
	}
	if opts.postQuantum {
		return "", ui.WithHint(errors.New("a post-quantum key does not sign, so it cannot be your signing key"), "name a file for it with -o FILE")
	}
	path, _, err := keys.DefaultPath()
	return path, err
}
