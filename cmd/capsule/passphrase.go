package main

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"

	"golang.org/x/term"

	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/text"
)

// A passphrase is a secret as it was given, and where it came from.
type passphrase struct {
	exact, source string
}

// givenPassphrase returns the passphrase from the file or the environment, or nil.
func (s *session) givenPassphrase() (*passphrase, error) {
	path := s.flags.String(passphraseOption.name)
	if s.passphrase != nil { // the file may be a pipe, which reads only once
		return s.passphrase, nil
	}
	if path == "" {
		if value := os.Getenv("CAPSULE_PASSPHRASE"); value != "" {
			return &passphrase{value, "$CAPSULE_PASSPHRASE"}, nil
		}
		return nil, nil
	}
	data, err := s.readInput(path)
	if errors.Is(err, fs.ErrNotExist) { // not named, in case it is the passphrase itself
		return nil, errors.New("--passphrase-file: there is no such file")
	} else if err != nil {
		return nil, fmt.Errorf("--passphrase-file: %w", err)
	}
	s.inputs[len(s.inputs)-1].secret = true
	var found []string
	lines := text.NewScanner(bytes.NewReader(data), 2*maxSmallFile)
	for lines.Scan() {
		found = append(found, lines.Untrimmed())
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("passphrase file %q: %w", path, err)
	} else if len(found) != 1 {
		return nil, fmt.Errorf("passphrase file %q: found %s; needed one", path, text.Count(len(found), "line"))
	}
	s.passphrase = &passphrase{found[0], fmt.Sprintf("%q", path)}
	return s.passphrase, nil
}

// try unlocks key. Spaces around a passphrase are usually strays, but
// ssh-keygen lets them count, so both readings are tried.
func (p *passphrase) try(key keyfile.Key) (keyfile.Key, error) {
	unlocked, err := key.Unlock(text.Trim(p.exact))
	if errors.Is(err, keyfile.ErrPassphrase) && p.exact != text.Trim(p.exact) {
		return key.Unlock(p.exact)
	}
	return unlocked, err
}

// unlock removes the protection of a key from the file at path, if it has any.
func (s *session) unlock(path string, key keyfile.Key) (keyfile.Key, error) {
	if !key.Locked() {
		return key, nil
	}
	given, err := s.givenPassphrase()
	if err != nil {
		return keyfile.Key{}, err
	}
	for tries := 1; ; tries++ {
		p := given
		if p == nil {
			if p, err = s.prompt(fmt.Sprintf("Passphrase for %q: ", path)); err != nil {
				return keyfile.Key{}, fmt.Errorf("key file %q is protected by a passphrase, and %w", path, err)
			}
		}
		unlocked, err := p.try(key)
		if err == nil {
			return unlocked, nil
		} else if given != nil || tries == 3 || !errors.Is(err, keyfile.ErrPassphrase) {
			return keyfile.Key{}, fmt.Errorf("key file %q: %w, from %s", path, err, p.source)
		}
		s.warn("wrong passphrase")
	}
}

// newPassphrase returns the passphrase for a new key, which is asked for twice.
func (s *session) newPassphrase() (string, error) {
	p, err := s.givenPassphrase()
	if p == nil && err == nil {
		var again *passphrase
		if p, err = s.prompt("Passphrase for the new key: "); err == nil {
			again, err = s.prompt("The same passphrase again: ")
		}
		if err == nil && *again != *p {
			err = errors.New("the two passphrases differ")
		}
	}
	if err != nil {
		return "", err
	} else if text.Trim(p.exact) == "" {
		return "", withHint(errors.New("the passphrase is empty"), "leave out --passphrase for a key without one")
	}
	return text.Trim(p.exact), nil
}

// prompt asks on the terminal itself, never on standard input, which may be
// the evidence or a pipe that nobody writes to.
func (s *session) prompt(question string) (*passphrase, error) {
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
		return nil, withHint(errors.New("there is no terminal to ask on"), "give the passphrase with --passphrase-file FILE or in $CAPSULE_PASSPHRASE")
	}
	defer s.takeScreen()()
	screen := s.stderr
	if runtime.GOOS != "windows" {
		screen = tty
	}
	ctx, stop := interruptible(s.flags.Context)
	defer stop()
	_, _ = fmt.Fprint(screen, text.Safe(question))
	defer func() { _, _ = fmt.Fprintln(screen) }()

	var typed []byte
	done, fd := make(chan error, 1), int(tty.Fd())
	go func() {
		var err error
		typed, err = term.ReadPassword(fd)
		done <- err
	}()
	select {
	case err := <-done:
		return &passphrase{string(typed), "the terminal"}, err
	case <-ctx.Done():
		return nil, errors.Join(ctx.Err(), term.Restore(fd, state)) // or the shell would be left without echo
	}
}
