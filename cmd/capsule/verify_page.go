package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/crypt"
)

// checkToPage verifies a capsule, and writes the page that --report names whatever the verdict.
func (v *verification) checkToPage(ctx context.Context, c *files.Capsule) report.Outcome {
	out, err := v.pageOutput(ctx)
	if err != nil {
		return report.Outcome{File: c.Name, Err: err}
	}
	found, reader, err := v.readAtLevel(ctx, c)
	o := report.NewOutcome(c.Name, found, err, v.trust, v.earlier...)
	if found != nil {
		o.Err = v.writePage(ctx, out, o, c, reader)
	}
	return o
}

// pageOutput checks the place that --report names.
func (v *verification) pageOutput(ctx context.Context) (*files.Output, error) {
	name := v.opts.page
	switch {
	case name == files.Stdio:
		return nil, errors.New("--report needs a file")
	case files.IsCapsule(ctx, name), strings.HasSuffix(name, ".capsule"):
		return nil, fmt.Errorf("--report %q would replace a capsule", name)
	}
	out := v.inputs.NewOutput(name, v.opts.force)
	out.Elsewhere = "name another with --report"
	return out, out.Check(ctx)
}

// readAtLevel verifies at the level asked for, and gives a Reader too if the content is read and valid.
func (v *verification) readAtLevel(ctx context.Context, c *files.Capsule) (*capsule.Report, *capsule.Reader, error) {
	opts := v.reading
	if opts.Level == "" && len(opts.Identities) == 0 {
		opts.Level = capsule.L2
	}
	whole := opts
	if opts.Level == capsule.L2 { // which reads the whole of a plain capsule too
		whole.Identities, whole.FindIdentities = nil, func() ([]*crypt.Identity, error) { return nil, capsule.ErrNoIdentity }
	}
	reader, err := v.keys.Read(ctx, c, whole)
	found := report.OfOpen(reader, err)
	if opts.Level == capsule.L2 && (errors.Is(err, capsule.ErrNoIdentity) || found != nil && found.Encrypted) {
		found, err = verifyCapsule(ctx, v.env, c, opts)
		return found, nil, err
	}
	if found != nil {
		found.Level = cmp.Or(opts.Level, capsule.L3)
	}
	return found, reader, err
}

func (v *verification) writePage(ctx context.Context, out *files.Output, o report.Outcome, c *files.Capsule, reader *capsule.Reader) (err error) {
	ctx, stop := files.Interruptible(ctx)
	defer stop()
	facts := report.PageFacts{Size: c.Size, Version: version, Reader: reader}
	for _, input := range v.inputs.All() {
		if input.Citation != "" {
			facts.Sources = append(facts.Sources, input.Citation)
		}
	}
	if facts.SHA256, err = c.SHA256(ctx); err != nil {
		return err
	}
	page, err := report.NewPage(ctx, o, facts)
	if err != nil {
		return err
	}
	// If the file has changed, its hash may not be that of what was verified.
	if err := c.CheckUnchanged(); err != nil {
		return err
	}
	out.Mode = c.DerivedMode()
	if o.Report.Decrypted {
		out.Mode = 0o600
		v.console.Note("%q shows file names and events of an encrypted capsule in the clear", out.Name)
	}
	return out.WriteBuffered(ctx, page.Write)
}
