package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"example.com/capsule/capsule"
	"example.com/capsule/chain"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
)

type chainOptions struct {
	reading        keys.ReadFlags
	trust          keys.TrustFlags
	limit          string
	predecessors   []string
	all, log, json bool
}

func chainCommand(e *env) cli.Command {
	var opts chainOptions
	return cli.Command{
		Name: "chain", Arguments: "FILE", MinArgs: 1, MaxArgs: 1,
		Summary: "show a capsule's events as a timeline",
		Detail: "Verifies a capsule, and lists its events: position, time, actor, kind, action\n" +
			"and target, with the payload below. The times are the writers' own word.",
		Flags: slices.Concat([]cli.Flag{
			{Name: "all", Bool: &opts.all, Usage: "show the whole custody: every earlier holder, who signed, and their events"},
			{Name: "predecessor", Value: "FILE", List: &opts.predecessors, Usage: "with --all, verify an earlier holder against its own capsule, FILE"},
			{Name: "limit", Value: "N", String: &opts.limit, Usage: "list only the first N events (of each holder)"},
			{Name: "log", Bool: &opts.log, Usage: "FILE is an event log, or - for one on standard input; check its links"},
			{Name: "json", Bool: &opts.json, Usage: "print each event as it is stored, on one line"},
		}, e.keys.ReadFlags(&opts.reading), []cli.Flag{opts.reading.AwaitingFlag(), cli.Quiet(e.console)}, cli.Group(trustHeading, opts.trust.Flags()...)),
		Run: func(ctx context.Context, args []string) error { return runChain(ctx, e, opts, args[0]) },
	}
}

func runChain(ctx context.Context, e *env, opts chainOptions, name string) error {
	limit := uint64(1<<63 - 1)
	if arg := opts.limit; arg != "" {
		var err error
		if limit, err = strconv.ParseUint(arg, 10, 63); err != nil {
			return fmt.Errorf("--limit is a number of events, not %q", arg)
		}
	}
	show := func(record chain.Record) error {
		if uint64(record.Seq) > limit {
			return errEnough
		}
		return printEvent(e.console, record, opts.json)
	}
	switch {
	case opts.log && opts.all:
		return errors.New("--all needs a capsule, since an event log has no earlier holders")
	case len(opts.predecessors) > 0 && !opts.all:
		return errors.New("--predecessor goes with --all")
	case opts.log && slices.ContainsFunc(opts.trust.Flags(), cli.Flag.Given):
		return errors.New("nobody has signed an event log, so --log does not go with the flags about signers")
	case opts.log:
		return showLog(ctx, e, name, show)
	}
	if err := files.CheckStdinOnce(append([]string{name}, opts.predecessors...)...); err != nil {
		return err
	}
	reading, err := e.keys.ReadOptions(ctx, opts.reading)
	if err != nil {
		return err
	}
	trust, err := e.keys.Trust(opts.trust)
	if err != nil {
		return err
	}
	c, err := e.inputs.OpenCapsuleOrSet(ctx, name)
	if err != nil {
		return err
	}
	r, err := e.keys.ReadCapsuleOrSet(ctx, c, reading)
	if failed, ok := errors.AsType[*capsule.VerifyError](err); ok && endsLikeLog(c) {
		report.Rejection(e.console, failed.Report)
		e.console.Warn("hint: if this is an event log, give --log")
		return ui.ExitRejected
	} else if err != nil {
		return err
	}
	if err := requireTrust(e.console, name, r, trust); err != nil {
		return err
	}
	// list shows one capsule's events.
	list := func(events report.Events, total int64) error {
		err := events(ctx, show)
		if errors.Is(err, errEnough) {
			e.console.Note("listed the first %d of %s", limit, text.Count(total, "event"))
			return nil
		}
		return err
	}
	if opts.all {
		return showCustody(ctx, &verification{env: e, reading: reading}, opts, name, r, list)
	}
	if err := list(r.Events, r.Report.Events); err != nil {
		return err
	}
	if len(r.Report.Predecessors) > 0 && !opts.json {
		e.console.Note("this capsule was handed over; --all also shows the events of its earlier holders")
	}
	return nil
}

// showCustody lists every holder, earliest first, each with its events.
func showCustody(ctx context.Context, v *verification, opts chainOptions, name string, r *files.Reader, list func(report.Events, int64) error) error {
	for _, earlier := range opts.predecessors {
		if err := v.addPredecessor(ctx, earlier); err != nil {
			return err
		}
	}
	o := report.NewOutcome(name, r.Report, nil, report.Trust{}, v.earlier...)
	holders, err := o.Custody(ctx, r)
	if err != nil {
		return err
	}
	for _, h := range holders {
		if opts.json {
			err = v.console.PrintJSON(h.JSON())
		} else {
			report.PrintHolder(v.console, h, len(holders))
		}
		if err == nil && h.Events != nil {
			err = list(h.Events, h.EventCount)
		}
		if err != nil {
			return err
		}
	}
	if len(holders) > 1 {
		v.console.Note("a hand-over is not countersigned by the earlier holder, and nobody checked whose keys these are")
	}
	if slices.ContainsFunc(holders, func(h *report.Holder) bool { return h.Standing == report.Claimed && h.Comparison == "" }) {
		v.console.Note("to verify a holder that is only claimed, give its capsule with --predecessor FILE")
	}
	err = o.RequireLineage(v.console)
	if slices.ContainsFunc(holders, (*report.Holder).Contradicted) {
		v.console.Warn("the capsule's records of an earlier holder are not those that were signed, so they are not shown")
		return ui.ExitRejected
	}
	return err
}

var errEnough = errors.New("limit reached")

// showLog shows events up to the first fault, and checks them all.
func showLog(ctx context.Context, e *env, path string, show func(chain.Record) error) (err error) {
	var log io.Reader
	if path == files.Stdio {
		log, err = e.inputs.Stdin()
	} else {
		log, _, err = e.inputs.OpenLog(ctx, path)
	}
	if err != nil {
		return err
	}
	var summary chain.Summary
	lines := text.NewScanner(log, chain.MaxEventSize)
	if lines.Scan() {
		summary, err = chain.Verify(ctx, text.Rejoin(lines), chain.Options{OnEvent: func(record chain.Record) error {
			if err := show(record); !errors.Is(err, errEnough) {
				return err
			}
			return nil
		}})
	}
	if p, ok := errors.AsType[*chain.Problem](err); ok {
		e.console.Warn("%q: line %d: %v [%s]", path, p.Line, p, p.Code)
		return ui.ExitRejected
	} else if err := cmp.Or(err, lines.Err()); err != nil {
		return fmt.Errorf("%q: %w", path, err)
	} else if summary.Events == 0 { // as from a command that failed
		e.console.Warn("%q holds no events", path)
		return ui.ExitRejected
	}
	e.console.Note("%s, with every link intact. Until a log is sealed, anyone can rewrite it or cut off its end", text.Count(summary.Events, "event"))
	return nil
}

func printEvent(console *ui.Console, record chain.Record, asJSON bool) error {
	if asJSON {
		_, err := fmt.Fprintf(console.Out, "%s\n", text.SafeJSON(record.JSON))
		return err
	}
	e, err := record.Event()
	if err != nil {
		return err
	}
	line := fmt.Sprintf("%s  %-14s  %-11s  %s  %s", e.Timestamp, e.Actor, e.Kind, e.Action, e.Target)
	_, err = fmt.Fprintln(console.Out, console.Fit(fmt.Sprintf("%-4d ", record.Seq), text.Safe(line)))
	if len(e.Payload) > len("{}") { // not wrapped, so that it is still JSON when it is copied
		console.Printf("     %s\n", text.SafeJSON(e.Payload))
	}
	return err
}

func endsLikeLog(c *files.Capsule) bool {
	tail, _ := c.Tail(1 << 10) // a hint can do without what cannot be read
	return bytes.Contains(tail, []byte(`"hash":`))
}
