package keyfile

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/capsule/crypt"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/text"
)

// This file reads back what the command prints: a table or a JSON object with
// several forms of one public key, each under a label.

// labels are in the order in which "capsule key" and "capsule legacy key" print them.
var labels = []string{"ssh", "ed25519", "x25519", "age", "sie", "sigil", "per", "kristal"}

var errFormsDisagree = errors.New("found forms that belong to different keys, where one key was expected")

// parseLabelled reads one form. The label says what bare bytes are.
func parseLabelled(label, value string) (Key, bool) {
	key, err := parseLine(value)
	if err != nil || key.limits != (Limits{}) {
		return Key{}, false
	}
	if key.kind == rsaPublic || key.kind == pqPublic || key.kind == tokenPublic {
		return key, label == "ssh" && key.kind == rsaPublic || label == "age" && key.kind != rsaPublic
	}
	wanted := edPublic
	if label == "x25519" || label == "age" {
		wanted = xPublic
	}
	if key.Bare() && label != "ssh" && label != "age" {
		key.kind = wanted
	}
	return key, key.kind == wanted
}

// parseRow reads a line of a table, and returns the position of its label among labels.
func parseRow(line string) (key Key, position int, ok bool) {
	label := strings.Fields(line)[0]
	position = slices.Index(labels, label)
	if position < 0 {
		return Key{}, 0, false
	}
	key, ok = parseLabelled(label, text.Trim(line[len(label):]))
	return key, position, ok
}

// parseTable reads the rows that show one key, and says how many it used: zero
// if the first line is no row. Another key starts after a blank line, or where
// the labels start over.
func parseTable(lines []text.Line) (key Key, used int, err error) {
	key, position, ok := parseRow(lines[0].Text)
	if !ok {
		return Key{}, 0, nil
	}
	for used = 1; used < len(lines); used++ {
		form, next, ok := parseRow(lines[used].Text)
		if !ok || next <= position {
			break
		}
		joined, same := joinForms(key, form)
		if !same && lines[used].Number > lines[used-1].Number+1 {
			break
		}
		if !same {
			return Key{}, used, errFormsDisagree
		}
		key, position = joined, next
	}
	return key, used, nil
}

// parseJSON reads one object, on one line or on several, and says how many lines it used.
func parseJSON(lines []text.Line) (key Key, used int, err error) {
	used = 1 + slices.IndexFunc(lines, func(l text.Line) bool { return strings.HasSuffix(l.Text, "}") })
	object, err := ijson.ParseObject(nil, []byte(joinLines(lines[:used])))
	if err != nil || !object.HasOnly(labels...) {
		return Key{}, used, ErrNotAKey
	}
	for _, label := range labels {
		value := object.Get(label)
		if value == nil || value.IsNull() {
			continue
		}
		form, ok := parseLabelled(label, value.Text())
		if !ok {
			return Key{}, used, fmt.Errorf("found JSON whose member %q is no such key", label)
		}
		if key.kind == "" {
			key = form
		}
		key, ok = joinForms(key, form)
		if !ok {
			return Key{}, used, errFormsDisagree
		}
	}
	if key.kind == "" {
		return Key{}, used, fmt.Errorf("%w: it is JSON without a key", ErrNotAKey)
	}
	return key, used, nil
}

// joinForms reports whether two public keys are one, and returns the form that
// can do more: Ed25519 gives the X25519 key, but not the reverse.
func joinForms(a, b Key) (Key, bool) {
	if a.kind == b.kind {
		return a, a.publicBytes() == b.publicBytes()
	}
	if a.kind == xPublic {
		a, b = b, a
	}
	converted, err := a.asX25519()
	return a, err == nil && b.kind == xPublic && converted == *b.bytes
}

// asX25519 converts an Ed25519 public key.
func (k Key) asX25519() ([32]byte, error) {
	if k.kind != edPublic {
		return [32]byte{}, errFormsDisagree
	}
	recipient, err := crypt.RecipientOf(*k.bytes)
	if err != nil {
		return [32]byte{}, err
	}
	return [32]byte(recipient.Bytes()), nil
}

// parseX25519 reads what follows "x25519:". A report adds the age form in parentheses.
func parseX25519(rest string) (Key, error) {
	digits, ageForm, hasAgeForm := strings.Cut(rest, " (")
	b, err := hex.DecodeString(text.Trim(digits))
	if err != nil {
		return Key{}, errors.New("found x25519: without 64 hex digits after it")
	}
	key, err := newKey(xPublic, b)
	if err != nil || !hasAgeForm {
		return key, err
	}
	form, ok := parseAge(strings.TrimSuffix(ageForm, ")"))
	if !ok || form.kind != xPublic || *form.bytes != *key.bytes {
		return Key{}, errFormsDisagree
	}
	return key, nil
}
