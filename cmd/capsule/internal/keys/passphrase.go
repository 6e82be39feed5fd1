package keys

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"

	"golang.org/x/term"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/text"
)

// A passphrase is a secret as it was given, and where it came from.
type passphrase struct {
	exact, source string
}

// PassphraseFlag returns the --passphrase-file flag, which acts on the Loader itself.
func (l *Loader) PassphraseFlag() cli.Flag {
	return cli.Flag{
		Name: "passphrase-file", Value: "FILE", String: &l.passphraseFile,
		Usage: "read the key's passphrase from FILE (or set $CAPSULE_PASSPHRASE)",
	}
}

// givenPassphrase returns the passphrase from the file or the environment, or nil.
func (l *Loader) givenPassphrase() (*passphrase, error) {
	path := l.passphraseFile
	if l.passphrase != nil { // the file may be a pipe, which reads only once
		return l.passphrase, nil
	}
	if path == "" {
		if value := os.Getenv("CAPSULE_PASSPHRASE"); value != "" {
			return &passphrase{value, "$CAPSULE_PASSPHRASE"}, nil
		}
		return nil, nil
	}
	data, input, err := l.inputs.Read(path)
	if errors.Is(err, fs.ErrNotExist) { // not named, in case it is the passphrase itself
		return nil, errors.New("--passphrase-file: there is no such file")
	} else if err != nil {
		return nil, fmt.Errorf("--passphrase-file: %w", err)
	}
	input.Secret = true
	var found []string
	lines := text.NewScanner(bytes.NewReader(data), 2*files.MaxSmallFile)
	for lines.Scan() {
		found = append(found, lines.Untrimmed())
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("passphrase file %q: %w", path, err)
	} else if len(found) != 1 {
		return nil, fmt.Errorf("passphrase file %q: found %s; needed one", path, text.Count(len(found), "line"))
	}
	l.passphrase = &passphrase{found[0], fmt.Sprintf("%q", path)}
	return l.passphrase, nil
}

// try unlocks key. Spaces around a passphrase are usually there by accident, but ssh-keygen counts
// them, so it is tried both without and with them.
func (p *passphrase) try(key keyfile.Key) (keyfile.Key, error) {
	unlocked, err := key.Unlock(text.Trim(p.exact))
	if errors.Is(err, keyfile.ErrPassphrase) && p.exact != text.Trim(p.exact) {
		return key.Unlock(p.exact)
	}
	return unlocked, err
}

// Unlock removes the protection of a key from the file at path, if it has any.
func (l *Loader) Unlock(ctx context.Context, path string, key keyfile.Key) (keyfile.Key, error) {
	if !key.Locked() {
		return key, nil
	}
	if _, err := key.Unlock(""); errors.Is(err, keyfile.ErrProtection) {
		return keyfile.Key{}, ui.WithHint(fmt.Errorf("key file %q: %w", path, err),
			"convert it, with the same or a new passphrase: ssh-keygen -p -Z aes256-ctr -a 16 -f %s", ui.ShellQuote(path))
	}
	given, err := l.givenPassphrase()
	if err != nil {
		return keyfile.Key{}, err
	}
	for tries := 1; ; tries++ {
		p := given
		if p == nil {
			p, err = l.prompt(ctx, fmt.Sprintf("Passphrase for %q: ", path))
			if err != nil {
				return keyfile.Key{}, fmt.Errorf("key file %q is protected by a passphrase, and %w", path, err)
			}
		}
		unlocked, err := p.try(key)
		if err == nil {
			return unlocked, nil
		} else if given != nil || tries == 3 || !errors.Is(err, keyfile.ErrPassphrase) {
			return keyfile.Key{}, fmt.Errorf("key file %q: %w, from %s", path, err, p.source)
		}
		l.console.Warn("wrong passphrase")
	}
}

// NewPassphrase returns the passphrase for a new key, which is asked for twice.
func (l *Loader) NewPassphrase(ctx context.Context) (string, error) {
	p, err := l.givenPassphrase()
	if p == nil && err == nil {
		var again *passphrase
		p, err = l.prompt(ctx, "Passphrase for the new key: ")
		if err == nil {
			again, err = l.prompt(ctx, "The same passphrase again: ")
		}
		if err == nil && *again != *p {
			err = errors.New("the two passphrases differ")
		}
	}
	if err != nil {
		return "", err
	} else if text.Trim(p.exact) == "" {
		return "", ui.WithHint(errors.New("the passphrase is empty"), "leave out --passphrase for a key without one")
	}
	return text.Trim(p.exact), nil
}

func (l *Loader) prompt(ctx context.Context, question string) (*passphrase, error) {
	typed, err := l.ask(ctx, question, true)
	if errors.Is(err, errNoTerminal) {
		return nil, ui.WithHint(err, "give the passphrase with --passphrase-file FILE or in $CAPSULE_PASSPHRASE")
	}
	return &passphrase{typed, "the terminal"}, err
}

var errNoTerminal = errors.New("there is no terminal to ask on")

// ask reads a line from the terminal itself, never from standard input, which may be the evidence
// or a pipe that nobody writes to. A secret is not shown as it is typed.
func (l *Loader) ask(ctx context.Context, question string, secret bool) (string, error) {
	device := "/dev/tty"
	if runtime.GOOS == "windows" {
		device = "CONIN$"
	}
	tty, err := os.OpenFile(device, os.O_RDWR, 0)
	var state *term.State
	if err == nil {
		defer tty.Close()
		state, err = term.GetState(int(tty.Fd()))
	}
	if err != nil {
		return "", errNoTerminal
	}
	defer l.console.TakeScreen()()
	screen := l.console.Stderr
	if runtime.GOOS != "windows" {
		screen = tty
	}
	ctx, stop := files.Interruptible(ctx)
	defer stop()
	_, _ = fmt.Fprint(screen, text.Safe(question))
	if secret {
		defer func() { _, _ = fmt.Fprintln(screen) }()
	}

	var typed []byte
	done, fd := make(chan error, 1), int(tty.Fd())
	go func() {
		var err error
		if secret {
			typed, err = term.ReadPassword(fd)
		} else {
			typed, err = bufio.NewReader(tty).ReadBytes('\n')
			typed = bytes.TrimRight(typed, "\r\n")
		}
		done <- err
	}()
	select {
	case err := <-done:
		return string(typed), err
	case <-ctx.Done():
		return "", errors.Join(ctx.Err(), term.Restore(fd, state)) // or the shell would be left without echo
	}
}
