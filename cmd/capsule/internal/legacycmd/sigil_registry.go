package legacycmd

import (
	"context"
	"crypto/ed25519"
	"errors"

	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy/sigil"
	"example.com/capsule/legacy/sigil/registry"
	"example.com/capsule/seal"
)

// registryOptions are the flags of the commands that change a registry.
type registryOptions struct {
	publicKey, label string
	json             bool
}

func registryCommand(e *env) cli.Command {
	var opts registryOptions
	keyFlag := cli.Flag{Name: "public-key", Value: "KEY", String: &opts.publicKey, Usage: "the identity's Ed25519 public key, or a file that holds it"}
	return cli.Command{
		Name: "registry", Summary: "keep and serve a folder of DID documents",
		Detail: "A registry says which key speaks for a DID. Verifiers take the folder, or the\naddress at which it is served, as --registry.",
		Subcommands: []cli.Command{{
			Name: "add", Arguments: "DIR DID", MinArgs: 2, MaxArgs: 2,
			Summary: "register an identity",
			Detail:  "Registers DID, such as did:sigil:lab_gateway, with the key that --public-key\nnames. DIR is made if need be.",
			Flags:   []cli.Flag{keyFlag, {Name: "label", Value: "TEXT", String: &opts.label, Usage: "a name for people to read"}, cli.JSON(&opts.json)},
			Run: func(ctx context.Context, args []string) error {
				return changeRegistry(ctx, e, opts, true, func(ctx context.Context, key ed25519.PublicKey) (*sigil.Document, error) {
					return registry.Add(ctx, args[0], args[1], key, opts.label)
				})
			},
		}, {
			Name: "rotate", Arguments: "DIR DID", MinArgs: 2, MaxArgs: 2,
			Summary: "give an identity a new key",
			Detail:  "Gives DID the key that --public-key names. The old key stays listed with its\nrevoked_at, and counts only for envelopes dated before that.",
			Flags:   []cli.Flag{keyFlag, cli.JSON(&opts.json)},
			Run: func(ctx context.Context, args []string) error {
				return changeRegistry(ctx, e, opts, true, func(ctx context.Context, key ed25519.PublicKey) (*sigil.Document, error) {
					return registry.Rotate(ctx, args[0], args[1], key)
				})
			},
		}, {
			Name: "revoke", Arguments: "DIR DID", MinArgs: 2, MaxArgs: 2,
			Summary: "end an identity for good",
			Detail:  "Marks DID as revoked, after which none of its envelopes verifies, however old.\nIt cannot be undone, and the DID cannot be registered again.",
			Flags:   []cli.Flag{cli.JSON(&opts.json)},
			Run: func(ctx context.Context, args []string) error {
				return changeRegistry(ctx, e, opts, false, func(ctx context.Context, _ ed25519.PublicKey) (*sigil.Document, error) {
					return registry.Revoke(ctx, args[0], args[1])
				})
			},
		}, serveCommand(e)},
	}
}

// changeRegistry makes one change, and shows the document that results.
func changeRegistry(ctx context.Context, e *env, opts registryOptions, needsKey bool, change func(context.Context, ed25519.PublicKey) (*sigil.Document, error)) (err error) {
	var key ed25519.PublicKey
	if needsKey {
		if key, err = identityKey(e, opts.publicKey); err != nil {
			return err
		}
	}
	ctx, stop := files.Interruptible(ctx)
	defer stop()
	d, err := change(ctx, key)
	if errors.Is(err, registry.ErrRegistered) {
		return ui.WithHint(err, `"capsule legacy sigil registry rotate" gives an active identity a new key`)
	} else if err != nil {
		return err
	}
	files.DelaySignalsAfterCommit()
	if opts.json {
		data, err := d.Marshal()
		if err != nil {
			return err
		}
		return e.console.PrintJSON(jsontext.Value(data))
	}
	e.console.Printf("%s: %s\n", text.Name(d.DID), text.Safe(string(d.Status)))
	e.console.Paragraph("  key       ", keyfile.SSH(seal.PublicKey(d.Key)))
	for _, old := range d.PreviousKeys {
		e.console.Paragraph("  previous  ", keyfile.SSH(seal.PublicKey(old.Key))+", revoked at "+old.RevokedAt.UTC().Format(sigil.TimeLayout))
	}
	return nil
}

func identityKey(e *env, arg string) (ed25519.PublicKey, error) {
	if arg == "" {
		return nil, ui.WithHint(errors.New("--public-key is needed"), `name a .pub file, or give the ssh form that "capsule key" shows`)
	}
	key, err := e.keys.SignerKey("public-key", arg, "an identity has one key at a time")
	return key[:], err
}
