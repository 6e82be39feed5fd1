package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/ui"
)

type keyOptions struct {
	json bool
}

func keyCommand(e *env) cli.Command {
	var opts keyOptions
	return cli.Command{
		Name: "key", Arguments: "[FILE]", MaxArgs: 1,
		Summary: "show the public forms of a key",
		Detail: "Shows the public forms of the keys in FILE, by default your signing key. It needs\n" +
			"no passphrase. Others can encrypt to any form but ed25519, and check your\nsignature with ssh or ed25519.",
		Flags: []cli.Flag{cli.JSON(&opts.json)},
		Run:   func(_ context.Context, args []string) error { return runKey(e, opts, args) },
	}
}

func runKey(e *env, opts keyOptions, args []string) (err error) {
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
		if forms.SSH != nil {
			e.console.Printf("ssh      %s\ned25519  %s\n", *forms.SSH, forms.Ed25519)
		}
		e.console.Printf("x25519   x25519:%s\nage      %s\n", forms.X25519, forms.Age)
	}
	return nil
}
