package keys

import (
	"context"
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
)

// Signer reads the signing key in path or, if that is empty, the user's own.
func (l *Loader) Signer(ctx context.Context, path string) (crypto.Signer, error) {
	path, err := OrDefault(path)
	if err != nil {
		return nil, err
	}
	return l.loadSigner(ctx, path)
}

// loadSigner reads a signing key. It turns to ssh-agent if path holds only the public half, or a
// protected key that the agent has unlocked already.
func (l *Loader) loadSigner(ctx context.Context, path string) (crypto.Signer, error) {
	signer, err := l.findSigner(ctx, path)
	if err != nil {
		return nil, err
	}
	if public, err := seal.KeyOf(signer); err == nil {
		l.ownKeyNames[public] = text.Name(path)
	}
	return signer, nil
}

func (l *Loader) findSigner(ctx context.Context, path string) (crypto.Signer, error) {
	keys, err := l.readSecretKeys(path)
	if err != nil {
		return nil, err
	}
	if len(keys) > 1 {
		return nil, fmt.Errorf("key file %q: found %d keys; needed one to sign with", path, len(keys))
	}
	key := keys[0]
	signer, err := key.SigningKey()
	if err == nil {
		return signer, nil
	}
	if errors.Is(err, keyfile.ErrLocked) {
		return l.loadProtectedSigner(ctx, path, key)
	}
	public, notSigner := key.Signer()
	if notSigner != nil {
		return nil, cannotSign(path, err)
	}
	held, agentErr := l.agentSigner(ctx, public)
	if agentErr != nil {
		return nil, ui.WithHint(fmt.Errorf("key file %q: %w", path, err), "name the secret key's file, or load it into ssh-agent with ssh-add (%v)", agentErr)
	}
	return held, nil
}

func cannotSign(path string, err error) error {
	return ui.WithHint(fmt.Errorf("key file %q: %w", path, err), `make a signing key with "capsule keygen -o FILE"`)
}

// loadProtectedSigner prefers a passphrase that was given, then ssh-agent, and only then asks.
func (l *Loader) loadProtectedSigner(ctx context.Context, path string, key keyfile.Key) (crypto.Signer, error) {
	unlock := sync.OnceValues(func() (ed25519.PrivateKey, error) {
		unlocked, err := l.Unlock(ctx, path, key)
		if err != nil {
			return nil, err
		}
		secret, err := unlocked.SigningKey()
		if err != nil {
			return nil, cannotSign(path, err)
		}
		return secret, nil
	})
	given, err := l.givenPassphrase()
	if err != nil {
		return nil, err
	}
	if given != nil {
		if secret, err := unlock(); err == nil {
			return secret, nil
		}
	}
	if half, err := key.PublicHalf(); err == nil {
		public, _ := half.Signer() // of a locked signing key, it is always Ed25519
		if held, err := l.agentSigner(ctx, public); err == nil {
			return &protectedSigner{Signer: held, unlock: unlock, interrupted: ctx.Err}, nil
		}
	}
	secret, err := unlock()
	if err != nil {
		return nil, err
	}
	return secret, nil
}

// A protectedSigner signs through ssh-agent for a key whose file is at hand too.
type protectedSigner struct {
	crypto.Signer
	// unlock gets the secret from the file, and may ask for the passphrase.
	unlock      func() (ed25519.PrivateKey, error)
	interrupted func() error
}

// Sign falls back on the file, since an agent may refuse, and takes no message over 256 KiB.
func (s *protectedSigner) Sign(random io.Reader, message []byte, opts crypto.SignerOpts) ([]byte, error) {
	signature, agentErr := s.Signer.Sign(random, message, opts)
	if agentErr == nil || errors.Is(agentErr, net.ErrClosed) || s.interrupted() != nil {
		return signature, agentErr
	}
	secret, err := s.unlock()
	if err != nil {
		return nil, fmt.Errorf("%w; %w", agentErr, err)
	}
	return secret.Sign(random, message, opts)
}

// agentPatience is how long ssh-agent may take to list its keys. Signing has no limit, since the
// agent may be waiting for the user to confirm.
const agentPatience = time.Minute

func (l *Loader) agentSigner(ctx context.Context, public seal.PublicKey) (crypto.Signer, error) {
	conn, err := dialAgent(ctx, os.Getenv("SSH_AUTH_SOCK"))
	if err != nil {
		return nil, err
	}
	l.inputs.CloseLater(conn)
	giveUp := time.AfterFunc(agentPatience, func() { _ = conn.Close() })
	defer giveUp.Stop()
	return keyfile.AgentSigner(conn, public)
}

// InAgent reports whether signer signs through ssh-agent.
func InAgent(signer crypto.Signer) bool {
	_, held := signer.(ed25519.PrivateKey)
	return !held
}

// secretOf returns a function that gives the secret key of signer, or nil if only ssh-agent has it.
func secretOf(signer crypto.Signer) func() (ed25519.PrivateKey, error) {
	switch signer := signer.(type) {
	case ed25519.PrivateKey:
		return func() (ed25519.PrivateKey, error) { return signer, nil }
	case *protectedSigner:
		return signer.unlock
	}
	return nil
}
