package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/legacycmd"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/pipeline"
)

type verifyOptions struct {
	reading      keys.ReadFlags
	trust        keys.TrustFlags
	predecessors []string
	page, shard  string
	force, json  bool
}

func verifyCommand(e *env) cli.Command {
	var opts verifyOptions
	return cli.Command{
		Name: "verify", Arguments: "FILE...", MinArgs: 1, MaxArgs: cli.Unlimited, FileArgs: true,
		Summary: "check that capsules are unchanged, and who signed them",
		Detail: "Checks that each capsule is unchanged since it was signed. Anyone can sign a\n" +
			"capsule, so name the keys that you expect with --signer, --allowlist or --policy.\n\n" +
			"The check needs no key, even if the capsule is encrypted: that is level L2. A\n" +
			"recipient can also have the content decrypted and checked: that is level L3.",
		Flags: slices.Concat(
			[]cli.Flag{
				{Name: "report", Value: "FILE", String: &opts.page, Usage: "also write the report as one printable HTML page"},
				cli.Force(&opts.force).WithUsage("replace the report if it exists"),
				cli.Verbose(e.console),
				cli.JSON(&opts.json).WithUsage("print one line of JSON for each file"),
				cli.Quiet(e.console).WithUsage("report only the capsules that fail"),
			},
			cli.Group("Who must have signed", opts.trust.Flags()...),
			cli.Group("What is checked", slices.Concat([]cli.Flag{opts.reading.LevelFlag()}, e.keys.ReadFlags(&opts.reading), []cli.Flag{
				{Name: "predecessor", Value: "FILE", List: &opts.predecessors, Usage: "require that FILE is a capsule that this one descends from"},
				{Name: "shard", Value: "I/N", String: &opts.shard, Usage: "of a set, check the index and every Nth capsule, so that N machines can share the work"},
			})...),
		),
		Run: func(ctx context.Context, args []string) error { return runVerify(ctx, e, opts, args) },
	}
}

// A verification is one run of verify: how each capsule is read, and what is asked of it.
type verification struct {
	*env
	opts    verifyOptions
	reading capsule.Options
	shard   capsule.Shard
	trust   report.Trust
	earlier []report.Outcome // of the predecessors

	worst   ui.ExitCode
	printed bool // a report has been printed, so the next one needs a blank line
}

func runVerify(ctx context.Context, e *env, opts verifyOptions, names []string) (err error) {
	if err := files.CheckStdinOnce(slices.Concat(names, opts.predecessors)...); err != nil {
		return err
	}
	v := &verification{env: e, opts: opts}
	v.shard, err = parseShard(opts.shard)
	if err != nil {
		return err
	}
	if opts.shard != "" && opts.page != "" {
		return errors.New("--report is about a whole set, so it does not go with --shard")
	}
	readFlags := opts.reading
	if len(opts.predecessors) > 0 {
		readFlags.Level = "" // predecessors are decrypted at any level, so the identities are needed
	}
	if v.reading, err = e.keys.ReadOptions(ctx, readFlags); err != nil {
		return err
	}
	v.reading.Level = capsule.Level(strings.ToUpper(opts.reading.Level))
	if v.trust, err = e.keys.Trust(opts.trust); err != nil {
		return err
	}
	if len(names) > 1 && (len(opts.predecessors) > 0 || opts.page != "") {
		return errors.New("--predecessor and --report are about one capsule, but there are several")
	}
	for _, name := range opts.predecessors {
		if err := v.addPredecessor(ctx, name); err != nil {
			return err
		}
	}
	if err := v.checkAll(ctx, names); err != nil {
		return err
	}
	return v.worst.OrNil()
}

// addPredecessor reads an earlier capsule in full, since lineage names a capsule's inner layer. If
// the user has no key at all, it is checked as far as it can be without one.
func (v *verification) addPredecessor(ctx context.Context, name string) error {
	c, err := v.inputs.OpenCapsuleOrSet(ctx, name)
	if err != nil {
		return fmt.Errorf("--predecessor: %w", err)
	}
	defer c.Close()
	reading := v.reading
	reading.Level = capsule.L3
	found, err := verifyCapsule(ctx, v.env, c, reading)
	if errors.Is(err, keys.ErrNoDefaultKey) {
		reading.Level = capsule.L2
		found, err = verifyCapsule(ctx, v.env, c, reading)
	}
	if found == nil {
		return fmt.Errorf("--predecessor %q: %w", name, err)
	}
	v.earlier = append(v.earlier, report.NewOutcome(name, found, err, report.Trust{}))
	return nil
}

// checkAll checks several capsules at once, which share the cores and the memory, and reports on
// them in the order given.
func (v *verification) checkAll(ctx context.Context, names []string) error {
	together := min(len(names), pipeline.Workers(), 4)
	v.reading.Workers = max(2, pipeline.Workers()/together)
	next := func(_ context.Context, name *string) (bool, error) {
		if len(names) == 0 {
			return false, nil
		}
		*name, names = names[0], names[1:]
		return true, nil
	}
	return pipeline.Ordered(ctx, together, next, func(ctx context.Context, name *string, ticket *pipeline.Ticket) error {
		o, hint := v.check(ctx, *name)
		if err := ticket.Wait(ctx); err != nil {
			return err
		}
		return v.show(o, hint)
	})
}

// check verifies one capsule. The hint is for a file that is a legacy envelope instead, or damaged.
func (v *verification) check(ctx context.Context, name string) (o report.Outcome, hint string) {
	c, err := v.inputs.OpenCapsuleOrSet(ctx, name)
	if err != nil {
		return report.Outcome{File: name, Err: err}, ""
	}
	defer c.Close()
	if v.opts.page != "" {
		o = v.checkToPage(ctx, c)
	} else {
		found, err := verifyShard(ctx, v.env, c, v.reading, v.shard)
		o = report.NewOutcome(name, found, err, v.trust, v.earlier...)
	}
	if o.ExitCode() == ui.ExitRejected && c.Set == nil {
		hint = legacycmd.Hint(c)
	}
	if hint == "" && o.Report != nil && report.MayBeDamaged(o.Report) {
		hint = report.DamageHint(o.Report)
	}
	return o, hint
}

func (v *verification) show(o report.Outcome, hint string) error {
	v.worst = max(v.worst, report.Explain(v.console, o.Err), o.ExitCode())
	if v.opts.json {
		if err := v.console.PrintJSON(o.JSON()); err != nil {
			return err
		}
	} else if o.Report != nil && (!v.console.Quiet || o.ExitCode() != ui.ExitOK || o.ChangedInCustody()) {
		if v.printed {
			v.console.Printf("\n")
		}
		v.printed = true
		report.Print(v.console, o)
	}
	if hint != "" {
		v.console.Warn("hint: %s", hint)
	}
	return v.console.Flush()
}

// verifyCapsule verifies a capsule or a whole set, with a progress bar.
func verifyCapsule(ctx context.Context, e *env, c *files.Capsule, reading capsule.Options) (*capsule.Report, error) {
	return verifyShard(ctx, e, c, reading, capsule.Shard{})
}

func verifyShard(ctx context.Context, e *env, c *files.Capsule, reading capsule.Options, shard capsule.Shard) (*capsule.Report, error) {
	e.keys.NoteTokenUse(c, reading)
	var done func()
	reading.Progress, done = e.console.Track()
	defer done()
	return c.Verify(ctx, reading, shard)
}
