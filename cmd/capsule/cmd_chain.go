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
	reading   keys.ReadFlags
	limit     string
	log, json bool
}

func chainCommand(e *env) cli.Command {
	var opts chainOptions
	return cli.Command{
		Name: "chain", Arguments: "FILE", MinArgs: 1, MaxArgs: 1,
		Summary: "show a capsule's events as a timeline",
		Detail: "Verifies a capsule, and lists its events: position, time, actor, kind, action\n" +
			"and target, with the payload below. The times are the writers' own word.",
		Flags: slices.Concat([]cli.Flag{
			{Name: "limit", Value: "N", String: &opts.limit, Usage: "list only the first N events"},
			{Name: "log", Bool: &opts.log, Usage: "FILE is an event log, or - for one on standard input; check its links"},
			{Name: "json", Bool: &opts.json, Usage: "print each event as it is stored, on one line"},
		}, e.keys.ReadFlags(&opts.reading), []cli.Flag{opts.reading.AwaitingFlag(), cli.Quiet(e.console)}),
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
	if opts.log {
		return showLog(ctx, e, name, show)
	}
	reading, err := e.keys.ReadOptions(ctx, opts.reading)
	if err != nil {
		return err
	}
	c, err := e.inputs.OpenCapsule(ctx, name)
	if err != nil {
		return err
	}
	r, err := e.keys.Read(ctx, c, reading)
	if failed, ok := errors.AsType[*capsule.VerifyError](err); ok && endsLikeLog(c) {
		report.Rejection(e.console, failed.Report)
		e.console.Warn("hint: if this is an event log, give --log")
		return ui.ExitRejected
	} else if err != nil {
		return err
	}
	err = r.Events(ctx, show)
	if errors.Is(err, errEnough) {
		e.console.Note("listed the first %d of %s", limit, text.Count(r.Report.Events, "event"))
		return nil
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
	_, err = fmt.Fprintf(console.Out, "%-4d %s\n", record.Seq, text.Safe(fmt.Sprintf("%s  %-14s  %-11s  %s  %s", e.Timestamp, e.Actor, e.Kind, e.Action, e.Target)))
	if len(e.Payload) > len("{}") {
		console.Printf("     %s\n", text.SafeJSON(e.Payload))
	}
	return err
}

func endsLikeLog(c *files.Capsule) bool {
	tail, _ := c.Tail(1 << 10) // a hint can do without what cannot be read
	return bytes.Contains(tail, []byte(`"hash":`))
}
