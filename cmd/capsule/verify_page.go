package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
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
	switch extension := strings.ToLower(filepath.Ext(name)); extension {
	case ".html", ".htm", "":
	case ".pdf", ".doc", ".docx", ".odt", ".rtf": // no program would open it under that name
		return nil, ui.WithHint(fmt.Errorf("--report %q: the report is an HTML page, not a %s file", name, extension),
			"name it %q; a browser can then print it, or save it as a PDF", strings.TrimSuffix(name, filepath.Ext(name))+".html")
	default:
		v.console.Warn("warning: the report is an HTML page, although its name %q does not end in .html", name)
	}
	out := v.inputs.NewOutput(name, v.opts.force)
	out.Elsewhere = "name another with --report"
	return out, out.Check(ctx)
}

// readAtLevel verifies at the level asked for, and gives a Reader too if the content is read and valid.
func (v *verification) readAtLevel(ctx context.Context, c *files.Capsule) (*capsule.Report, *files.Reader, error) {
	opts := v.reading
	atL2 := opts.Level == capsule.L2 || opts.Level == "" && len(opts.Identities) == 0
	if atL2 {
		info, err := capsule.Stat(ctx, c, c.Size)
		if err != nil {
			return nil, nil, err
		}
		// The index of a set does not tell whether its members are encrypted.
		if info.Encrypted || c.Set != nil {
			found, err := verifyCapsule(ctx, v.env, c, opts)
			if err != nil || found.Encrypted {
				return found, nil, err
			}
		}
		opts.Identities, opts.FindIdentities = nil, nil
	}
	reader, err := v.keys.ReadCapsuleOrSet(ctx, c, opts)
	var found *capsule.Report
	if failed, ok := errors.AsType[*capsule.VerifyError](err); ok {
		found = failed.Report
	} else if err == nil {
		found = reader.Report
	}
	if found != nil && atL2 {
		found.Level = capsule.L2 // Open always says L3, which is the same check on a plain capsule
	}
	return found, reader, err
}

func (v *verification) writePage(ctx context.Context, out *files.Output, o report.Outcome, c *files.Capsule, reader *files.Reader) (err error) {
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
