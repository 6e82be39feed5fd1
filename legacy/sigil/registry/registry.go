// Package registry keeps a folder of DID documents, and serves it as section 7
// of SIGIL 1.0.0-draft asks. Each document lies under its sigil.FileName, so
// sigil.ReadReplies reads the same folder.
//
// Changes take turns under a lock, and replace a file in one step, so they are
// safe while the folder is being served. Whoever can write to the folder
// decides who is who: no change asks for proof of holding a key.
//
// A change touches only the members that it is about. Those that another tool
// added stay in the file, but are not served.
package registry

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"example.com/capsule/internal/atomicfile"
	"example.com/capsule/internal/filelock"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy/sigil"
)

// ErrRegistered is Add's error for a DID that is taken, even by a revoked identity.
var ErrRegistered = errors.New("the DID is registered already")

// Add registers a new identity in dir, which it creates if need be. The label
// is optional.
func Add(ctx context.Context, dir, did string, key ed25519.PublicKey, label string) (*sigil.Document, error) {
	d := &sigil.Document{DID: did, Status: sigil.Active, Key: key, Label: label}
	if _, err := d.Marshal(); err != nil { // before a folder is made
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	return change(ctx, dir, did, func(old *sigil.Document, now time.Time) (*sigil.Document, error) {
		if old != nil {
			return nil, ErrRegistered
		}
		d.CreatedAt, d.UpdatedAt = now, now
		return d, nil
	})
}

// Rotate gives an identity a new key. The old one stays listed for good, with
// the time at which it was revoked, and can never return.
func Rotate(ctx context.Context, dir, did string, key ed25519.PublicKey) (*sigil.Document, error) {
	return change(ctx, dir, did, func(d *sigil.Document, now time.Time) (*sigil.Document, error) {
		switch {
		case d == nil:
			return nil, sigil.ErrUnknownDID
		case d.Status != sigil.Active:
			return nil, fmt.Errorf("its status is %s, so it takes no new key", text.Quote(d.Status))
		case d.Key.Equal(key):
			return nil, errors.New("that is its key already")
		case slices.ContainsFunc(d.PreviousKeys, func(old sigil.PreviousKey) bool { return old.Key.Equal(key) }):
			return nil, errors.New("that key of its own was revoked, and cannot return")
		}
		d.PreviousKeys = append(d.PreviousKeys, sigil.PreviousKey{Key: d.Key, RevokedAt: now})
		d.Key, d.UpdatedAt = key, now
		return d, nil
	})
}

// Revoke ends an identity for good. If it is revoked already, its dates stay.
func Revoke(ctx context.Context, dir, did string) (*sigil.Document, error) {
	return change(ctx, dir, did, func(d *sigil.Document, now time.Time) (*sigil.Document, error) {
		if d == nil {
			return nil, sigil.ErrUnknownDID
		} else if d.Status != sigil.Revoked {
			d.Status, d.RevokedAt, d.UpdatedAt = sigil.Revoked, now, now
		}
		return d, nil
	})
}

// change stores what edit makes of a DID's document, which is nil if there is none.
func change(ctx context.Context, dir, did string, edit func(*sigil.Document, time.Time) (*sigil.Document, error)) (*sigil.Document, error) {
	if err := sigil.CheckDID(did); err != nil {
		return nil, err
	} else if _, err := os.Stat(dir); err != nil {
		return nil, err
	}
	lock, err := filelock.Open(ctx, inside(dir, ".lock"), os.O_RDWR|os.O_CREATE, 0o666)
	if err != nil {
		return nil, err
	}
	defer func() { _ = lock.Close() }() // nothing is written to it
	if err := checkNames(ctx, dir); err != nil {
		return nil, err
	}
	d, stored, err := load(dir, sigil.FileName(did))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	d, err = edit(d, time.Now().UTC().Truncate(time.Millisecond))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", text.Quote(did), err)
	}
	if err := store(dir, d, stored); err != nil {
		return nil, err
	}
	return d, nil
}

// inside joins dir and name. filepath.Join would clean the path, which changes the meaning of
// "link/../name".
func inside(dir, name string) string { return dir + string(filepath.Separator) + name }

// maxDocument limits a stored document to the size that a sigil.Client reads.
const maxDocument = 1 << 20

var errTooLarge = fmt.Errorf("the document is larger than the limit of %d MiB", maxDocument>>20)

// store writes d in place of the stored text, which is nil for a new identity.
func store(dir string, d *sigil.Document, stored []byte) error {
	data, err := d.Marshal()
	if err == nil && stored != nil {
		data, err = update(stored, d)
	}
	if err != nil {
		return err
	} else if len(data) > maxDocument {
		return errTooLarge
	}
	return atomicfile.Replace(inside(dir, sigil.FileName(d.DID)), data, 0o666)
}

// load returns a document, which must lie under the name of its DID, and its text.
func load(dir, name string) (d *sigil.Document, data []byte, err error) {
	path := inside(dir, name)
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, nil, err
	case !info.Mode().IsRegular():
		err = errors.New("it is not a regular file")
	case info.Size() > maxDocument:
		err = errTooLarge
	default:
		data, err = os.ReadFile(path)
		if err == nil {
			d, err = sigil.ParseDocument(data)
		}
	}
	if err == nil && sigil.FileName(d.DID) != name {
		err = fmt.Errorf("it is the document of %s, so its name must be %s", text.Quote(d.DID), sigil.FileName(d.DID))
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%q: %w", path, err)
	}
	return d, data, nil
}

// checkNames refuses a folder with a document that would never be found. It
// could be a revocation.
func checkNames(ctx context.Context, dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if name := entry.Name(); name[0] != '.' && strings.EqualFold(filepath.Ext(name), ".json") {
			if _, _, err := load(dir, name); err != nil || ctx.Err() != nil {
				return cmp.Or(err, ctx.Err())
			}
		}
	}
	return nil
}
