package main

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

type inspectOptions struct {
	reading keys.ReadFlags
	json    bool
}

func inspectCommand(e *env) cli.Command {
	var opts inspectOptions
	return cli.Command{
		Name: "inspect", Arguments: "FILE", MinArgs: 1, MaxArgs: 1,
		Summary: "verify a capsule and sum up what it says of itself",
		Detail: "Verifies a capsule as verify does, and adds its label, recipients, participants\n" +
			"and sources. Of an encrypted capsule, the last two show only at L3.",
		Flags: slices.Concat(
			[]cli.Flag{opts.reading.LevelFlag()},
			e.keys.ReadFlags(&opts.reading),
			[]cli.Flag{opts.reading.AwaitingFlag(), cli.Verbose(e.console), cli.JSON(&opts.json), cli.Quiet(e.console)},
		),
		Run: func(ctx context.Context, args []string) error { return runInspect(ctx, e, opts, args[0]) },
	}
}

type inspectJSON struct {
	report.VerdictJSON
	Label        string                 `json:"label"`
	Participants []manifest.Participant `json:"participants"`
	Predecessors []manifest.ID          `json:"predecessors"`
	Events       *int64                 `json:"events"`
	Payload      *report.TallyJSON      `json:"payload"`
	Host         *string                `json:"host"`
	Sources      []sourceJSON           `json:"sources"`
	Members      []capsule.SetMember    `json:"members,omitempty"`
}

type sourceJSON struct {
	Name string `json:"name"`
	Path string `json:"path"`
}

func runInspect(ctx context.Context, e *env, opts inspectOptions, name string) error {
	reading, err := e.keys.ReadOptions(ctx, opts.reading)
	if err != nil {
		return err
	}
	c, err := e.inputs.OpenCapsuleOrSet(ctx, name)
	if err != nil {
		return err
	}
	found, err := verifyCapsule(ctx, e, c, reading)
	o := report.NewOutcome(name, found, err, report.Trust{})
	if o.Err != nil {
		return o.Err
	}
	if opts.json {
		if err := e.console.PrintJSON(newInspectJSON(o)); err != nil {
			return err
		}
		return o.ExitCode().OrNil()
	}
	report.Print(e.console, o)
	if o.ExitCode() != ui.ExitOK {
		return o.ExitCode()
	}
	r := o.Report
	if !e.console.Verbose { // or else the report has it
		e.console.Section("Format", string(r.Version))
	}
	if r.Label != "" {
		e.console.Section("Label", text.Quote(r.Label))
	}
	if r.Index != nil {
		e.console.Section("Members", ui.FirstFew(r.Index.Members, func(m capsule.SetMember) string { return text.Name(m.Name) }, ui.JSONListsAll)...)
	}
	e.console.Section("Recipients", report.RecipientLines(r)...)
	e.console.Section("Participants", ui.FirstFew(r.Participants, func(p manifest.Participant) string {
		return strings.TrimSpace(strings.Join([]string{p.Actor, p.Role, p.Label}, "  "))
	}, ui.JSONListsAll)...)
	if r.Host != "" {
		e.console.Section("Host", r.Host)
	}
	e.console.Section("Sources", ui.FirstFew(r.Sources, func(source evidence.SourcePath) string {
		return fmt.Sprintf("%s from %s", text.Name(source.Name), text.Name(source.Path))
	}, ui.JSONListsAll)...)
	return nil
}

// newInspectJSON gives details only of a capsule that is valid.
func newInspectJSON(o report.Outcome) inspectJSON {
	j, r := inspectJSON{VerdictJSON: o.JSON()}, o.Report
	if o.ExitCode() != ui.ExitOK {
		return j
	}
	j.Label, j.Participants, j.Host = r.Label, r.Participants, ui.OrNull(r.Host)
	if r.Index != nil {
		j.Members = r.Index.Members
	}
	if r.ContentRead {
		j.Events, j.Payload = &r.Events, new(report.TallyJSON(r.Payload))
	}
	for _, p := range r.Predecessors {
		j.Predecessors = append(j.Predecessors, p.ID)
	}
	for _, source := range r.Sources {
		j.Sources = append(j.Sources, sourceJSON{report.JSONName(source.Name), report.JSONName(source.Path)})
	}
	return j
}
