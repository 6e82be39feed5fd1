// Command age-plugin-invented stands in for a hardware token in tests. It is no
// cipher: its stanza holds the file key in the clear. The data of its recipient
// or identity says how it behaves.
package main

import (
	"errors"
	"io"
	"os"

	"filippo.io/age"
	"filippo.io/age/plugin"
)

func main() {
	p, err := plugin.New("invented")
	if err != nil {
		panic(err)
	}
	p.HandleRecipient(func(data []byte) (age.Recipient, error) { return token{p, string(data)}, nil })
	p.HandleIdentity(func(data []byte) (age.Identity, error) { return token{p, string(data)}, nil })
	os.Exit(p.Main())
}

type token struct {
	plugin    *plugin.Plugin
	behaviour string
}

func (t token) act() error {
	switch t.behaviour {
	case "crash":
		os.Exit(1)
	case "hang": // until the caller has gone
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(1)
	case "fail":
		return errors.New("no token is plugged in \x1b[2J")
	case "echo":
		return errors.New("bad identity " + plugin.EncodeIdentity("invented", []byte(t.behaviour)))
	case "ask":
		if pin, err := t.plugin.RequestValue("PIN of the token:", true); err != nil || pin != "1234" {
			return errors.New("wrong PIN")
		}
		if yes, err := t.plugin.Confirm("Use this token?", "use", "skip"); err != nil || !yes {
			return errors.New("the token was skipped")
		}
	}
	return t.plugin.DisplayMessage("touch your token")
}

func (t token) Wrap(fileKey []byte) ([]*age.Stanza, error) {
	if t.behaviour == "scrypt" {
		return []*age.Stanza{{Type: "scrypt", Body: fileKey}}, nil
	}
	return []*age.Stanza{{Type: "invented", Body: fileKey}}, t.act()
}

func (t token) Unwrap(stanzas []*age.Stanza) ([]byte, error) {
	if err := t.act(); err != nil {
		return nil, err
	}
	for _, stanza := range stanzas {
		if stanza.Type == "invented" {
			return stanza.Body, nil
		}
	}
	return nil, age.ErrIncorrectIdentity
}
