package legacycmd

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/sie"
)

// The format and the reasons that a finding has if the capsule is at fault, not an envelope in it.
const (
	capsuleFormat   legacy.Format = "capsule"
	capsuleRejected legacy.Reason = "capsule_rejected"
	noEnvelopes     legacy.Reason = "no_envelopes"
)

// capsuleDemands returns the flags that say who must have signed a capsule. --at is not among them,
// since the envelopes share it.
func (opts *verifyOptions) capsuleDemands() []cli.Flag {
	return slices.DeleteFunc(opts.trust.Flags(), func(f cli.Flag) bool { return f.Name == opts.atFlag().Name })
}

// A capsuleVerifier checks the envelopes in the payload of capsules.
type capsuleVerifier struct {
	opts  capsule.Options
	trust report.Trust
}

func (run *verification) expectCapsules(ctx context.Context, opts *verifyOptions) (err error) {
	run.capsules = new(capsuleVerifier)
	if run.capsules.opts, err = run.keys.ReadOptions(ctx, opts.reading); err != nil {
		return err
	}
	demands := opts.capsuleDemands()
	i := slices.IndexFunc(demands, cli.Flag.Given)
	if i < 0 {
		return nil
	}
	run.unmet[capsuleFormat] = fmt.Sprintf("--%s is for capsules, but none was given", demands[i].Name)
	trust := opts.trust
	if trust.Policy != "" {
		trust.At = opts.at
	}
	run.capsules.trust, err = run.keys.Trust(trust)
	return err
}

// verify checks a capsule and then its envelopes. It returns an error if it cannot open the capsule.
func (v *capsuleVerifier) verify(ctx context.Context, run *verification, stream *files.Stream) error {
	delete(run.unmet, capsuleFormat)
	c, err := stream.Capsule()
	if err != nil {
		return err
	}
	defer c.Close()
	at := place{file: c.Name}
	r, err := run.keys.Read(ctx, c, v.opts)
	whole := capsuleFinding(at, report.NewOutcome(c.Name, report.OfOpen(r, err), err, v.trust))
	run.report(whole)
	if whole.exitCode() != ui.ExitOK {
		return nil
	}
	if len(r.Report.Faulty) > 0 {
		run.console.Warn("warning: %q is incomplete, so it may lack envelopes", c.Name)
	}
	run.verifyPayload(ctx, at, r)
	return nil
}

func capsuleFinding(at place, o report.Outcome) finding {
	r := finding{place: at, err: o.Err, capsule: &o}
	if o.ExitCode() == ui.ExitRejected {
		problems := append([]string{o.Headline()}, report.ProblemLines(o.Report)...)
		r.result = &legacy.Result{
			Format: capsuleFormat, Outcome: legacy.Invalid, Reason: capsuleRejected,
			Message: "no envelope was checked, since the capsule is " + strings.Join(problems[:min(2, len(problems))], ": "),
		}
	}
	return r
}

func (run *verification) verifyPayload(ctx context.Context, at place, r *capsule.Reader) {
	found, texts := false, signedTexts(r.Items())
	for _, it := range r.Items() {
		if !hasContent(it) || !strings.HasPrefix(it.Name, evidence.Root+"/") {
			continue
		}
		here, named := place{file: at.file, path: it.Name}, strings.HasSuffix(it.Name, sie.Suffix)
		content := candidate{size: it.Size, wanted: named}
		switch err := r.Copy(ctx, &content, it); {
		case errors.Is(err, errNotJSON):
			continue
		case err != nil && !errors.Is(err, errPastLimit):
			run.report(unreadable(here, err))
			return
		}
		switch format, err := legacy.Detect(content.data); {
		case named && (err != nil || format == legacy.SIE):
			run.verifyWithText(ctx, here, content.data, r, texts[it.Name])
		case err == nil:
			run.verifyAs(ctx, format, here, content.data)
		case !errors.Is(err, legacy.ErrUnknownFormat):
			run.report(undetected(here, content.data, err))
		default:
			if len(content.data) > legacy.MaxSize {
				run.console.Warn("warning: %s: only the first %s were searched for envelopes", here, ui.Size(legacy.MaxSize))
			}
			continue
		}
		found = true
		if run.err != nil {
			return
		}
	}
	if !found {
		run.report(finding{place: at, result: &legacy.Result{
			Format: capsuleFormat, Outcome: legacy.Invalid, Reason: noEnvelopes,
			Message: "the capsule is intact, but no SIE, SIGIL, PER or Kristal envelope was found among its " + text.Count(r.Report.Payload.Files, "file"),
		}})
	}
}

func hasContent(it *evidence.Item) bool { return it.Type == evidence.File && !it.Status.Omitted() }

// unreadable reports a failure to read a file of a capsule that had been verified.
func unreadable(at place, err error) finding {
	if errors.Is(err, capsule.ErrChanged) {
		return finding{place: at, result: &legacy.Result{Format: capsuleFormat, Outcome: legacy.Invalid, Reason: capsuleRejected, Message: err.Error()}}
	}
	return newFinding(at, nil, fmt.Errorf("%q: %w", at.file, err))
}

// verifyWithText checks an SIE envelope, and that its signed text is that of the item beside it in
// the capsule. The item is not compared if it is nil, or if --check-file names another file.
func (run *verification) verifyWithText(ctx context.Context, at place, envelope []byte, r *capsule.Reader, it *evidence.Item) {
	v, ok := run.verifiers[legacy.SIE].(*sieVerifier)
	if !ok || it == nil || v.textPath != "" {
		run.verifyAs(ctx, legacy.SIE, at, envelope)
		return
	}
	content := candidate{wanted: true}
	if err := r.Copy(ctx, &content, it); err != nil && !errors.Is(err, errPastLimit) {
		run.report(unreadable(place{file: at.file, path: it.Name}, err))
		return
	}
	v.withText(it.Name, content.data).verify(ctx, run, at, envelope)
}

// signedTexts gives, by the name of an SIE envelope, the file of the capsule that it lies beside.
func signedTexts(items []*evidence.Item) map[string]*evidence.Item {
	var names []string
	byName := map[string]*evidence.Item{}
	for _, it := range items {
		if hasContent(it) {
			names = append(names, it.Name)
			byName[it.Name] = it
		}
	}
	texts := map[string]*evidence.Item{}
	for envelope, name := range sie.PairTexts(names) {
		texts[envelope] = byName[name]
	}
	return texts
}

var (
	errNotJSON   = errors.New("the file is not JSON")
	errPastLimit = errors.New("the file is too large for an envelope")
)

// A candidate collects a file that may hold envelopes, and gives up early on one that cannot.
type candidate struct {
	data   []byte
	size   int64 // of the whole file
	wanted bool
}

func (c *candidate) Write(p []byte) (int, error) {
	const enough = 64 << 10
	c.data = append(c.data, p...)
	if !c.wanted && len(c.data) >= enough {
		c.wanted = legacy.MayHoldEnvelope(c.data[:enough])
		if !c.wanted {
			return 0, errNotJSON
		}
		c.data = slices.Grow(c.data, int(min(c.size, legacy.MaxSize)))
	}
	if len(c.data) > legacy.MaxSize {
		return 0, errPastLimit
	}
	return len(p), nil
}
