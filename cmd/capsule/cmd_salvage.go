package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/text"
)

type salvageOptions struct {
	reading                             keys.ReadFlags
	trust                               keys.TrustFlags
	recovery                            []string
	unverified, sameOwner, rename, json bool
}

func salvageCommand(e *env) cli.Command {
	var opts salvageOptions
	return cli.Command{
		Name: "salvage", Arguments: "FILE DIR", MinArgs: 2, MaxArgs: 2,
		Summary: "get the files out of a damaged capsule",
		Detail: "Writes each file that the originator's signature still proves into DIR/verified, and lists what became of " +
			"every item in DIR/salvage.jsonl. DIR must be new or empty, and FILE is never changed. " +
			"The exit code is 0 if the capsule was whole, 3 if it was damaged and files were written, and 1 if none were.",
		Flags: slices.Concat([]cli.Flag{
			{Name: "unverified", Bool: &opts.unverified, Usage: "also write the files that nothing proves, into DIR/unverified"},
		}, e.keys.ReadFlags(&opts.reading), cli.Group(trustHeading, opts.trust.Flags()...), []cli.Flag{
			{Name: "recovery", Value: "FILE", List: &opts.recovery, Usage: "find where the damage is with the recovery data in FILE (default: FILE.par2 beside the capsule)"},
			{Name: "same-owner", Bool: &opts.sameOwner, Usage: "restore owners, groups and ACLs of proven files, which usually needs root"},
			{Name: "rename", Bool: &opts.rename, Usage: "change names that Windows or macOS cannot hold; salvage.jsonl has the new ones"},
			opts.reading.AwaitingFlag(), cli.Verbose(e.console), cli.JSON(&opts.json), cli.Quiet(e.console),
		}),
		Run: func(ctx context.Context, args []string) error { return runSalvage(ctx, e, opts, args[0], args[1]) },
	}
}

func runSalvage(ctx context.Context, e *env, opts salvageOptions, name, dir string) (err error) {
	if err := errors.Join(files.RequireLocal(dir), files.CheckStdinOnce(append([]string{name}, opts.recovery...)...)); err != nil {
		return err
	}
	salvaging := capsule.SalvageOptions{Unverified: opts.unverified, SameOwner: opts.sameOwner, Rename: opts.rename}
	salvaging.Options, err = e.keys.ReadOptions(ctx, opts.reading)
	if err != nil {
		return err
	}
	s := report.Salvage{File: name, Dir: dir}
	s.Trust, err = e.keys.Trust(opts.trust)
	if err != nil {
		return err
	}
	salvaging.Policy = s.Trust.Policy
	c, err := e.inputs.OpenDamaged(ctx, name)
	if err != nil {
		return err
	}
	recovery := new(files.Recovery)
	if c.Set == nil || len(opts.recovery) > 0 {
		recovery, err = e.inputs.OpenRecovery(ctx, name, opts.recovery)
	}
	switch {
	case err == nil:
		salvaging.Recovery = recovery.Files
	case len(opts.recovery) > 0:
		return err
	default: // it would only have made the report more exact
		e.console.Warn("warning: the recovery data cannot be opened: %v", err)
	}

	ctx, stop := files.Interruptible(ctx)
	defer stop()
	var done func()
	salvaging.Progress, done = e.console.Track()
	s.Result, s.Err = c.Salvage(ctx, dir, salvaging)
	done()
	if s.Err == nil {
		files.DelaySignalsAfterCommit()
	} else if s.Result == nil && !errors.Is(s.Err, crypt.ErrNoMatch) {
		return s.Err
	}
	s.Hints = salvageHints(s, opts, c.Set != nil)
	return printSalvage(e.console, s, opts.json)
}

func printSalvage(console *ui.Console, s report.Salvage, asJSON bool) error {
	switch {
	case asJSON:
		if err := console.PrintJSON(s.JSON()); err != nil {
			return err
		}
	case s.Result == nil:
	case !console.Quiet:
		s.Print(console)
	case s.ExitCode() != ui.ExitOK:
		console.Warn("%s: %s", text.Name(s.File), s.Headline())
	}
	if s.Result == nil {
		console.Warn("%v", s.Err)
		console.Warn("hint: name a recipient's key with --identity FILE")
		return ui.ExitRejected
	}
	describe := func(short capsule.Shortfall) string { return text.Name(short.Name) + ": " + short.Reason }
	console.WarnEach(ui.FirstFew(s.Result.Shortfalls, describe, ui.JSONListsAll))
	if err := console.ConfirmPrinted("the salvage into %q is finished, but its summary could not be printed", s.Dir); err != nil {
		return err
	}
	return s.ExitCode().OrNil()
}

// unusedRepairOutput returns a name for the output of repair that no file has, since repair would
// refuse one that exists, and the damaged file may itself come from an earlier repair.
func unusedRepairOutput() string {
	name := "repaired.capsule"
	for n := 2; ; n++ {
		if _, err := os.Lstat(name); err != nil {
			return name
		}
		name = fmt.Sprintf("repaired-%d.capsule", n)
	}
}

// salvageHints says what else could save more.
func salvageHints(s report.Salvage, opts salvageOptions, isSet bool) (hints []string) {
	r := s.Result
	if r == nil || s.Err != nil || r.Whole {
		return nil
	}
	switch {
	case r.Repairable && isSet:
		hints = append(hints, "the recovery data can rebuild each damaged member; repair them, starting with: "+ui.Invocation("repair", s.File+"/"+r.DamagedMembers[0], "-o", unusedRepairOutput()))
	case r.Repairable:
		hints = append(hints, "the recovery data can rebuild the whole capsule; run: "+ui.Invocation("repair", s.File, "-o", unusedRepairOutput()))
	}
	if !opts.unverified && slices.ContainsFunc(r.Items, func(it capsule.SalvagedItem) bool { return it.State == capsule.StateUnverified }) {
		hints = append(hints, "to get what is not proven as well, run this again with --unverified and another folder")
	}
	switch {
	case r.Repairable:
	case r.Listed && r.Unverified+r.Lost == 0 && r.Verified > 0:
		hints = append(hints, "keep the damaged original, since it holds the signatures")
	default:
		hints = append(hints, "keep the damaged original, and look for another copy, or for recovery data (.par2) with which repair can rebuild it")
	}
	return hints
}
