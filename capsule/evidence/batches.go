package evidence

import (
	"context"
	"fmt"
	"slices"

	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
)

// childBatches gives what a folder holds, a batch at a time.
type childBatches struct {
	folder   *Item
	contents listing // nil for a folder that is only implied
	queue    childQueue
	batch    []node
	more     bool // the folder has names that are not yet in the queue
}

func newChildBatches(n *node, contents listing) (*childBatches, error) {
	b := &childBatches{folder: n.item, contents: contents, queue: childQueue{kept: n.below}}
	if path := n.item.origin.relative(n.item.Name); path != "." {
		b.queue.prefix = path + "/"
	}
	if contents == nil {
		return b, nil
	}
	var err error
	b.queue.found, b.more, err = contents.nextNames()
	if err != nil {
		contents.pause()
		return nil, err
	}
	return b, nil
}

// examineBatch replaces the batch by the next, which is empty at the end. It
// uses several cores for a large one.
func (w *Walker) examineBatch(ctx context.Context, b *childBatches) error {
	const batchSize, jobSize = 4096, 128
	var folderErr error
	if b.contents != nil && (b.more || b.queue.remaining() > 0) {
		folderErr = b.contents.resume()
	}
	if b.contents != nil {
		defer b.contents.pause()
	}
	if b.more && len(b.queue.found) == 0 {
		if folderErr == nil {
			b.queue.found, b.more, folderErr = b.contents.nextNames()
		}
		if folderErr != nil { // the folder has been yielded as whole, so KeepGoing cannot record this
			return fmt.Errorf("%s: %w", text.Quote(b.folder.origin.location(b.folder.Name)), withoutPath(folderErr))
		}
	}
	b.batch = slices.Grow(b.batch[:0], min(batchSize, b.queue.remaining()))
	for len(b.batch) < batchSize && (len(b.queue.found) > 0 || !b.more && b.queue.remaining() > 0) {
		base, n := b.queue.next()
		// Each item is allocated alone, so that a caller who keeps a few does not hold them all.
		n.item = &Item{Name: b.folder.Name + "/" + base, origin: b.folder.origin}
		b.batch = append(b.batch, n)
	}
	job := func(_ context.Context, _ *struct{}, number int) error {
		for i := number * jobSize; i < min(len(b.batch), (number+1)*jobSize); i++ {
			w.examineChild(&b.batch[i], b, folderErr)
		}
		return nil
	}
	if len(b.batch) <= jobSize {
		return job(ctx, nil, 0)
	}
	return pipeline.Each(ctx, pipeline.Workers(), (len(b.batch)+jobSize-1)/jobSize, job)
}
