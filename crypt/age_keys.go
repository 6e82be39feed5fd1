package crypt

import (
	"crypto/rsa"
	"errors"
	"fmt"
	"strings"

	"filippo.io/age"
	"filippo.io/age/agessh"
	"filippo.io/age/plugin"
	"filippo.io/age/tag"
	"golang.org/x/crypto/ssh"

	"example.com/capsule/internal/bech32"
)

// The errors of package age quote their input, which may be a secret, so they
// are replaced by these.
var (
	errAgeRecipient = errors.New("the age recipient is mistyped or cut short")
	errAgeIdentity  = errors.New("the age identity is mistyped or cut short")
)

// ParseAgeRecipient reads a recipient of a kind other than X25519: "age1pq1...",
// "age1tag1...", "age1tagpq1...", a plugin's "age1NAME1...", or "ssh-rsa AAAA...".
// A plugin's is refused if plugins is nil.
func ParseAgeRecipient(text string, plugins *Plugins) (Recipient, error) {
	r := Recipient{text: text}
	if strings.HasPrefix(text, ssh.KeyAlgoRSA+" ") {
		public, _, _, _, err := ssh.ParseAuthorizedKey([]byte(text))
		if err != nil {
			return Recipient{}, errors.New("the RSA key is damaged or cut short")
		}
		r = rsaRecipient(public)
	} else {
		r.text = strings.ToLower(text)
		name, _, err := plugin.ParseRecipient(r.text)
		if err != nil || bech32.MixedCase(text) {
			return Recipient{}, errAgeRecipient
		}
		switch name {
		case "pq":
			r.kind = KindPostQuantum
		case "tag":
			r.kind = KindTag
		case "tagpq":
			r.kind = KindPostQuantumTag
		default:
			r.kind, r.plugins = KindPlugin, plugins
		}
	}
	if _, err := r.forAge(nil); err != nil {
		return Recipient{}, err
	}
	return r, nil
}

func rsaRecipient(public ssh.PublicKey) Recipient {
	return Recipient{kind: KindRSA, text: strings.TrimSpace(string(ssh.MarshalAuthorizedKey(public)))}
}

// forAge returns r as package age takes it. It runs no plugin yet.
func (r Recipient) forAge(ui *plugin.ClientUI) (recipient age.Recipient, err error) {
	switch r.kind {
	case KindRSA:
		return agessh.ParseRecipient(r.text) // which refuses a small key
	case KindPostQuantum:
		recipient, err = age.ParseHybridRecipient(r.text)
	case KindTag, KindPostQuantumTag:
		recipient, err = tag.ParseRecipient(r.text)
	default:
		if r.plugins == nil {
			return nil, errPluginsOff
		}
		recipient, err = plugin.NewRecipient(r.text, ui)
	}
	if err != nil {
		return nil, errAgeRecipient
	}
	return recipient, nil
}

// An ageIdentity is an Identity of a kind other than X25519. It is either
// built into age, or served by a plugin.
type ageIdentity struct {
	builtIn   age.Identity
	recipient Recipient // zero for a plugin, which does not tell it
	plugin    *pluginIdentity
}

// ParseAgeIdentity reads a post-quantum identity, "AGE-SECRET-KEY-PQ-1...", or a
// plugin's, "AGE-PLUGIN-NAME-1...". A plugin's is refused if plugins is nil.
func ParseAgeIdentity(text string, plugins *Plugins) (*Identity, error) {
	if bech32.MixedCase(text) {
		return nil, errAgeIdentity
	}
	text = strings.ToUpper(text)
	if hybrid, err := age.ParseHybridIdentity(text); err == nil {
		recipient := Recipient{kind: KindPostQuantum, text: hybrid.Recipient().String()}
		return &Identity{age: &ageIdentity{builtIn: hybrid, recipient: recipient}}, nil
	}
	name, _, err := plugin.ParseIdentity(text)
	if err != nil {
		return nil, errAgeIdentity
	}
	if plugins == nil {
		return nil, errPluginsOff
	}
	return &Identity{age: &ageIdentity{plugin: newPluginIdentity(name, text, plugins)}}, nil
}

// NewRSAIdentity returns the identity that goes with an "ssh-rsa" recipient.
func NewRSAIdentity(key *rsa.PrivateKey) (*Identity, error) {
	identity, err := agessh.NewRSAIdentity(key)
	if err != nil {
		return nil, fmt.Errorf("RSA secret key: %w", err)
	}
	public, err := ssh.NewPublicKey(&key.PublicKey)
	if err != nil {
		return nil, fmt.Errorf("RSA secret key: %w", err)
	}
	return &Identity{age: &ageIdentity{builtIn: identity, recipient: rsaRecipient(public)}}, nil
}

// Plugin returns the name of the age plugin that i runs, such as "yubikey", or "".
// A plugin is run at most once for each capsule, and only if no other identity opens it.
func (i *Identity) Plugin() string {
	if i.age == nil || i.age.plugin == nil {
		return ""
	}
	return i.age.plugin.name
}
