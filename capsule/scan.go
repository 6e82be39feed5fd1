package capsule

import (
	"context"
	"io"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/restore"
)

// A Receiver is offered the content of one Stored item. If it wants it, it calls
// fill, once, with the place to write to. Calls for different items overlap.
type Receiver func(it *evidence.Item, fill func(io.Writer) error) error

// Scan is Verify for a caller who needs the content, and cannot afford to read
// the capsule twice as a Reader does.
//
// Once all but the files' bytes has been checked and found in order, begin is
// called with the report so far and the items that Reader.Items would give. It
// returns the Receiver for their content, or nil. It is not called for an
// encrypted capsule at L2.
//
// A Receiver gets bytes before their hash has been checked. It must keep them
// where nobody takes them for evidence, until Scan has returned without an error.
func Scan(ctx context.Context, r io.ReaderAt, size int64, opts Options, begin func(*Report, []*evidence.Item) (Receiver, error)) (*Report, error) {
	v := newVerifier(opts)
	if err := v.verifyStructure(ctx, r, size); err != nil {
		return nil, err
	}
	if v.content == nil || !v.report.noProblems() {
		return v.verifyFiles(ctx, nil)
	}
	receive, err := begin(v.report, v.content.items)
	if err != nil {
		return nil, err
	}
	if receive == nil {
		return v.verifyFiles(ctx, nil)
	}
	return v.verifyFiles(ctx, func(_ *restore.Cursor, it *evidence.Item, fill func(io.Writer) error) error { return receive(it, fill) })
}
