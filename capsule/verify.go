package capsule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/pack"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/pipeline"
)

// ErrNoIdentity means that an encrypted capsule was to be read without any key.
var ErrNoIdentity = errors.New("the capsule is encrypted, and no key was given")

// Options adjust Verify, Open and Extract.
type Options struct {
	// Level is for Verify: by default L2, or L3 once there are Identities.
	// Open and Extract always work at L3.
	Level Level
	// Identities are tried in turn on an encrypted capsule.
	Identities []*crypt.Identity
	// FindIdentities, if there are no Identities, is called once a key proves
	// to be needed, so that nobody is asked for a passphrase in vain.
	FindIdentities func() ([]*crypt.Identity, error)
	// AllowAwaited accepts a capsule that lacks signatures which its outer layer
	// commits to, so that it can be read before it is approved. It is then
	// Valid with the qualifier Awaiting.
	AllowAwaited bool
	// Lenient accepts a capsule of format 0.6 whose only fault is a name that the
	// format does not allow: see Report.Nonstandard. It is then Valid with the
	// qualifier Nonstandard. Every hash and signature is checked as always.
	Lenient bool
	// AllowIndex accepts the index of a set, which is otherwise Unsupported, as a
	// capsule of its own. Valid then says nothing of the set's members: package
	// capsule/set checks those.
	AllowIndex bool
	// Workers limits the files that are read at once; zero suits the machine.
	Workers  int
	Progress Progress
}

// Verify checks the capsule of the given size in r. The error is nil only if it
// is Valid. Otherwise it is a *VerifyError, and the report is returned as well,
// unless the check could not be made at all, as when r fails.
func Verify(ctx context.Context, r io.ReaderAt, size int64, opts Options) (*Report, error) {
	return newVerifier(opts).verify(ctx, r, size)
}

// A verifier is one verification. Every way of reading a capsule goes through it.
type verifier struct {
	opts   Options
	report *Report
	meter  pipeline.Meter
	// If savePrefixSums is set, verification saves a hash every 4 MiB, so that a
	// Reader can detect a file that changed after it was verified.
	savePrefixSums bool
	// If copyOuterTo is set, the outer layer is copied there as it is checked.
	copyOuterTo *pack.Writer

	outer *layer
	// content is the layer that holds the files, once its structure is checked:
	// the inner one, or that of a plain capsule.
	content *layer
}

func newVerifier(opts Options) *verifier {
	if opts.Level == "" && len(opts.Identities) > 0 {
		opts.Level = L3
	}
	opts.Level = cmp.Or(opts.Level, L2)
	if opts.Workers <= 0 {
		opts.Workers = pipeline.Workers()
	}
	v := &verifier{opts: opts, report: &Report{Level: opts.Level}}
	v.meter.Report = opts.Progress
	return v
}

func (v *verifier) verify(ctx context.Context, r io.ReaderAt, size int64) (*Report, error) {
	if err := v.verifyStructure(ctx, r, size); err != nil {
		return nil, err
	}
	return v.verifyFiles(ctx, nil)
}

// verifyStructure checks all but the bytes of the content layer's ordinary
// files. What it finds goes into the report; an error is a failure to check.
func (v *verifier) verifyStructure(ctx context.Context, r io.ReaderAt, size int64) (err error) {
	if v.opts.Level != L2 && v.opts.Level != L3 {
		return fmt.Errorf("capsule: unknown level %q", v.opts.Level)
	}
	if size < 0 {
		return fmt.Errorf("capsule: negative size %d", size)
	}
	v.meter.Begin("verifying", size)
	v.outer, err = v.openLayer(ctx, Outer, r, size)
	v.content = v.outer
	if v.outer != nil && v.outer.encrypted() {
		v.content, err = v.openInner(ctx)
	}
	if v.content == nil {
		return err
	}
	if err := v.content.checkInventory(ctx); err != nil {
		return err
	}
	return v.content.checkChain(ctx)
}

// checkFiles reads the rest of a layer.
func (v *verifier) checkFiles(ctx context.Context, l *layer, sink sink) error {
	if l == v.outer && v.copyOuterTo != nil && v.report.noProblems() {
		return l.copyFiles(ctx, v.copyOuterTo)
	}
	return l.checkFiles(ctx, sink)
}

// verifyFiles reads the remaining files, giving each to sink unless that is
// nil, and gives the verdict.
func (v *verifier) verifyFiles(ctx context.Context, sink sink) (*Report, error) {
	r := v.report
	if v.content != nil {
		if err := v.checkFiles(ctx, v.content, sink); err != nil {
			return nil, err
		}
		v.describeContent()
	}
	if !v.opts.Lenient {
		r.refuseNonstandard()
	}
	switch {
	case r.invalid:
		r.Verdict, r.Reason, r.cause = Invalid, "", nil
	case !r.noProblems():
		r.Verdict = Unsupported
	default:
		r.Verdict = Valid
		v.qualify()
		return r, nil
	}
	return r, &VerifyError{r}
}

func (v *verifier) describeContent() {
	r, l := v.report, v.content
	r.ContentRead, r.Participants, r.files = true, l.manifest.Participants, l.index()
	payload := slices.DeleteFunc(slices.Clone(l.items), func(it *evidence.Item) bool { return !strings.HasPrefix(it.Name, evidence.Root+"/") })
	r.Payload = evidence.Count(payload)
	r.Faulty = slices.Clone(slices.DeleteFunc(payload, func(it *evidence.Item) bool { return !it.Status.Faulty() }))
}

func (v *verifier) qualify() {
	r, innermost := v.report, cmp.Or(v.content, v.outer).manifest
	for _, q := range []struct {
		Qualifier
		holds bool
	}{
		{SignerSetUnbound, v.outer.manifest.Commitment == nil || innermost.Commitment == nil},
		{ActorSetUnbound, len(innermost.Participants) == 0},
		{EmptyChain, r.ContentRead && r.Events == 0},
		{OuterOnly, !r.ContentRead},
		{LineageUnverified, len(r.Predecessors) > 0},
		{Incomplete, len(r.Faulty) > 0},
		{PartOfSet, r.isPartOfSet()},
		{Awaiting, len(r.Awaited) > 0},
		{Nonstandard, len(r.Nonstandard) > 0},
	} {
		if q.holds {
			r.Qualifiers = append(r.Qualifiers, q.Qualifier)
		}
	}
}
