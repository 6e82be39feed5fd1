package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/recovery"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

type protectOptions struct {
	reading            keys.ReadFlags
	redundancy, output string
	check, force, json bool
}

func protectCommand(e *env) cli.Command {
	var opts protectOptions
	return cli.Command{
		Name: "protect", Arguments: "FILE...", MinArgs: 1, MaxArgs: cli.Unlimited, FileArgs: true,
		Summary: "write recovery data, so that damage can be repaired",
		Detail: "Verifies each capsule and writes FILE.par2 beside it. With that file, repair can rebuild " +
			"the parts of the capsule that are later damaged or lost. It needs no key. The format is " +
			"standard PAR 2.0, so the par2 program can repair from it too. For a set, it writes such a file " +
			"beside each member and each index.",
		Flags: []cli.Flag{
			{Name: "redundancy", Value: "PERCENT", String: &opts.redundancy, Usage: "how much of the capsule can be rebuilt, up to 100 (default: 5)"},
			{Name: "check", Bool: &opts.check, Usage: "write nothing; check that each capsule and its recovery data are intact and match"},
			cli.Output(&opts.output, "write the recovery data there; - is standard output (default: FILE.par2)"),
			cli.Force(&opts.force).WithUsage("replace recovery data that exists, as is needed after sign or stamp"),
			opts.reading.LenientFlag(),
			cli.JSON(&opts.json).WithUsage("print one line of JSON for each file"),
			cli.Quiet(e.console).WithUsage("report only the capsules that fail"),
		},
		Run: func(ctx context.Context, args []string) error { return runProtect(ctx, e, opts, args) },
	}
}

func runProtect(ctx context.Context, e *env, opts protectOptions, names []string) (err error) {
	switch {
	case opts.check && (opts.redundancy != "" || opts.output != "" || opts.force):
		return errors.New("--check writes nothing, so it takes no --redundancy, --output or --force")
	case opts.output != "" && len(names) > 1:
		return errors.New("--output is for one capsule, but there are several")
	}
	if err := files.CheckStdinOnce(names...); err != nil {
		return err
	}
	protecting := recovery.ProtectOptions{Options: capsule.Options{Lenient: opts.reading.Lenient, AllowIndex: true}}
	protecting.Redundancy, err = parseRedundancy(opts.redundancy)
	if err != nil {
		return err
	}

	defer collectGarbageSooner()()
	p := &protector{env: e, opts: opts, protecting: protecting, done: map[string]bool{}}
	for _, name := range names {
		err := p.handleArgument(ctx, name)
		if errors.Is(err, context.Canceled) && len(p.done) > 0 {
			return fmt.Errorf("interrupted, after finishing with %s", text.Count(len(p.done), "capsule"))
		}
		if err != nil {
			return err
		}
	}
	return p.worst.OrNil()
}

// A protector is one run of protect.
type protector struct {
	*env
	opts       protectOptions
	protecting recovery.ProtectOptions

	done  map[string]bool // by the target's key, since a member may be named both alone and with its set
	worst ui.ExitCode
}

// handleArgument protects or checks a capsule or a set. It returns only an error that ends the run.
func (p *protector) handleArgument(ctx context.Context, name string) error {
	targets, err := findTargets(ctx, p.env, p.opts, p.protecting.Options, name)
	if err != nil {
		if err := p.record(p.reportFailure(name, err)); err != nil {
			return err
		}
	}
	for _, t := range targets {
		if p.done[t.key()] {
			continue
		}
		if p.opts.check {
			err = checkProtection(ctx, p.env, p.opts, p.protecting.Options, t.name)
		} else {
			err = p.protect(ctx, t)
		}
		if err := p.record(err); err != nil {
			return err
		}
		p.done[t.key()] = true
	}
	return nil
}

// record reports what went wrong with one capsule, so that the run can go on to the next.
func (p *protector) record(err error) error {
	if errors.Is(err, context.Canceled) {
		return err
	}
	p.worst = max(p.worst, report.Explain(p.console, err))
	return p.console.Flush()
}

// parseRedundancy reads a percentage such as "10", "2.5" or "10%". Without one it returns zero.
func parseRedundancy(value string) (float64, error) {
	if value == "" {
		return 0, nil
	}
	number := strings.TrimSuffix(value, "%")
	isDecimal := !strings.ContainsFunc(number, func(r rune) bool { return r != '.' && (r < '0' || r > '9') })
	percent, err := strconv.ParseFloat(number, 64)
	if err != nil || !isDecimal || percent <= 0 || percent > 100 {
		return 0, fmt.Errorf("--redundancy %s is not a percentage above 0 and up to 100", ui.QuoteArgument(value))
	}
	return percent, nil
}

// protectJSON is the line that protect --json prints. After a failure, only file, ok and error are set.
type protectJSON struct {
	File     string        `json:"file"`
	OK       bool          `json:"ok"`
	ID       *manifest.ID  `json:"capsule_id"`
	Recovery *recoveryJSON `json:"recovery"`
	Error    *string       `json:"error"`
}

// protect writes the recovery data for one capsule, and reports on it.
func (p *protector) protect(ctx context.Context, t target) error {
	if files.BaseName(t.name) == "" && p.opts.output == "" {
		err := errors.New("a capsule from a pipe has no name to put recovery data beside")
		return p.reportFailure(t.name, ui.WithHint(err, "name the output, as in -o NAME.capsule.par2"))
	}
	c, err := p.inputs.OpenCapsule(ctx, t.name)
	if err != nil {
		return p.reportFailure(t.name, err)
	}
	defer c.Close()
	out := p.inputs.NewOutput(cmp.Or(p.opts.output, t.name+files.RecoverySuffix), p.opts.force)
	out.Mode = c.DerivedMode()
	refusal := out.Check(ctx) // before the old recovery data is read, which makes it an input

	// A set can take days to protect. So a second run, after an interrupt or a new signature on the
	// index, keeps what is still right.
	if t.inSet && p.opts.redundancy == "" && len(p.inputs.FindRecovery(ctx, t.name)) > 0 {
		f, err := examineProtection(ctx, p.env, p.protecting.Options, t.name)
		if err == nil && f.state == stateProtected {
			return p.reportProtected(t.name, f.result.Report, f.files, f.result.Layout, "already protected by "+text.Quote(f.files[0]))
		}
	}
	if refusal != nil {
		return p.reportFailure(t.name, refusal)
	}

	made, err := p.write(ctx, c, out)
	if err != nil {
		return p.reportFailure(t.name, err)
	}
	how := fmt.Sprintf("protected by %s (%s)", out.Describe(), ui.Size(made.Size))
	return p.reportProtected(t.name, made.Report, []string{out.Name}, made.Layout, how)
}

func (p *protector) write(ctx context.Context, c *files.Capsule, out *files.Output) (*recovery.Protection, error) {
	// The recovery data records the capsule's name, under which the par2 program looks for it.
	name := cmp.Or(files.BaseName(c.Name), strings.TrimSuffix(files.BaseName(out.Name), files.RecoverySuffix), "data.capsule")
	var made *recovery.Protection
	err := out.WriteOutOfOrder(ctx, func(ctx context.Context, dst capsule.Output) (err error) {
		progress, done := p.console.Track()
		defer done()
		protecting := p.protecting
		protecting.Progress = progress
		made, err = recovery.Protect(ctx, dst, c, c.Size, name, protecting)
		if err != nil {
			return err
		}
		return c.CheckUnchanged()
	})
	if err != nil {
		return nil, err
	}
	return made, nil
}

func (p *protector) reportProtected(name string, r *capsule.Report, dataNames []string, layout recovery.Layout, how string) error {
	if len(r.Awaited) > 0 {
		p.console.Note("%q still awaits signatures; protect it again with --force once it has them", name)
	}
	if p.opts.json {
		return p.console.PrintJSON(protectJSON{File: name, OK: true, ID: &r.ID, Recovery: newRecoveryJSON(dataNames, layout)})
	}
	if !p.console.Quiet {
		p.console.Paragraph("", fmt.Sprintf("%s: %s, which can replace any %d of its %s",
			text.Name(name), how, layout.RecoverySlices, describeSlices(layout)))
	}
	return nil
}

// reportFailure prints what comes before the error itself, which it returns.
func (p *protector) reportFailure(name string, failure error) error {
	if _, invalid := errors.AsType[*capsule.VerifyError](failure); invalid {
		p.console.Warn("%q does not verify, so it is not protected", name)
	}
	if !p.opts.json {
		return failure
	}
	if p.opts.check {
		return cmp.Or(p.console.PrintJSON(checkJSON{File: name, Error: new(failure.Error())}), failure)
	}
	return cmp.Or(p.console.PrintJSON(protectJSON{File: name, Error: new(failure.Error())}), failure)
}
