package legacycmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/sie"
)

// verifyOptions are the flags of every legacy verify command. One format's command binds only its own.
type verifyOptions struct {
	sie     sieVerifyOptions
	per     domainOptions
	kristal kristalVerifyOptions
	sigil   sigilVerifyOptions
	at      string

	// These are for the capsules that hold envelopes.
	reading keys.ReadFlags
	trust   keys.TrustFlags

	json bool
}

func (opts *verifyOptions) atFlag() cli.Flag {
	return cli.Flag{Name: "at", Value: "TIME", String: &opts.at, Usage: "check as of TIME, such as 2026-03-01T09:30:00Z (default: now)"}
}

func (opts *verifyOptions) reportFlags(e *env) []cli.Flag {
	return []cli.Flag{
		cli.JSON(&opts.json).WithUsage("print one line of JSON for each envelope"),
		cli.Quiet(e.console).WithUsage("report only the envelopes that fail, deny a call or have warnings"),
	}
}

// A verifier checks the documents of one format, as the flags ask, and reports
// on each envelope in them.
type verifier interface {
	verify(ctx context.Context, run *verification, at place, data []byte)
}

// An envelopeFormat joins a format's flags to its verifier.
type envelopeFormat struct {
	format legacy.Format
	flags  func(*verifyOptions) []cli.Flag
	// demands names the flags that ask for more than a good signature. If one is given but no
	// envelope of this format is found, that must not look as if the demand had been met.
	demands []string
	load    func(context.Context, *env, *verifyOptions) (verifier, error)
}

// verifyCommand returns the verify command of one format.
func (f envelopeFormat) verifyCommand(e *env, summary, detail string) cli.Command {
	var opts verifyOptions
	return cli.Command{
		Name: "verify", Arguments: "FILE...", MinArgs: 1, MaxArgs: cli.Unlimited, FileArgs: true,
		Summary: summary, Detail: detail,
		Flags: slices.Concat(f.flags(&opts), opts.reportFlags(e)),
		Run:   func(ctx context.Context, args []string) error { return runVerify(ctx, e, &opts, args, f) },
	}
}

func verifyAnyCommand(e *env) cli.Command {
	// SIGIL comes last, so that no nonce file is made before all other flags have been read.
	formats := []envelopeFormat{sieFormat(), perFormat(), kristalFormat(), sigilFormat()}
	var opts verifyOptions
	var flags []cli.Flag
	for _, f := range formats {
		for _, flag := range f.flags(&opts) {
			if usage, ownFormat := strings.CutPrefix(flag.Usage, formatNames[f.format]+": "); ownFormat {
				flag.Usage, flag.Group = usage, formatNames[f.format]
			}
			if !slices.ContainsFunc(flags, func(known cli.Flag) bool { return known.Name == flag.Name }) {
				flags = append(flags, flag)
			}
		}
	}
	return cli.Command{
		Name: "verify", Arguments: "FILE...", MinArgs: 1, MaxArgs: cli.Unlimited, FileArgs: true,
		Summary: "check envelopes of any format, also inside capsules",
		Detail: "Tells the format of each file and checks it. Given a capsule, it verifies that,\n" +
			"then checks every envelope in its payload without extracting anything.\n" +
			"It exits with 0 only if all are valid.",
		Flags: slices.Concat(flags, cli.Group("Capsules", slices.Concat(e.keys.ReadFlags(&opts.reading), opts.capsuleDemands(), []cli.Flag{cli.Verbose(e.console)})...), opts.reportFlags(e)),
		Run:   func(ctx context.Context, args []string) error { return runVerify(ctx, e, &opts, args, formats...) },
	}
}

// A verification is one run of a verify command.
type verification struct {
	*env
	json      bool
	verifiers map[legacy.Format]verifier
	only      legacy.Format // empty if formats are detected
	capsules  *capsuleVerifier

	// While a demand has met no envelope, findings that pass are held back.
	unmet map[legacy.Format]string
	held  []finding

	worst   ui.ExitCode
	printed *finding // the last one shown to a person
	hinted  string   // the last hint, which is not repeated
	err     error    // of the output
}

func runVerify(ctx context.Context, e *env, opts *verifyOptions, paths []string, formats ...envelopeFormat) (err error) {
	run := &verification{env: e, json: opts.json, verifiers: map[legacy.Format]verifier{}, unmet: map[legacy.Format]string{}}
	if len(formats) == 1 {
		run.only = formats[0].format
	} else if err := run.expectCapsules(ctx, opts); err != nil {
		return err
	}
	for _, f := range formats {
		if run.verifiers[f.format], err = f.load(ctx, e, opts); err != nil {
			return err
		}
		for _, flag := range f.flags(opts) {
			if flag.Given() && slices.Contains(f.demands, flag.Name) {
				run.unmet[f.format] = fmt.Sprintf("--%s is for %s, but no such envelope was found", flag.Name, formatNames[f.format])
				break
			}
		}
	}
	for _, path := range paths {
		if err := run.verifyFile(ctx, path); err != nil {
			run.report(newFinding(place{file: path}, nil, err))
		}
		if run.err != nil {
			return run.err
		}
	}
	if len(run.unmet) > 0 && run.worst == ui.ExitOK {
		return errors.New(slices.Min(slices.Collect(maps.Values(run.unmet))))
	}
	run.release()
	return cmp.Or(run.err, run.worst.OrNil())
}

// verifyFile reports on the envelopes in a file. It returns an error if that cannot be read.
func (run *verification) verifyFile(ctx context.Context, path string) error {
	at := place{file: path}
	stream, err := run.inputs.OpenStream(path)
	if err != nil {
		return err
	}
	defer stream.Close()
	if run.only == "" && stream.IsZIP() {
		return run.capsules.verify(ctx, run, stream)
	}
	data, err := readStream(stream)
	if err != nil {
		return err
	}
	format, err := legacy.Detect(data)
	instructions, readsSIE := run.verifiers[legacy.SIE].(*sieVerifier)
	if readsSIE && (err != nil || run.only != "") {
		found := instructions.verifyBeside(ctx, run, path, data, format)
		if found {
			return nil
		}
	}
	switch {
	case run.only != "":
		run.verifyAs(ctx, run.only, at, data)
		if hint := formatHint(path, data, format); hint != "" && format != run.only {
			run.console.Warn("hint: %s", hint)
		} else if readsSIE && errors.Is(err, legacy.ErrUnknownFormat) && instructions.looksBeside(path) {
			run.console.Warn("hint: if this is the text, no envelope lies beside it, such as %q", path+sie.Suffix)
		}
	case err != nil:
		run.report(undetected(at, data, err))
	default:
		run.verifyAs(ctx, format, at, data)
	}
	return nil
}

func undetected(at place, data []byte, err error) finding {
	result := &legacy.Result{Outcome: legacy.Invalid, Reason: legacy.UnknownFormat, Message: err.Error()}
	if len(data) > legacy.MaxSize {
		result.Reason, result.Message = legacy.LimitExceeded, fmt.Sprintf("the file is larger than the limit of %s", ui.Size(legacy.MaxSize))
	}
	return finding{place: at, result: result, hint: `to see what one format makes of it, run "capsule legacy FORMAT verify"`}
}

func (run *verification) verifyAs(ctx context.Context, format legacy.Format, at place, data []byte) {
	delete(run.unmet, format)
	run.verifiers[format].verify(ctx, run, at, data)
}

func (run *verification) report(r finding) {
	run.worst = max(run.worst, r.exitCode())
	run.held = append(run.held, r)
	if len(run.unmet) == 0 || run.worst != ui.ExitOK {
		run.release()
	}
}

func (run *verification) release() {
	for _, r := range run.held {
		if run.err == nil {
			run.err = run.show(r)
		}
	}
	run.held = run.held[:0]
}

func (run *verification) show(r finding) error {
	_ = report.Explain(run.console, r.err) // the exit code is the report's
	switch passed := r.exitCode() == ui.ExitOK; {
	case run.json:
		if r.capsule == nil || !passed {
			if err := run.console.PrintJSON(r.json()); err != nil {
				return err
			}
		}
	case r.err != nil, run.console.Quiet && passed && !r.denies() && (r.result == nil || r.result.Warnings == nil):
	default:
		var before finding
		if run.printed != nil {
			before = *run.printed
			run.console.Printf("\n")
		}
		run.printed = &r
		if r.capsule != nil {
			report.Print(run.console, *r.capsule)
		} else {
			printFinding(run.console, r, before)
		}
		if r.hint != "" && r.hint != run.hinted {
			run.hinted = r.hint
			run.console.Note("hint: %s", r.hint)
		}
	}
	return run.console.Flush()
}
