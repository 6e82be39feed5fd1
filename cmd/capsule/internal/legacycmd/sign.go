package legacycmd

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/secretkey"
	"example.com/capsule/internal/text"
)

// signOptions are the flags that the sign commands of all formats share.
type signOptions struct {
	key, output string
	force       bool
}

// flags returns a format's own flags, followed by the shared ones.
func (opts *signOptions) flags(e *env, defaultOutput string, own ...cli.Flag) []cli.Flag {
	return append(own,
		keys.KeyFlag(&opts.key, "sign with the key in FILE (default: your signing key)"),
		e.keys.PassphraseFlag(),
		cli.Output(&opts.output, "write to FILE (default: "+defaultOutput+")"),
		cli.Force(&opts.force),
		cli.Quiet(e.console).WithUsage("no notes; warnings and errors still show"),
	)
}

// needFlag returns the trimmed value of a flag that the command cannot do without.
func needFlag(name, value, example string) (string, error) {
	if value := text.Trim(value); value != "" {
		return value, nil
	}
	return "", fmt.Errorf("--%s is needed, as in --%s %s", name, name, example)
}

// signDocument does what every legacy sign does around the signing itself.
func (opts *signOptions) signDocument(ctx context.Context, e *env, path, defaultOutput string, sign func(crypto.Signer, []byte) ([]byte, error)) error {
	data, err := readDocument(e.inputs, path)
	if err != nil {
		return err
	}
	if kind := secretkey.Find(data); kind != "" {
		return fmt.Errorf("%q holds a secret key, which would be copied into the output (found %s)", path, kind)
	}
	key, err := e.keys.Signer(ctx, opts.key)
	if err != nil {
		return err
	}
	errSecret := fmt.Errorf("%q is a secret key or passphrase, or holds one, which would be copied into the output", path)
	if strings.HasSuffix(path, keys.PrivateHexSuffix) || holdsSeed(data, key) {
		return errSecret
	}
	mode := fs.FileMode(0o666)
	if info, err := os.Stat(path); err == nil && path != files.Stdio {
		if e.inputs.IsSecret(info) {
			return errSecret
		} else if info.Mode()&0o004 == 0 {
			mode = 0o600 // the output holds all of the input
		}
	}
	output := cmp.Or(opts.output, defaultOutput)
	out := e.inputs.NewOutput(output, opts.force)
	out.Mode = mode
	if output != files.Stdio {
		if err := out.Check(ctx); err != nil {
			return err
		}
	}
	signed, err := sign(key, data)
	if err != nil {
		return fmt.Errorf("%q was not signed: %w", path, err)
	}
	if output == files.Stdio {
		return printDocument(e.console, signed)
	}
	err = out.Write(ctx, func(_ context.Context, w files.Writer) error {
		_, err := w.Write(signed)
		return err
	})
	if err == nil {
		e.console.Note("wrote %q", output)
	}
	return err
}

func printDocument(console *ui.Console, data []byte) error {
	if !ui.IsTerminal(console.Stdout) {
		_, err := console.Out.Write(data)
		return err
	}
	safe := text.NewSafeWriter(console.Out)
	_, err := safe.Write(data)
	return cmp.Or(err, safe.Close())
}

// holdsSeed reports whether data has the signer's own secret in hex or base64, which has no
// shape by which it could be told from a hash.
func holdsSeed(data []byte, signer crypto.Signer) bool {
	secret, isAtHand := signer.(ed25519.PrivateKey)
	if !isAtHand {
		return false
	}
	inHex := hex.EncodeToString(secret.Seed())
	forms := []string{inHex, strings.ToUpper(inHex), base64.RawStdEncoding.EncodeToString(secret.Seed()), base64.RawURLEncoding.EncodeToString(secret.Seed())}
	return slices.ContainsFunc(forms, func(form string) bool { return bytes.Contains(data, []byte(form)) })
}
