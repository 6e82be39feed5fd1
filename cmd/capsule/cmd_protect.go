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
			"standard PAR 2.0, so the par2 program can repair from it too.",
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
	protecting := recovery.ProtectOptions{Options: capsule.Options{Lenient: opts.reading.Lenient}}
	protecting.Redundancy, err = parseRedundancy(opts.redundancy)
	if err != nil {
		return err
	}

	defer collectGarbageSooner()()
	worst := ui.ExitOK
	for i, name := range names {
		if opts.check {
			err = checkProtection(ctx, e, opts, protecting.Options, name)
		} else {
			err = protectCapsule(ctx, e, opts, protecting, name)
		}
		if errors.Is(err, context.Canceled) && i > 0 {
			return fmt.Errorf("interrupted at %q; the capsules before it are done", name)
		}
		if errors.Is(err, context.Canceled) {
			return err
		}
		worst = max(worst, report.Explain(e.console, err))
		if err := e.console.Flush(); err != nil {
			return err
		}
	}
	return worst.OrNil()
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

// protectCapsule writes the recovery data for one capsule, and reports on it.
func protectCapsule(ctx context.Context, e *env, opts protectOptions, protecting recovery.ProtectOptions, name string) error {
	out := e.inputs.NewOutput(cmp.Or(opts.output, name+files.RecoverySuffix), opts.force)
	protection, err := writeRecoveryData(ctx, e, opts, protecting, name, out)
	j := protectJSON{File: name, OK: err == nil}
	if err == nil {
		j.ID, j.Recovery = &protection.Report.ID, newRecoveryJSON([]string{out.Name}, protection.Layout)
	} else {
		j.Error = new(err.Error())
	}
	if opts.json {
		if err := e.console.PrintJSON(j); err != nil {
			return err
		}
	}
	if _, invalid := errors.AsType[*capsule.VerifyError](err); invalid {
		e.console.Warn("%q does not verify, so it is not protected", name)
	}
	if err != nil {
		return err
	}

	if !opts.json && !e.console.Quiet {
		e.console.Paragraph("", fmt.Sprintf("%s: protected by %s (%s), which can replace any %d of its %s",
			text.Name(name), out.Describe(), ui.Size(protection.Size), protection.RecoverySlices, describeSlices(protection.Layout)))
	}
	if len(protection.Report.Awaited) > 0 {
		e.console.Note("%q still awaits signatures; protect it again with --force once it has them", name)
	}
	return nil
}

func writeRecoveryData(ctx context.Context, e *env, opts protectOptions, protecting recovery.ProtectOptions, name string, out *files.Output) (*recovery.Protection, error) {
	// The recovery data records the capsule's name, under which the par2 program looks for it.
	recordedName := files.BaseName(name)
	if recordedName == "" && opts.output == "" {
		return nil, ui.WithHint(errors.New("a capsule from a pipe has no name to put recovery data beside"), "name the output, as in -o NAME.capsule.par2")
	}
	recordedName = cmp.Or(recordedName, strings.TrimSuffix(files.BaseName(out.Name), files.RecoverySuffix), "data.capsule")

	c, err := e.inputs.OpenCapsule(ctx, name)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	out.Mode, out.Elsewhere = c.DerivedMode(), "name another file with -o"
	if err := out.Check(ctx); err != nil {
		return nil, err
	}

	var protection *recovery.Protection
	err = out.WriteOutOfOrder(ctx, func(ctx context.Context, dst capsule.Output) error {
		progress, done := e.console.Track()
		defer done()
		protecting.Progress = progress
		made, err := recovery.Protect(ctx, dst, c, c.Size, recordedName, protecting)
		if err != nil {
			return err
		}
		protection = made
		return c.CheckUnchanged()
	})
	if err != nil {
		return nil, err
	}
	return protection, nil
}
