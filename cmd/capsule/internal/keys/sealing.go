package keys

import (
	"context"
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// SealFlags name the keys of a new capsule.
type SealFlags struct {
	Recipients, RecipientFiles []string
	Key                        string
	Cosigners, Awaited         []string
}

// UsualFlags returns --recipient, --recipients-file and --key.
func (f *SealFlags) UsualFlags() []cli.Flag {
	return []cli.Flag{
		{Name: "recipient", Short: "r", Value: "KEY", List: &f.Recipients, Usage: `encrypt to a public key, a file that holds one, or "self"`},
		{Name: "recipients-file", Short: "R", Value: "FILE", List: &f.RecipientFiles, Usage: "encrypt to every key in FILE; - is standard input"},
		KeyFlag(&f.Key, "sign with this key (default: $CAPSULE_KEY, or one made on first use)"),
	}
}

// CosignerFlags returns --cosigner and --await.
func (f *SealFlags) CosignerFlags() []cli.Flag {
	return []cli.Flag{
		{Name: "cosigner", Value: "ROLE=FILE", List: &f.Cosigners, Usage: "also sign as ROLE with the key in FILE"},
		{Name: "await", Value: "ROLE=KEY", List: &f.Awaited, Usage: "stay invalid until KEY has signed as ROLE; implies format 0.7"},
	}
}

// Encrypts reports whether the flags name any recipient.
func (f *SealFlags) Encrypts() bool { return len(f.Recipients)+len(f.RecipientFiles) > 0 }

// SealKeys are the keys that SealFlags name.
type SealKeys struct {
	Signer     crypto.Signer // nil while the default key is yet to be made
	Recipients []crypt.Recipient

	path      string // of the signing key
	cosigners []seal.Signer
	awaited   []manifest.Signer
	self      bool                       // the signing key is to be a recipient
	revoked   map[crypt.Recipient]string // where a list marks each so
}

// SealKeys reads the keys that the flags name. It creates nothing: Apply or Complete does that.
func (l *Loader) SealKeys(ctx context.Context, f SealFlags) (*SealKeys, error) {
	k := &SealKeys{path: f.Key}
	if err := l.readRecipients(ctx, k, f); err != nil {
		return nil, err
	}
	if err := l.readOriginator(ctx, k); err != nil {
		return nil, err
	}
	for _, arg := range f.Cosigners {
		role, path, _ := strings.Cut(arg, "=")
		if role == "" || path == "" {
			return nil, fmt.Errorf("--cosigner %s is not ROLE=FILE, as in approver=lab.key", ui.QuoteArgument(arg))
		}
		key, err := l.loadSigner(ctx, path)
		if err != nil {
			return nil, err
		}
		k.cosigners = append(k.cosigners, seal.Signer{Role: role, Key: key})
	}
	for _, arg := range f.Awaited {
		role, key := CutName(arg)
		if role == "" {
			return nil, fmt.Errorf("--await %s is not ROLE=KEY, as in approver=counsel.pub", ui.QuoteArgument(arg))
		}
		awaited, err := l.SignerKey("await", key, "repeat --await for each")
		if err != nil {
			return nil, err
		}
		k.awaited = append(k.awaited, manifest.Signer{Role: role, Key: awaited})
	}
	// These are secrets even where this seal has no use for them.
	defaultKey, _, _ := DefaultPath()
	for _, path := range []string{defaultKey, l.passphraseFile} {
		if !namedPublic(path) {
			l.inputs.Protect(path, true)
		}
	}
	return k, nil
}

// readOriginator reads the signing key, unless it is the default key and does not exist yet.
func (l *Loader) readOriginator(ctx context.Context, k *SealKeys) (err error) {
	chosen := true
	if k.path == "" {
		if k.path, chosen, err = DefaultPath(); err != nil {
			return err
		}
	}
	if _, err := os.Lstat(k.path); !chosen && errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if k.Signer, err = l.loadSigner(ctx, k.path); err != nil {
		return err
	}
	if k.self && secretOf(k.Signer) == nil {
		return ui.WithHint(errors.New("--recipient self: only ssh-agent holds the signing key, and an agent cannot decrypt"),
			"sign with the secret key's file, or name a recipient whose secret key you have")
	}
	return nil
}

// Complete makes the default key if it is needed, and puts the signing key in for "self". It
// returns that key as a recipient. Call it late, so that a mistyped command leaves nothing behind.
func (l *Loader) Complete(ctx context.Context, k *SealKeys) (own crypt.Recipient, err error) {
	if k.Signer == nil {
		if k.Signer, err = l.makeDefaultKey(ctx, k.path); err != nil {
			return own, err
		}
	}
	public, err := seal.KeyOf(k.Signer)
	if err != nil {
		return own, err
	}
	own, err = crypt.RecipientOf(public)
	if err != nil {
		return own, err
	}
	if k.self {
		k.Recipients = slices.Insert(k.Recipients, 0, own)
	}
	return own, k.checkRevoked()
}

// Apply completes the keys, and puts them into opts.
func (l *Loader) Apply(ctx context.Context, k *SealKeys, opts *capsule.SealOptions) error {
	own, err := l.Complete(ctx, k)
	if err != nil {
		return err
	}
	l.noteIfNotForOwnKey(k.Recipients, own)
	opts.Signer, opts.Cosigners, opts.Awaited, opts.Recipients = k.Signer, k.cosigners, k.awaited, k.Recipients
	return nil
}

// UseThrowawayKey keeps a dry run from making the default key.
func (l *Loader) UseThrowawayKey(k *SealKeys) (err error) {
	if k.Signer == nil {
		l.console.Note("would make a signing key at %q", k.path)
		_, k.Signer, err = ed25519.GenerateKey(nil)
	}
	return err
}

func (l *Loader) makeDefaultKey(ctx context.Context, path string) (crypto.Signer, error) {
	err := CheckNew(path)
	if err == nil {
		_, err = Create(path, "", true)
	}
	if err == nil {
		l.console.Warn("made your signing key at %q, without a passphrase", path)
		l.console.Warn("%s", BackUpAdvice)
	} else if _, statErr := os.Lstat(path); statErr != nil { // otherwise another seal has just made it
		return nil, fmt.Errorf("making the default key: %w", err)
	}
	return l.loadSigner(ctx, path)
}
