package crypt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"syscall"
	"time"

	"filippo.io/age"
	"filippo.io/age/plugin"

	"example.com/capsule/internal/text"
)

// Plugins allows age plugins to run, and connects them with the user. A plugin
// is a program named age-plugin-NAME in $PATH. Only a Recipient or an Identity
// gives that name, and never a capsule.
type Plugins struct {
	// UI shows a plugin's messages and asks its questions. Their text is the
	// plugin's own, so it must be escaped for a terminal.
	UI plugin.ClientUI
	// Timeout is how long a plugin may stay silent; by default a minute. The time
	// that the user takes over a question does not count.
	Timeout time.Duration
}

var errPluginsOff = errors.New("the key needs an age plugin, and plugins are not enabled")

// run calls talk, which starts the named plugin through ui, and waits until it
// returns, ctx ends, or the plugin has been silent for too long. Package age
// cannot stop a plugin, so one that is given up on is left to end by itself, and
// can no longer reach the user.
func (p *Plugins) run(ctx context.Context, name string, talk func(ui *plugin.ClientUI) ([]byte, error)) ([]byte, error) {
	timeout := cmp.Or(p.Timeout, time.Minute)
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	silence := time.AfterFunc(timeout, func() {
		giveUp(fmt.Errorf("age-plugin-%s has not answered for %v", name, timeout))
	})
	defer silence.Stop()

	// ask holds the clock while a question is open.
	ask := func(question func() error) error {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		silence.Stop()
		defer silence.Reset(timeout)
		return question()
	}
	type answer struct {
		data []byte
		err  error
	}
	answered := make(chan answer, 1)
	if ctx.Err() == nil {
		go func() {
			data, err := talk(p.guardedUI(ask))
			answered <- answer{data, err}
		}()
	}
	select {
	case a := <-answered:
		if a.err != nil && ctx.Err() == nil {
			return nil, explainPluginError(name, a.err)
		}
		if a.err == nil {
			return a.data, nil
		}
	case <-ctx.Done():
	}
	return nil, context.Cause(ctx)
}

// guardedUI returns p.UI with each call made through ask.
func (p *Plugins) guardedUI(ask func(func() error) error) *plugin.ClientUI {
	var ui plugin.ClientUI
	if p.UI.DisplayMessage != nil {
		ui.DisplayMessage = func(name, message string) error {
			return ask(func() error { return p.UI.DisplayMessage(name, message) })
		}
	}
	if p.UI.RequestValue != nil {
		ui.RequestValue = func(name, prompt string, secret bool) (value string, err error) {
			err = ask(func() error {
				value, err = p.UI.RequestValue(name, prompt, secret)
				return err
			})
			return value, err
		}
	}
	if p.UI.Confirm != nil {
		ui.Confirm = func(name, prompt, yes, no string) (choseYes bool, err error) {
			err = ask(func() error {
				choseYes, err = p.UI.Confirm(name, prompt, yes, no)
				return err
			})
			return choseYes, err
		}
	}
	ui.WaitTimer = p.UI.WaitTimer
	return &ui
}

func explainPluginError(name string, err error) error {
	if errors.Is(err, age.ErrIncorrectIdentity) {
		return err
	}
	if _, missing := errors.AsType[*plugin.NotFoundError](err); missing {
		return fmt.Errorf("the key needs the program age-plugin-%s, which is not in $PATH", name)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.EPIPE) {
		return fmt.Errorf("age-plugin-%s ended without an answer; with AGEDEBUG=plugin it may say why, but may also show secrets", name)
	}
	return fmt.Errorf("age-plugin-%s failed: %s", name, text.Safe(strings.TrimPrefix(err.Error(), name+" plugin: ")))
}

// A pluginIdentity is a key that a plugin holds, most often on a token.
type pluginIdentity struct {
	name, encoding string
	plugins        *Plugins

	// turn is held during a call, since a token serves one caller at a time.
	turn sync.Mutex
	// answers has the file key for each set of age files that the plugin has
	// opened. So a capsule costs one touch, however often it is read.
	answers map[[32]byte][]byte
}

func newPluginIdentity(name, encoding string, plugins *Plugins) *pluginIdentity {
	return &pluginIdentity{name: name, encoding: encoding, plugins: plugins, answers: map[[32]byte][]byte{}}
}

// unwrap asks the plugin for a file key. digest identifies the stanzas.
func (i *pluginIdentity) unwrap(ctx context.Context, digest [32]byte, stanzas []*age.Stanza) ([]byte, error) {
	i.turn.Lock()
	defer i.turn.Unlock()
	if fileKey, known := i.answers[digest]; known {
		return fileKey, nil
	}
	fileKey, err := i.plugins.run(ctx, i.name, func(ui *plugin.ClientUI) ([]byte, error) {
		identity, err := plugin.NewIdentity(i.encoding, ui)
		if err != nil {
			return nil, errAgeIdentity
		}
		fileKey, err := identity.Unwrap(stanzas)
		if err != nil && strings.Contains(strings.ToUpper(err.Error()), i.encoding) {
			err = errors.New("its message is not shown, since it repeats the secret key")
		}
		return fileKey, err
	})
	if err == nil {
		i.answers[digest] = fileKey
	}
	return fileKey, err
}
