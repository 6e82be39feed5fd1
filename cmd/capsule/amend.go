package main

import (
	"cmp"
	"context"
	"fmt"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/manifest"
)

// amendOptions are the flags that sign and stamp share.
type amendOptions struct {
	authority   keys.AuthorityFlags
	output      string
	force, json bool
}

func (opts *amendOptions) outputFlags() []cli.Flag {
	return []cli.Flag{
		cli.Output(&opts.output, "write there, and leave the capsule as it is (default: in place)"),
		cli.Force(&opts.force),
	}
}

// An editor changes the envelope of a capsule that has been verified and is trusted.
type editor func(context.Context, *capsule.Amendment, report.Outcome) (change, error)

// A change is what sign or stamp made of an Amendment.
type change struct {
	done     string // in words
	none     bool
	useless  int   // time stamps that are left though they do not verify
	stampErr error // which does not keep the rest from being written
}

type amendedJSON struct {
	File    string            `json:"file"`
	ID      manifest.ID       `json:"capsule_id"`
	SHA256  manifest.Hash     `json:"sha256"`
	Size    int64             `json:"size"`
	Signers []amendedSigner   `json:"signers"`
	Awaited []manifest.Signer `json:"awaited"`
}

type amendedSigner struct {
	manifest.Signer
	Stamped bool `json:"stamped"`
}

// amend verifies a capsule, lets edit change its envelope, and writes it to the output or in its
// own place.
func (opts *amendOptions) amend(ctx context.Context, e *env, name string, reading capsule.Options, trust report.Trust, edit editor) error {
	ctx, stop := e.inputs.Interruptible(ctx)
	defer stop()
	in, out, err := e.inputs.OpenToAmend(ctx, name, opts.output, opts.force)
	if err != nil {
		return err
	}
	defer in.Close()

	var done func()
	reading.Progress, done = e.console.Track()
	defer done()
	a, err := capsule.Amend(ctx, in, in.Size, reading)
	if err != nil {
		return cmp.Or(ctx.Err(), err)
	}
	o := report.NewOutcome(name, a.Report, nil, trust)
	if o.ExitCode() != ui.ExitOK {
		return report.Untrusted(e.console, o)
	}
	c, err := edit(ctx, a, o)
	if err := cmp.Or(ctx.Err(), err); err != nil {
		return err
	}
	var written *capsule.Sealed
	if c.none && out.InPlace() {
		written = &capsule.Sealed{ID: a.Report.ID, Size: in.Size}
		written.SHA256, err = in.SHA256(ctx)
	} else {
		err = out.Write(ctx, func(ctx context.Context, w files.Writer) (err error) {
			written, err = a.Write(ctx, w.(capsule.Output))
			return err
		})
	}
	done()
	if err != nil {
		return cmp.Or(ctx.Err(), err)
	}
	return opts.reportAmended(e, out.Name, a, written, c)
}

func (opts *amendOptions) reportAmended(e *env, output string, a *capsule.Amendment, written *capsule.Sealed, c change) error {
	j := amendedJSON{File: output, ID: written.ID, SHA256: written.SHA256, Size: written.Size, Awaited: a.Awaited()}
	for _, signature := range a.Signatures() {
		j.Signers = append(j.Signers, amendedSigner{manifest.Signer{Role: signature.Role, Key: signature.Key}, signature.Stamp != nil})
	}
	if err := printWritten(e.console, output, written, opts.json, j); err != nil {
		return err
	}
	if !c.none {
		c.done += fmt.Sprintf("; %q has a new SHA-256 and the same id", output)
	}
	e.console.Note("%s", c.done)
	for _, warning := range written.Warnings {
		e.console.Warn("warning: %s", warning)
	}
	noteAwaited(e, output, j.Awaited)
	if c.stampErr != nil {
		return unstamped(output, c.stampErr)
	} else if c.useless > 0 {
		e.console.Warn("hint: --replace gets a new time stamp in place of each that does not verify")
		return ui.ExitRejected
	}
	return nil
}
