package main

import (
	"context"
	"errors"
	"io"
	"slices"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/recovery"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
)

type repairOptions struct {
	reading                  keys.ReadFlags
	trust                    keys.TrustFlags
	output                   string
	recovery                 []string
	acceptOlder, force, json bool
}

func repairCommand(e *env) cli.Command {
	var opts repairOptions
	return cli.Command{
		Name: "repair", Arguments: "FILE -o OUT", MinArgs: 1, MaxArgs: 1,
		Summary: "rebuild a damaged capsule from its recovery data",
		Detail: "Rebuilds FILE from FILE.par2, or from the files that par2 made for it, and writes the result to " +
			"the output if it verifies. FILE is never changed, and if it is valid already, no file is written. " +
			"It needs no key. Nobody signs recovery data, so check who signed the result, or name the keys that you expect.",
		Flags: slices.Concat([]cli.Flag{
			cli.Output(&opts.output, "write the repaired capsule there; - is standard output (required)"),
			{Name: "recovery", Value: "FILE", List: &opts.recovery, Usage: "take the recovery data from FILE (default: FILE.par2 beside the capsule)"},
			{Name: "accept-older", Bool: &opts.acceptOlder, Usage: "keep a result that has another id, or fewer signatures or time stamps, than the damaged capsule"},
			cli.Force(&opts.force), opts.reading.LenientFlag(), cli.Verbose(e.console), cli.JSON(&opts.json), cli.Quiet(e.console),
		}, cli.Group("Who must have signed", opts.trust.Flags()...)),
		Run: func(ctx context.Context, args []string) error { return runRepair(ctx, e, opts, args[0]) },
	}
}

// repairJSON is the line that repair --json prints. The verdict is of the repaired capsule if one
// was made, and otherwise of the file as it is.
type repairJSON struct {
	report.VerdictJSON
	Repaired bool          `json:"repaired"`
	Output   *string       `json:"output"`
	Recovery *recoveryJSON `json:"recovery"`
	Damage   *damageJSON   `json:"damage"`
	Warnings []string      `json:"warnings"`
}

// errLeftAlone drops the output for a capsule that needs no repair.
var errLeftAlone = errors.New("the capsule is valid")

// A repair is one run of the command.
type repair struct {
	*env
	opts  repairOptions
	trust report.Trust
	in    *files.Capsule
	data  *files.Recovery
	out   *files.Output

	result *recovery.Result // nil until the library has returned one
}

func runRepair(ctx context.Context, e *env, opts repairOptions, name string) (err error) {
	if opts.output == "" {
		return ui.WithHint(errors.New("repair never changes the damaged file, so it needs an output"), "name one, as in -o repaired.capsule")
	}
	if err := files.CheckStdinOnce(append([]string{name}, opts.recovery...)...); err != nil {
		return err
	}
	r := &repair{env: e, opts: opts, out: e.inputs.NewOutput(opts.output, opts.force)}
	r.trust, err = e.keys.Trust(opts.trust)
	if err != nil {
		return err
	}
	r.in, err = openToRepair(ctx, e, name)
	if err != nil {
		return err
	}
	r.data, err = e.inputs.OpenRecovery(ctx, name, opts.recovery)
	if err != nil {
		return err
	}
	r.out.Mode = r.in.DerivedMode()
	if err := r.out.Check(ctx); err != nil {
		return err
	}

	defer collectGarbageSooner()()
	err = r.out.WriteOutOfOrder(ctx, r.rebuild)
	if errors.Is(err, context.Canceled) {
		return err
	}
	if errors.Is(err, errLeftAlone) {
		err = nil
	}
	if len(r.data.Files) == 0 && errors.Is(err, recovery.ErrUnusable) {
		err = ui.WithHint(files.NoRecoveryError(name), "name it with --recovery FILE, or %s", salvageHint(name))
	}
	if opts.json {
		if err := e.console.PrintJSON(r.json(err)); err != nil {
			return err
		}
	}
	if err != nil {
		return r.explainFailure(err)
	}
	return r.reportSuccess()
}

// openToRepair opens one capsule, which may be a member or the index of a set.
func openToRepair(ctx context.Context, e *env, name string) (*files.Capsule, error) {
	c, err := e.inputs.OpenCapsule(ctx, name)
	if err == nil {
		return c, nil
	}
	if index, _ := e.inputs.FindSet(ctx, name); index != nil {
		return nil, ui.WithHint(err, "the files of a set are repaired one at a time; find those that need it with: %s",
			ui.Invocation("protect", "--check", asOperand(name)))
	}
	return nil, err
}

// rebuild writes the capsule to dst, and fails unless it is valid and trusted.
func (r *repair) rebuild(ctx context.Context, dst capsule.Output) (err error) {
	progress, done := r.console.Track()
	defer done()
	r.result, err = recovery.Repair(ctx, dst, r.in, r.in.Size, r.data.Files, recovery.RepairOptions{
		Options:     capsule.Options{Lenient: r.opts.reading.Lenient, AllowIndex: true, Progress: progress},
		AcceptOlder: r.opts.acceptOlder,
	})
	if err := r.data.StoreFailure(r.in); err != nil {
		r.result = nil // what it counts as damage is not
		return err
	}
	switch {
	case err != nil:
		return err
	case r.outcome(r.in.Name).ExitCode() != ui.ExitOK:
		return capsule.ErrUntrusted
	case r.result.Repaired:
		return nil
	case !r.out.IsStream():
		return errLeftAlone
	}
	// The reader of a pipe would take an empty stream and exit code 0 for the capsule.
	if _, err := pipeline.Copy(ctx, io.NewOffsetWriter(dst, 0), io.NewSectionReader(r.in, 0, r.in.Size)); err != nil {
		return err
	}
	return r.in.CheckUnchanged()
}

func (r *repair) outcome(name string) report.Outcome {
	return report.NewOutcome(name, r.result.Report, nil, r.trust)
}

func (r *repair) json(err error) repairJSON {
	j := repairJSON{VerdictJSON: report.VerdictJSON{File: r.in.Name}}
	if r.result != nil {
		j.VerdictJSON, j.Warnings = r.outcome(r.in.Name).JSON(), r.result.Warnings
		j.Recovery, j.Damage = comparisonJSON(r.data.Names, r.result)
	}
	if err != nil {
		j.OK, j.Error = false, new(err.Error())
	} else if r.result.Repaired {
		j.Repaired, j.Output = true, &r.out.Name
	}
	return j
}

// explainFailure tells why nothing was written.
func (r *repair) explainFailure(err error) error {
	if r.result != nil {
		warnAll(r.console, r.result.Warnings)
	}
	invalid, isInvalid := errors.AsType[*capsule.VerifyError](err)
	switch {
	case errors.Is(err, capsule.ErrUntrusted):
		return report.Untrusted(r.console, r.outcome(r.in.Name))
	case errors.Is(err, recovery.ErrOlder):
		r.console.Warn("%v", err)
		r.console.Warn("hint: --accept-older keeps it all the same; keep the damaged file too, since it holds what the result lacks")
	case errors.Is(err, recovery.ErrUnusable), errors.Is(err, recovery.ErrTooDamaged):
		r.console.Warn("%v", err)
		r.console.Warn("hint: %s", salvageHint(r.in.Name))
	case isInvalid && report.MayBeDamaged(invalid.Report):
		r.console.Warn("the recovery data gives a file that does not verify, so nothing was written")
		r.console.WarnEach(ui.FirstFew(invalid.Report.Problems, capsule.Problem.String, ui.JSONListsAll))
		r.console.Warn("hint: %s", salvageHint(r.in.Name))
	default:
		return err
	}
	return ui.ExitRejected
}

func (r *repair) reportSuccess() error {
	name := r.in.Name
	if r.result.Repaired {
		name = r.out.Name
	}
	if !r.opts.json && !r.console.Quiet {
		report.Print(r.console, r.outcome(name))
		if err := r.console.ConfirmPrinted("the capsule %s is valid, but the report could not be printed", text.Quote(name)); err != nil {
			return err
		}
	}
	warnAll(r.console, r.result.Warnings)
	switch {
	case r.result.Repaired:
		r.console.Note("repaired %q into %s (%s)", r.in.Name, r.out.Describe(), describeDamage(r.result))
	case r.out.IsStream():
		r.console.Note("%q needs no repair, so it was sent to %s as it is", r.in.Name, r.out.Describe())
	default:
		r.console.Warn("%q needs no repair, so %s was not written", r.in.Name, r.out.Describe())
	}
	if r.result.Report.Index != nil {
		r.console.Warn("this is the index of a set, and its members were not checked; verify the set with it in place")
	}
	if r.result.RecoveryDamage > 0 {
		r.console.Warn("warning: the recovery data is damaged too; write it anew with: %s", ui.Invocation("protect", asArgument(r.out), "--force"))
	}
	return nil
}
