// Package gate stands between an MCP client and a server that it starts, as
// sections 5 to 9 of SIGIL 1.0.0-draft describe. Each request gets a verdict
// from a Policy, and a signed event in an audit log before it goes on. All that
// the server sends is scanned, and secrets in it go to a vault of encrypted
// capsules instead of to the client.
//
// What cannot be judged, scanned, vaulted or logged does not pass. The gate is
// no sandbox, though: the server runs with the rights that it is given, and the
// scanner knows secrets by their shape alone.
package gate

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"time"

	"example.com/capsule/capsule"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/edsig"
	"example.com/capsule/legacy/internal/form"
	"example.com/capsule/legacy/sigil/gate/internal/rpc"
)

// Defaults of Options.
const (
	DefaultMaxMessage = 64 << 20
	DefaultWait       = time.Minute
)

// Options say how a gate works. The first five are needed.
type Options struct {
	Policy *Policy
	// Signer signs envelopes, audit events and vault items. It is an Ed25519 key.
	Signer crypto.Signer
	// AuditLog is the path of the log, which is created or continued. Several
	// gates can share one.
	AuditLog string
	// Vault is the folder for finds, which is created if need be.
	Vault string
	// Recipients can open the capsules in the vault.
	Recipients []crypt.Recipient

	// MaxMessage limits a message in either direction, in bytes, to at most
	// 255 MiB. Zero means DefaultMaxMessage.
	MaxMessage int
	// Wait is how long, once the client's input has ended, the server may take
	// over each next reply that is due, or its next report of progress. Zero
	// means DefaultWait.
	Wait time.Duration

	// OnStderr is given each line of the server's standard error, with markers
	// in place of finds. It is called from a goroutine of its own. If it blocks
	// for more than a second, lines are dropped so that the server can go on.
	OnStderr func(line string)
	// OnNotice is told what the operator should know, such as that a message was
	// dropped. After some dozens of notices it is told no more. It too is called
	// from a goroutine of its own, and may block.
	OnNotice func(message string)

	// Tests shorten these.
	patience, grace time.Duration
}

const (
	// defaultPatience is how long calls may stay unanswered after the server has
	// printed junk, which may have been a stray log line or their reply.
	defaultPatience = 3 * time.Second
	// defaultGrace is how long each step of ending a session may take.
	defaultGrace = time.Second

	largestMessage = form.MaxSize - 1<<20 // leaves room for the envelope
)

// Run starts server and relays messages, one to a line, between it and the
// client, which writes to in and reads from out. Run takes the server's three
// standard streams; its environment is the caller's to choose, and should give
// no way to the signing key.
//
// When in ends, the replies that are due are still delivered. When the server
// or ctx ends, they become errors. Either way the server, and on Unix its whole
// process group, is gone when Run returns. A Read of in that blocks is left
// behind, as is a call of OnStderr or OnNotice, and a Write to out once ctx has ended.
//
// The error is nil if the client ended the session, the server answered every
// call, and the log and the vault never failed. Blocked calls are no error.
func Run(ctx context.Context, in io.Reader, out io.Writer, server *exec.Cmd, opts Options) error {
	if err := opts.check(); err != nil {
		return err
	} else if server.Err != nil { // before any file is made
		return fmt.Errorf("starting the server: %w", server.Err)
	}
	opts.MaxMessage, opts.Wait = cmp.Or(opts.MaxMessage, DefaultMaxMessage), cmp.Or(opts.Wait, DefaultWait)
	opts.patience, opts.grace = cmp.Or(opts.patience, defaultPatience), cmp.Or(opts.grace, defaultGrace)
	s := &session{
		Options: opts, calls: map[string]*call{}, questions: map[string]rpc.ID{}, byToken: map[string]*call{},
		vault: &vault{opts.Vault, capsule.SealOptions{Signer: opts.Signer, Label: opts.Policy.identity, Recipients: opts.Recipients}},
	}
	err := s.vault.open(ctx)
	if err != nil {
		return fmt.Errorf("vault: %w", err)
	}
	if s.log, err = openLog(ctx, opts.AuditLog, opts.Signer); err != nil {
		return err
	}
	if s.server, err = startProcess(server, opts.grace); err != nil {
		return fmt.Errorf("starting the server: %w", err)
	}
	return s.run(ctx, in, out)
}

func (o Options) check() error {
	switch {
	case o.Policy == nil || o.Policy.identity == "":
		return errors.New("no policy from ParsePolicy was given")
	case o.AuditLog == "" || o.Vault == "":
		return errors.New("the gate needs an audit log and a vault")
	case len(o.Recipients) == 0:
		return errors.New("the vault has no recipient, so finds would lie in the clear")
	case o.MaxMessage < 0 || o.MaxMessage > largestMessage:
		return fmt.Errorf("the limit on a message must be from 1 byte to %d MiB", largestMessage>>20)
	case o.Wait < 0:
		return errors.New("the time to wait for replies is negative")
	}
	public, err := edsig.PublicKey(o.Signer)
	if err != nil {
		return err
	}
	for _, bound := range o.Policy.keys {
		if !bound.Equal(public) {
			return errors.New("an identity binding of the policy names another public_key than the signing key's")
		}
	}
	return nil
}
