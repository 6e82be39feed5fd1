package main

import (
	"context"
	"errors"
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
		cli.Output(&opts.output, "write there and leave the capsule as it is; - is standard output (default: in place)"),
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
// own place. It reads the capsule once: the copy is made while it is verified.
func (opts *amendOptions) amend(ctx context.Context, e *env, name string, reading capsule.Options, trust report.Trust, edit editor) error {
	ctx, stop := e.inputs.Interruptible(ctx)
	defer stop()
	whole, err := opts.verifySetToAmend(ctx, e, name, reading)
	if err != nil {
		return err
	}
	path := name
	if whole != nil {
		path, reading.AllowIndex = whole.indexPath, true
	}
	in, out, err := e.inputs.OpenToAmend(ctx, path, opts.output, opts.force)
	if err != nil {
		return err
	}
	defer in.Close()

	var amendment *capsule.Amendment
	var made change
	checkAndEdit := func(ctx context.Context, a *capsule.Amendment) (err error) {
		found := a.Report
		if whole != nil {
			found, err = whole.reportWith(a.Report)
			if err != nil {
				return err
			}
		}
		o := report.NewOutcome(name, found, nil, trust)
		if o.ExitCode() != ui.ExitOK {
			return report.Untrusted(e.console, o)
		}
		amendment = a
		made, err = edit(ctx, a, o)
		if err == nil && made.none && out.InPlace() {
			return errNothingToWrite
		}
		return err
	}
	written, err := writeCapsule(ctx, e.console, out, func(ctx context.Context, w files.Writer, progress capsule.Progress) (*capsule.Sealed, error) {
		reading.Progress = progress
		return capsule.AmendTo(ctx, w, in, in.Size, reading, func(a *capsule.Amendment) error { return checkAndEdit(ctx, a) })
	})
	if errors.Is(err, errNothingToWrite) {
		written = &capsule.Sealed{ID: amendment.Report.ID, Size: in.Size}
		written.SHA256, err = in.SHA256(ctx)
	}
	if err != nil {
		return err
	}
	return opts.reportAmended(ctx, e, out, amendment, written, made)
}

// errNothingToWrite drops the copy of a capsule that stays as it is.
var errNothingToWrite = errors.New("the capsule is unchanged")

func (opts *amendOptions) reportAmended(ctx context.Context, e *env, out *files.Output, a *capsule.Amendment, written *capsule.Sealed, c change) error {
	j := amendedJSON{File: out.Name, ID: written.ID, SHA256: written.SHA256, Size: written.Size, Awaited: a.Awaited()}
	for _, signature := range a.Signatures() {
		j.Signers = append(j.Signers, amendedSigner{manifest.Signer{Role: signature.Role, Key: signature.Key}, signature.Stamp != nil})
	}
	if err := printWritten(e.console, out, written, opts.json, j); err != nil {
		return err
	}
	if !c.none {
		c.done += fmt.Sprintf("; the capsule in %s has a new SHA-256 and the same id", out.Describe())
	}
	e.console.Note("%s", c.done)
	warnAll(e.console, written.Warnings)
	if !c.none || !out.InPlace() {
		warnOfStaleRecovery(ctx, e, out)
	}
	noteAwaited(e, asArgument(out), j.Awaited)
	if c.stampErr != nil {
		return unstamped(out, c.stampErr)
	} else if c.useless > 0 {
		e.console.Warn("hint: --replace gets a new time stamp in place of each that does not verify")
		return ui.ExitRejected
	}
	return nil
}
