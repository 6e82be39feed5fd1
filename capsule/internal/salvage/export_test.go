package salvage

import (
	"bytes"
	"context"
	"slices"
)

// Preview returns what a Tree would write, without the cost of a disk: the
// content of each verified file, and the names of the unverified ones.
func (c *Capsule) Preview(ctx context.Context) (verified map[string][]byte, unverified []string, err error) {
	w := &worker{meter: c.opts.Meter}
	defer w.Release()
	verified = map[string][]byte{}
	files, _ := c.plan()
	for _, f := range files {
		for _, stored := range f.copies {
			var content bytes.Buffer
			signed, err := w.copySigned(ctx, &content, f, stored)
			if err != nil {
				return nil, nil, err
			}
			if !signed || f.doubt != "" {
				continue
			}
			for _, name := range slices.Concat([]*file{f}, f.twins) {
				verified[name.item.Name] = content.Bytes()
			}
			break
		}
		_, isVerified := verified[f.item.Name]
		if _, found := f.ownCopy(); found && !isVerified {
			unverified = append(unverified, f.item.Name)
		}
	}
	return verified, unverified, nil
}
