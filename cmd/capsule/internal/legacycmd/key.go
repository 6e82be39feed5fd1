package legacycmd

import (
	"context"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/legacy"
)

// keyForms spell a public key as each format's trust file does.
var keyForms = []struct {
	format legacy.Format
	spell  func([]byte) string
}{
	{legacy.SIE, base64.StdEncoding.EncodeToString},
	{legacy.SIGIL, base64.RawURLEncoding.EncodeToString},
	{legacy.PER, hex.EncodeToString},
	{legacy.Kristal, base64.RawURLEncoding.EncodeToString},
}

type keyOptions struct {
	format string
}

func keyCommand(e *env) cli.Command {
	var opts keyOptions
	only := cli.Flag{Name: "for", Value: "FORMAT", String: &opts.format, Usage: "print only the form for sie, sigil, per or kristal"}
	for _, form := range keyForms {
		only.Choices = append(only.Choices, string(form.format))
	}
	return cli.Command{
		Name: "key", Arguments: "[FILE]", MaxArgs: 1,
		Summary: "show a public key as each format spells it",
		Detail: "Shows the public half of the key in FILE, by default your signing key, as it goes\n" +
			"into an SIE keyring, a SIGIL registry, a PER manifest and a Kristal trust store.",
		Flags: []cli.Flag{only},
		Run:   func(_ context.Context, args []string) error { return runKey(e, opts, args) },
	}
}

func runKey(e *env, opts keyOptions, args []string) error {
	path, err := keys.OrDefault(strings.Join(args, ""))
	if err != nil {
		return err
	}
	found, err := e.keys.ReadFile(path)
	if err != nil {
		return err
	} else if len(found) > 1 {
		return fmt.Errorf("key file %q: found %d keys; needed one", path, len(found))
	}
	forms, err := e.keys.PublicForms(path, found[0])
	if err == nil && forms.Ed25519 == nil {
		err = errors.New("found a key that only serves for encryption, and cannot sign")
	}
	if err != nil {
		return fmt.Errorf("key file %q: %w", path, err)
	}
	for _, form := range keyForms {
		switch spelt := form.spell(forms.Ed25519[:]); opts.format {
		case "":
			e.console.Printf("%-9s%s\n", form.format, spelt)
		case string(form.format):
			e.console.Printf("%s\n", spelt)
		}
	}
	return nil
}
