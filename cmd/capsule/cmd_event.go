package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"time"

	"example.com/capsule/chain"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
)

type eventOptions struct {
	actor, action, kind, target string
	payload, payloadFile        string
	untrusted                   []string
	time                        string
	json                        bool
}

func eventCommand(e *env) cli.Command {
	var opts eventOptions
	kinds := []string{string(chain.Observation), string(chain.Decision), string(chain.Mutation), string(chain.Session), string(chain.Checkpoint)}
	return cli.Command{
		Name: "event", Arguments: "LOG", MinArgs: 1, MaxArgs: 1,
		Summary: "append one linked event to a log file",
		Detail: "Appends an event to LOG, which it creates if need be, and returns once that is\n" +
			"on the disk. Many processes may append at once. Prints the event's position and\n" +
			"hash. The log is signed when it is sealed, with: capsule seal --events LOG",
		Flags: []cli.Flag{
			{Name: "actor", Value: "ID", String: &opts.actor, Usage: `who acted: "human:", "ai:", "system:" or "capsule:", then a name`},
			{Name: "action", Value: "TEXT", String: &opts.action, Usage: "what was done"},
			{Name: "kind", Value: "KIND", Choices: kinds, String: &opts.kind, Usage: "observation (default), decision, mutation, session or checkpoint"},
			{Name: "target", Value: "TEXT", String: &opts.target, Usage: `what it was done to (default: "capsule")`},
			{Name: "payload", Value: "JSON", String: &opts.payload, Usage: "details, as a JSON object"},
			{Name: "payload-file", Value: "FILE", String: &opts.payloadFile, Usage: "read the payload from FILE, or from standard input if that is -"},
			{Name: "untrusted", Value: "PATH", List: &opts.untrusted, Usage: "mark text from a model or an outsider, such as payload.reply"},
			{Name: "time", Value: "TIME", String: &opts.time, Usage: "when it happened (default: now)"},
			{Name: "json", Bool: &opts.json, Usage: "print the event as it is stored"},
			cli.Quiet(e.console).WithUsage("print nothing unless it fails"),
		},
		Run: func(ctx context.Context, args []string) error { return runEvent(ctx, e, opts, args[0]) },
	}
}

func runEvent(ctx context.Context, e *env, opts eventOptions, path string) error {
	if path == files.Stdio {
		return errors.New("a log is a file, since each event is linked to the one before it")
	}
	event, err := opts.event(e.inputs)
	if err != nil {
		return err
	}
	ctx, stop := files.Interruptible(ctx)
	defer stop()
	waited := e.console.NoteWait(path)
	record, err := chain.Append(ctx, path, event)
	waited()
	if tail, ok := errors.AsType[*chain.TailError](err); ok && tail.Torn {
		return ui.WithHint(fmt.Errorf("%q: %w", path, err), "nothing was appended; keep a copy, then cut off the torn line: %s", truncateCommand(path, tail.Offset))
	} else if ok {
		return ui.WithHint(fmt.Errorf("%q: %w", path, err), "nothing was appended; start a new log under another name")
	} else if err != nil {
		return err
	}
	files.DelaySignalsAfterCommit()
	if opts.json {
		e.console.Printf("%s\n", text.SafeJSON(record.JSON))
	} else if !e.console.Quiet {
		e.console.Printf("event %d  %s\n", record.Seq, record.Hash)
	}
	return e.console.ConfirmPrinted("event %d is appended to %q, but could not be printed", record.Seq, path)
}

// event returns the event that the flags describe.
func (opts eventOptions) event(inputs *files.Inputs) (event chain.Event, err error) {
	event = chain.Event{Actor: opts.actor, Action: opts.action, Kind: chain.Kind(opts.kind), Target: opts.target}
	if event.Actor == "" || event.Action == "" {
		return event, ui.WithHint(errors.New("an event needs --actor and --action"), "for example: --actor human:analyst --action collected")
	}
	if event.Payload, err = opts.readPayload(inputs); err != nil {
		return event, err
	}
	for _, marker := range opts.untrusted {
		event.Untrusted = append(event.Untrusted, "payload."+strings.TrimPrefix(marker, "payload."))
	}
	at, err := cli.ParseTime("time", opts.time)
	if at.IsZero() && err == nil {
		at, err = cli.SourceDate()
	}
	if !at.IsZero() {
		event.Timestamp = at.UTC().Format(time.RFC3339Nano)
	}
	return event, err
}

func (opts eventOptions) readPayload(inputs *files.Inputs) (data []byte, err error) {
	typed, path := opts.payload, opts.payloadFile
	switch {
	case path == "":
		return []byte(typed), nil
	case typed != "":
		return nil, errors.New("--payload and --payload-file do not go together")
	case path == files.Stdio:
		data, err = readPayloadFromStdin(inputs)
	default:
		data, _, err = inputs.Read(path)
	}
	if err == nil {
		data, err = text.Clean(data)
	}
	if err == nil && len(data) == 0 { // as from a command that failed
		err = errors.New("it is empty")
	}
	if err != nil {
		return nil, fmt.Errorf("--payload-file: %w", err)
	}
	return data, nil
}

func readPayloadFromStdin(inputs *files.Inputs) ([]byte, error) {
	stdin, err := inputs.Stdin()
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(stdin, chain.MaxEventSize+1))
	if len(data) > chain.MaxEventSize {
		return nil, fmt.Errorf("it is larger than the limit of %s for an event", ui.Size(chain.MaxEventSize))
	}
	return data, err
}

// truncateCommand returns the system's own command that cuts a file to a size.
func truncateCommand(path string, size int64) string {
	if runtime.GOOS == "windows" {
		return fmt.Sprintf("fsutil file seteof %s %d", ui.ShellQuote(path), size)
	}
	return fmt.Sprintf("truncate --size %d %s", size, ui.ShellQuote(path))
}
