package registry

import (
	"bytes"
	"slices"
	"time"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/legacy/internal/form"
	"example.com/capsule/legacy/sigil"
)

// update returns the stored text of a document with the changes that make it d.
// All else stays as it was spelt, so that another tool's members are not lost.
func update(stored []byte, d *sigil.Document) ([]byte, error) {
	old, err := sigil.ParseDocument(stored)
	if err != nil {
		return nil, err
	}
	doc, err := form.Parse(stored)
	if err != nil {
		return nil, err
	}
	before, err := standardForm(old)
	if err != nil {
		return nil, err
	}
	after, err := standardForm(d)
	if err != nil {
		return nil, err
	}
	updated := doc.Value
	if !old.Key.Equal(d.Key) {
		updated = retireKey(updated, revokedAt(d, old))
	}
	for _, name := range []string{"status", "public_key", "updated_at", "revoked_at"} {
		if !bytes.Equal(before.Get(name), after.Get(name)) {
			updated = updated.With(name, after.Get(name))
		}
	}
	return form.Pretty(updated)
}

func standardForm(d *sigil.Document) (ijson.Value, error) {
	data, err := d.Marshal()
	if err != nil {
		return nil, err
	}
	doc, err := form.Parse(data)
	return doc.Value, err
}

// revokedAt returns the earliest time at which d lists old's key as revoked. There
// are two if the key had a revoked_at of its own before it was rotated out.
func revokedAt(d, old *sigil.Document) time.Time {
	var times []time.Time
	for _, previous := range d.PreviousKeys {
		if previous.Key.Equal(old.Key) {
			times = append(times, previous.RevokedAt)
		}
	}
	return slices.MinFunc(times, time.Time.Compare)
}

// retireKey adds the current key of doc, with all its members, to previous_keys.
func retireKey(doc ijson.Value, revokedAt time.Time) ijson.Value {
	entry := ijson.Value("{}").
		With("public_key", doc.Get("public_key")).
		With("revoked_at", ijson.AppendString(nil, revokedAt.UTC().Format(time.RFC3339Nano)))
	list := ijson.Value("[")
	for earlier := range doc.Get("previous_keys").Elements() {
		list = append(append(list, earlier...), ',')
	}
	return doc.With("previous_keys", append(append(list, entry...), ']'))
}
