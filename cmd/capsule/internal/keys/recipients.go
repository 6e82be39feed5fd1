package keys

import (
	"context"
	"fmt"
	"slices"

	"example.com/capsule/crypt"
	"example.com/capsule/crypt/keyfile"
)

// readRecipients reads --recipient and --recipients-file into k.
func (l *Loader) readRecipients(ctx context.Context, k *SealKeys, f SealFlags) error {
	k.revoked = map[crypt.Recipient]string{}
	for _, arg := range f.Recipients {
		if arg == "self" {
			k.self = true
			continue
		}
		given, err := l.readPublicKeys("recipient", arg)
		if err != nil {
			return err
		}
		if err := l.addRecipients(ctx, k, given); err != nil {
			return err
		}
	}
	for _, path := range f.RecipientFiles {
		given, err := l.readPublicKeyFile("recipients-file", path)
		if err != nil {
			return err
		}
		if err := l.addRecipients(ctx, k, given); err != nil {
			return err
		}
	}
	return k.checkRevoked()
}

func (l *Loader) addRecipients(ctx context.Context, k *SealKeys, given publicKeys) error {
	plugins, err := l.pluginOptions(ctx)
	if err != nil {
		return err
	}
	recipients, err := convertKeys(l.console, given, func(key keyfile.Key) (crypt.Recipient, error) {
		return key.WithPlugins(plugins).Recipient()
	})
	if err != nil {
		return err
	}
	k.Recipients = append(k.Recipients, recipients...)
	for _, key := range given.keys {
		key, limits := key.CutLimits()
		if !limits.Revoked {
			continue
		}
		if recipient, err := key.Recipient(); err == nil {
			k.revoked[recipient] = given.origin(key)
		}
	}
	if i := slices.IndexFunc(given.keys, keyfile.Key.Bare); i >= 0 {
		l.console.Note("%s: bare hex is taken as an X25519 public key; write x25519:HEX to say so", given.origin(given.keys[i]))
	}
	return nil
}

// checkRevoked refuses a recipient that one flag names and the list of another revokes.
func (k *SealKeys) checkRevoked() error {
	for _, recipient := range k.Recipients {
		if origin, revoked := k.revoked[recipient]; revoked {
			return fmt.Errorf("%s: this key is marked @revoked, but another flag names it as a recipient", origin)
		}
	}
	return nil
}

// noteIfNotForOwnKey tells a user who may expect to open the capsule with the signing key.
func (l *Loader) noteIfNotForOwnKey(recipients []crypt.Recipient, own crypt.Recipient) {
	const notYours = "your signing key is not a recipient, so you will not be able to open this capsule with it"
	switch {
	case len(recipients) == 0 || slices.Contains(recipients, own):
	case slices.ContainsFunc(recipients, func(r crypt.Recipient) bool { return r.Kind().PostQuantum() }):
		l.console.Note(notYours) // adding it would undo the post-quantum protection
	default:
		l.console.Note(notYours + "; --recipient self adds it")
	}
}
