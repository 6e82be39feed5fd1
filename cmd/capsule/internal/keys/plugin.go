package keys

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"filippo.io/age/plugin"

	"example.com/capsule/crypt"
	"example.com/capsule/internal/text"
)

// pluginOptions lets the age plugins that the user's keys name run, and talk to the user.
func (l *Loader) pluginOptions(ctx context.Context) (*crypt.Plugins, error) {
	if l.plugins != nil { // the same options make a recipient that is given twice compare equal
		return l.plugins, nil
	}
	var timeout time.Duration
	if value := text.Trim(os.Getenv("CAPSULE_PLUGIN_TIMEOUT")); value != "" {
		var err error
		timeout, err = time.ParseDuration(value)
		if err != nil || timeout <= 0 {
			return nil, fmt.Errorf("$CAPSULE_PLUGIN_TIMEOUT is %q, not a duration such as 90s or 5m", value)
		}
	}
	l.plugins = &crypt.Plugins{Timeout: timeout, UI: plugin.ClientUI{
		DisplayMessage: func(name, message string) error {
			l.console.Warn("age-plugin-%s: %s", name, message)
			return nil
		},
		RequestValue: func(name, question string, secret bool) (string, error) {
			return l.askForPlugin(ctx, name, question, secret)
		},
		Confirm: func(name, question, yes, no string) (bool, error) {
			return l.confirmForPlugin(ctx, name, question, yes, no)
		},
		WaitTimer: func(name string) {
			l.console.Warn("waiting for age-plugin-%s; your token may need a touch", name)
		},
	}}
	return l.plugins, nil
}

// askForPlugin also reports its own failure, since package age passes no reason on.
func (l *Loader) askForPlugin(ctx context.Context, name, question string, secret bool) (string, error) {
	answer, err := l.ask(ctx, fmt.Sprintf("age-plugin-%s: %s ", name, text.Trim(question)), secret)
	if err != nil && ctx.Err() == nil {
		l.console.Warn("age-plugin-%s asks %s, but %v", name, text.Quote(question), err)
	}
	return answer, err
}

// confirmForPlugin offers a plugin's two choices, or its only one if no is empty.
func (l *Loader) confirmForPlugin(ctx context.Context, name, question, yes, no string) (choseYes bool, err error) {
	if no == "" {
		_, err := l.askForPlugin(ctx, name, fmt.Sprintf("%s (press Enter for %q)", question, yes), false)
		return err == nil, err
	}
	for {
		answer, err := l.askForPlugin(ctx, name, fmt.Sprintf("%s (1 for %q, 2 for %q)", question, yes, no), false)
		answer = text.Trim(answer)
		switch {
		case err != nil:
			return false, err
		case answer == "1" || strings.EqualFold(answer, yes):
			return true, nil
		case answer == "2" || strings.EqualFold(answer, no):
			return false, nil
		}
	}
}
