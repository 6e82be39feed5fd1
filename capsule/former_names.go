package capsule

import (
	"context"
	"io"
)

// These former names are used by Extract alone.

func begin(ctx context.Context, r io.ReaderAt, size int64, opts Options, savePrefixSums bool) (*verifier, error) {
	v := newVerifier(opts)
	v.savePrefixSums = savePrefixSums
	return v, v.verifyStructure(ctx, r, size)
}

func (v *verifier) finish(ctx context.Context, sink sink) (*Report, error) {
	return v.verifyFiles(ctx, sink)
}

func (r *Report) sound() bool { return r.noProblems() }
