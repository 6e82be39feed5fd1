package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt/keyfile"
)

type keyOptions struct {
	json bool
}

func keyCommand(e *env) cli.Command {
	var opts keyOptions
	return cli.Command{
		Name: "key", Arguments: "[FILE]", MaxArgs: 1,
		Summary: "show the public forms of a key",
		Detail: "Shows the public forms of the keys in FILE, by default your signing key. An OpenSSH\n" +
			"key needs no passphrase for that. Others can give the whole output, or one form,\n" +
			"wherever a KEY is needed: any form but ed25519 to encrypt, and ssh or ed25519 to\n" +
			"check your signature.",
		Flags: []cli.Flag{e.keys.PassphraseFlag(), cli.JSON(&opts.json)},
		Run:   func(ctx context.Context, args []string) error { return runKey(ctx, e, opts, args) },
	}
}

func runKey(ctx context.Context, e *env, opts keyOptions, args []string) (err error) {
	var path string
	if len(args) > 0 {
		path = args[0]
	} else if path, _, err = keys.DefaultPath(); err != nil {
		return err
	}
	found, err := e.keys.ReadFile(path)
	if len(args) == 0 && errors.Is(err, fs.ErrNotExist) {
		return ui.WithHint(err, `make one with "capsule keygen"`)
	} else if err != nil {
		return err
	}
	for i, key := range found {
		if _, err := key.PublicHalf(); errors.Is(err, keyfile.ErrLocked) {
			key, err = e.keys.Unlock(ctx, path, key)
			if err != nil {
				return err
			}
		}
		forms, err := e.keys.PublicForms(path, key)
		if err != nil {
			return fmt.Errorf("key file %q: line %d: %w", path, key.Line, err)
		}
		if opts.json {
			if err := e.console.PrintJSON(forms); err != nil {
				return err
			}
			continue
		}
		if i > 0 {
			e.console.Printf("\n")
		}
		printForms(e.console, forms)
	}
	return nil
}

// printForms prints the table that package keyfile reads back.
func printForms(c *ui.Console, forms keys.Forms) {
	if forms.SSH != nil {
		c.Printf("ssh      %s\n", *forms.SSH)
	}
	if forms.Ed25519 != nil {
		c.Printf("ed25519  %s\n", forms.Ed25519)
	}
	if forms.X25519 != nil {
		c.Printf("x25519   x25519:%s\n", forms.X25519)
	}
	if forms.Age != "" {
		c.Printf("age      %s\n", forms.Age)
	}
}
