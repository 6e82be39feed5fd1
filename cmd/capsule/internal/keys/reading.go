package keys

import (
	"context"
	"crypto"
	"slices"
	"strings"
	"sync"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/crypt"
)

// ReadFlags say how a capsule is read.
type ReadFlags struct {
	Level      string
	Identities []string
	Awaiting   bool
	Lenient    bool
}

// ReadFlags returns the flags that every command which reads a capsule has, bound to f.
func (l *Loader) ReadFlags(f *ReadFlags) []cli.Flag {
	return []cli.Flag{f.IdentityFlag(), l.PassphraseFlag(), f.LenientFlag()}
}

// IdentityFlag returns the --identity flag.
func (f *ReadFlags) IdentityFlag() cli.Flag {
	return cli.Flag{
		Name: "identity", Short: "i", Alias: "decryption-key", Value: "FILE", List: &f.Identities,
		Usage: "decrypt with the secret key in FILE (default: your signing key)",
	}
}

// LevelFlag returns the --level flag, for commands that can do without decrypting.
func (f *ReadFlags) LevelFlag() cli.Flag {
	return cli.Flag{
		Name: "level", Value: "LEVEL", Choices: []string{"l2", "l3"}, String: &f.Level,
		Usage: "l2 needs no key; l3 decrypts too (default: l2, or l3 with --identity)",
	}
}

// AwaitingFlag returns the --awaiting flag, for commands that show what a capsule holds.
func (f *ReadFlags) AwaitingFlag() cli.Flag {
	return cli.Flag{Name: "awaiting", Bool: &f.Awaiting, Usage: "also read a capsule that still awaits signatures, as its approver must"}
}

// LenientFlag returns the --lenient flag.
func (f *ReadFlags) LenientFlag() cli.Flag {
	return cli.Flag{Name: "lenient", Bool: &f.Lenient, Usage: "accept an intact 0.6 capsule with actors or event kinds that the format forbids"}
}

// ReadOptions turns the flags into options for the library. Without an --identity, the user's own
// key is read once a capsule proves to need one.
func (l *Loader) ReadOptions(ctx context.Context, f ReadFlags) (opts capsule.Options, err error) {
	opts.Level = capsule.Level(strings.ToUpper(f.Level))
	opts.FindIdentities = sync.OnceValues(func() ([]*crypt.Identity, error) { return l.defaultIdentities(ctx) })
	opts.AllowAwaited, opts.Lenient = f.Awaiting, f.Lenient
	if opts.Level != capsule.L2 {
		opts.Identities, err = l.loadIdentities(ctx, f.Identities...)
	}
	return opts, err
}

// ReadOptionsWith is ReadOptions for a command that signs. Without an --identity it decrypts with
// the signing key, unless only ssh-agent holds that.
func (l *Loader) ReadOptionsWith(ctx context.Context, f ReadFlags, signer crypto.Signer) (capsule.Options, error) {
	opts, err := l.ReadOptions(ctx, f)
	if secret := secretOf(signer); secret != nil {
		opts.FindIdentities = func() ([]*crypt.Identity, error) {
			own, err := secret()
			if err != nil {
				return nil, err
			}
			identity, err := crypt.IdentityOf(own)
			return []*crypt.Identity{identity}, err
		}
	}
	return opts, err
}

// Open opens the named capsule or set with the keys that the flags give, and verifies it in full.
func (l *Loader) Open(ctx context.Context, name string, f ReadFlags) (*files.Reader, error) {
	opts, err := l.ReadOptions(ctx, f)
	if err != nil {
		return nil, err
	}
	c, err := l.inputs.OpenCapsuleOrSet(ctx, name)
	if err != nil {
		return nil, err
	}
	return l.ReadCapsuleOrSet(ctx, c, opts)
}

// Read is ReadCapsuleOrSet for what is known to be one capsule.
func (l *Loader) Read(ctx context.Context, c *files.Capsule, opts capsule.Options) (*capsule.Reader, error) {
	r, err := l.ReadCapsuleOrSet(ctx, c, opts)
	if err != nil {
		return nil, err
	}
	return r.Content.(*capsule.Reader), nil
}

// ReadCapsuleOrSet verifies c in full, with a progress bar, and warns if signatures are still awaited.
func (l *Loader) ReadCapsuleOrSet(ctx context.Context, c *files.Capsule, opts capsule.Options) (*files.Reader, error) {
	l.NoteTokenUse(c, opts)
	var done func()
	opts.Progress, done = l.console.Track()
	defer done()
	r, err := l.inputs.ReadVerified(ctx, c, opts)
	if err == nil && len(r.Report.Awaited) > 0 {
		l.console.Warn("warning: %s", report.Outcome{Report: r.Report}.DescribeAwaited())
	}
	return r, err
}

// NoteTokenUse tells the owner of a hardware token what to expect of a set.
func (l *Loader) NoteTokenUse(c *files.Capsule, opts capsule.Options) {
	usesPlugin := slices.ContainsFunc(opts.Identities, func(identity *crypt.Identity) bool { return identity.Plugin() != "" })
	if c.Set != nil && usesPlugin && opts.Level != capsule.L2 {
		l.console.Note("each capsule of a set has a key of its own, so your token will be asked once for every volume, and once for the index")
	}
}
