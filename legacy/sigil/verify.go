package sigil

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"example.com/capsule/internal/edsig"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/conclude"
	"example.com/capsule/legacy/internal/form"
)

const defaultWindow = 30 * time.Second

// Options give Verify its keys, its clock and its memory of nonces.
type Options struct {
	// Registry gives the keys. Without one, no envelope is better than untrusted.
	Registry Resolver
	// Nonces catches replays, for as long as it lasts. Without it none is caught.
	Nonces NonceStore
	// Time is when the message was received. Zero means now.
	Time time.Time
	// Window is how far a timestamp may be from Time, either way. Zero means 30 seconds.
	Window time.Duration
	// AnyTime waives the window, for stored messages, and gives a warning.
	AnyTime bool
}

// Verify checks the envelope of one message, in params._sigil or result._sigil,
// or a bare envelope. Package legacy describes the three results.
//
// A key that has been rotated out counts for an envelope dated before its
// revoked_at. The signer chooses that date, and only the window keeps it honest,
// so under AnyTime such an envelope is untrusted.
func Verify(ctx context.Context, message []byte, opts Options) (*Envelope, *legacy.Result, error) {
	return conclude.Run(legacy.SIGIL, func(warn conclude.Warn) (*Envelope, error) {
		doc, err := form.Parse(message)
		if err != nil {
			return nil, err
		}
		if doc, err = findEnvelope(doc); err != nil {
			return nil, err
		}
		e, err := readEnvelope(doc)
		if err != nil {
			return nil, err
		}
		if len(e.Nonce) < fullNonce {
			warn(legacy.ShortNonce, "the nonce has %d hex digits; the specification asks for %d", len(e.Nonce), fullNonce)
		}
		// The clock is read first, so that a slow registry does not age the message.
		if opts.Time.IsZero() {
			opts.Time = time.Now()
		}
		holder, err := opts.resolve(ctx, e.Identity)
		if err != nil {
			return nil, err
		}
		if err := opts.checkSignature(e, holder, warn); err != nil {
			return nil, err
		}
		if err := opts.checkWindow(e, warn); err != nil {
			return nil, err
		}
		return &e.Envelope, opts.spendNonce(ctx, e)
	})
}

func (o Options) resolve(ctx context.Context, did string) (*Document, error) {
	if o.Registry == nil {
		return nil, conclude.Untrusted(legacy.UnknownIdentity, "no registry was given, so the signature of %s was not checked", text.Quote(did))
	}
	switch d, err := o.Registry.Resolve(ctx, did); {
	case errors.Is(err, ErrUnknownDID), err == nil && d == nil:
		return nil, conclude.Untrusted(legacy.UnknownIdentity, "the registry does not know %s, so its signature was not checked", text.Quote(did))
	case err != nil:
		return nil, conclude.CannotCheck(fmt.Errorf("resolving %s: %w", text.Quote(did), err))
	case d.DID != did:
		return nil, conclude.Invalid(legacy.DIDMismatch, "the identity is %s, but the registry's reply is for %s", text.Quote(did), text.Quote(d.DID))
	case d.Status != Active:
		return nil, conclude.Invalid(legacy.NotActive, "the status of %s is %s, not active", text.Quote(did), text.Quote(d.Status))
	case !d.RevokedAt.IsZero():
		return nil, conclude.Invalid(legacy.NotActive, "%s has a revoked_at of %s", text.Quote(did), stamp(d.RevokedAt))
	default:
		return d, nil
	}
}

func (o Options) checkSignature(e *received, holder *Document, warn conclude.Warn) error {
	// Old keys come first, so that one which is also listed as current stays revoked.
	signed, retired := e.signedBytes(), false
	var since time.Time
	for _, old := range holder.PreviousKeys {
		if (!retired || old.RevokedAt.Before(since)) && edsig.Verify(old.Key, signed, e.signature) {
			retired, since = true, old.RevokedAt
		}
	}
	switch {
	case !retired && !edsig.Verify(holder.Key, signed, e.signature):
		return conclude.Invalid(legacy.BadSignature, "the signature was not made over this envelope by a key of %s", text.Quote(e.Identity))
	case !retired:
	case !e.time.Before(since):
		return conclude.Invalid(legacy.RevokedKey, "the envelope is dated %s, but its key was revoked at %s", stamp(e.time), stamp(since))
	case o.AnyTime:
		return conclude.Untrusted(legacy.RevokedKey, "the key was revoked at %s, and only the signer says that the envelope is older", stamp(since))
	default:
		warn(legacy.RotatedKey, "the key was replaced at %s, after the envelope's date", stamp(since))
	}
	return nil
}

func (o Options) checkWindow(e *received, warn conclude.Warn) error {
	if window := cmp.Or(o.Window, defaultWindow); o.AnyTime {
		warn(legacy.WindowNotChecked, "the timestamp was not compared with a clock")
	} else if o.Time.Sub(e.time).Abs() > window {
		return conclude.Invalid(legacy.OutsideWindow, "the timestamp %s is more than %v from %s", stamp(e.time), window, stamp(o.Time))
	}
	return nil
}

// spendNonce records the nonce, and fails if it has been seen before. It must be the last check, so
// that a forged envelope cannot use up the nonce of an honest one.
func (o Options) spendNonce(ctx context.Context, e *received) error {
	if o.Nonces == nil {
		return nil
	}
	fresh, err := o.Nonces.Add(ctx, e.Identity, strings.ToLower(e.Nonce))
	if err != nil {
		return conclude.CannotCheck(err)
	} else if !fresh {
		return conclude.Invalid(legacy.Replay, "the nonce %s of %s has been seen before", e.Nonce, text.Quote(e.Identity))
	}
	return nil
}

func stamp(t time.Time) string { return t.UTC().Format(TimeLayout) }
