package salvage

import (
	"context"
	"hash/crc32"
	"io"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/zipfile"
)

// readClaims reads the records of a capsule in which nothing is signed. They
// prove nothing, but give unverified files their names, and tell which files
// are missing. Only a record that no accident has changed is of use for that.
func (c *Capsule) readClaims(ctx context.Context) error {
	for _, e := range c.content.named(evidence.InventoryPath, zipfile.InSequence) {
		crc := crc32.NewIEEE()
		inventory, err := evidence.Decode(io.TeeReader(c.content.section(e), crc))
		if err != nil && problem.Code(err) == "" {
			return err
		}
		if err == nil && crc.Sum32() == e.CRC {
			c.claimedInventory = inventory
			return nil
		}
	}
	for _, e := range c.content.named(layout.Manifest, zipfile.InSequence) {
		m, _, err := c.content.parseManifest(e)
		if err != nil {
			return err
		}
		if m != nil && m.Index.Hash() == m.IndexHash {
			c.claimedIndex = m.Index
			break
		}
	}
	return ctx.Err()
}
