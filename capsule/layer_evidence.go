package capsule

import (
	"bytes"
	"context"
	"crypto"
	"io"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/multihash"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
)

// loadAttachments completes the inventory with what was too large for its lines.
func (l *layer) loadAttachments(ctx context.Context, inventory *evidence.Inventory) error {
	return inventory.LoadAttachments(func(entry string, limit int64) (content []byte, err error) {
		i, found := l.archive.Find(entry)
		switch {
		case !found:
			return nil, problem.New(problem.InventoryMismatch, "the inventory refers to %s, which is not in the archive", text.Quote(entry))
		case l.archive.Entries[i].Size > limit:
			return nil, problem.New(problem.LimitExceeded, "the attachment %s is over the limit of %d MiB", text.Quote(entry), limit>>20)
		}
		content = make([]byte, l.archive.Entries[i].Size)
		return content, l.parseEntry(ctx, i, func(r io.Reader) error {
			_, err := io.ReadFull(r, content)
			return err
		})
	})
}

// checkFurtherHashes lets write send the content of an item to dst, and holds
// that content to the item's MD5 and SHA-1, where the inventory has them.
func checkFurtherHashes(dst io.Writer, it *evidence.Item, write func(io.Writer) error) error {
	var kinds []crypto.Hash
	for _, kind := range multihash.Supported {
		if it != nil && it.Sum(kind) != nil {
			kinds = append(kinds, kind)
		}
	}
	if kinds == nil {
		return write(dst)
	}
	hashes := multihash.New(kinds)
	err := write(io.MultiWriter(hashes, dst))
	sums := hashes.Sums()
	if err != nil {
		return err
	}
	for i, kind := range kinds {
		if recorded := it.Sum(kind); !bytes.Equal(sums[i], recorded) {
			return problem.New(problem.InventoryMismatch, "the file's %v is %x, but the inventory gives %x", kind, sums[i], recorded)
		}
	}
	return nil
}
