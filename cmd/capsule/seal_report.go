package main

import (
	"context"
	"fmt"
	"slices"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/sealevents"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

type sealJSON struct {
	File       string            `json:"file"`
	ID         manifest.ID       `json:"capsule_id"`
	SHA256     manifest.Hash     `json:"sha256"`
	Size       int64             `json:"size"`
	Encrypted  bool              `json:"encrypted"`
	Events     int64             `json:"events"`
	Payload    report.TallyJSON  `json:"payload"`
	Incomplete []report.ItemJSON `json:"incomplete"`
	Warnings   []string          `json:"warnings"`
	Awaited    []manifest.Signer `json:"awaited"`
	Stamped    bool              `json:"stamped"`
	Set        *sealedSetJSON    `json:"set,omitzero"`
}

// printWritten prints the id and hash of a capsule that is in place, or its JSON.
func printWritten[JSON sealJSON | amendedJSON](console *ui.Console, out *files.Output, written *capsule.Sealed, asJSON bool, j JSON) error {
	if !asJSON {
		console.Printf("capsule id  %s\nsha256      %s\n", written.ID, written.SHA256)
	} else if err := console.PrintJSON(j); err != nil {
		return err
	}
	return console.ConfirmPrinted("the capsule in %s is written and whole, but its id and hash could not be printed", out.Describe())
}

// noteAwaited tells what a capsule still needs before it verifies.
func noteAwaited(e *env, path string, awaited []manifest.Signer) {
	for _, s := range awaited {
		e.console.Note("it verifies once %s has run: %s", e.keys.KeyNames().Of(s.Key), ui.Invocation("sign", path, "--role", s.Role))
	}
}

// reportSealed tells of a new capsule. verb says how it was made. The warnings in printed have been
// shown already, and only go into the JSON.
func (opts *newCapsuleOptions) reportSealed(e *env, verb string, out *files.Output, sealed *capsule.Sealed, items []*evidence.Item, sealing capsule.SealOptions, printed ...string) error {
	console := e.console
	faulty := faultyItems(items)
	if err := printWritten(console, out, sealed, opts.json, opts.sealJSON(out.Name, sealed, faulty, sealing, printed)); err != nil {
		return err
	}
	for _, warning := range sealed.Warnings {
		console.Warn("warning: %s", warning)
	}
	console.Note("%s %s into %s, %s", verb, report.DescribeTally(sealed.Payload), out.Describe(), opts.describeProtection(sealed))
	return opts.tellNextSteps(e, out, sealed, faulty, sealing)
}

func (opts *newCapsuleOptions) sealJSON(name string, sealed *capsule.Sealed, faulty []*evidence.Item, sealing capsule.SealOptions, printed []string) sealJSON {
	return sealJSON{
		File: name, ID: sealed.ID, SHA256: sealed.SHA256, Size: sealed.Size, Encrypted: opts.keys.Encrypts(), Events: sealed.Events,
		Payload: report.TallyJSON(sealed.Payload), Incomplete: report.ItemsJSON(faulty), Warnings: slices.Concat(printed, sealed.Warnings),
		Awaited: sealing.Awaited, Stamped: sealing.Authority != nil && sealed.StampErr == nil,
	}
}

func (opts *newCapsuleOptions) describeProtection(sealed *capsule.Sealed) string {
	if opts.keys.Encrypts() {
		return "signed and encrypted to " + text.Count(sealed.Recipients, "recipient")
	}
	return "signed but not encrypted"
}

// tellNextSteps ends the report on a new capsule or set with what is left to do.
func (opts *newCapsuleOptions) tellNextSteps(e *env, out *files.Output, sealed *capsule.Sealed, faulty []*evidence.Item, sealing capsule.SealOptions) error {
	console := e.console
	if opts.events != "" && sealed.Events == sealevents.Count {
		console.Warn("warning: %q holds no events", opts.events)
	}
	output := asArgument(out)
	noteAwaited(e, output, sealing.Awaited)
	if len(sealing.Awaited) == 0 {
		console.Note("check it with: %s", ui.Invocation("verify", output))
	}
	report.WarnIncomplete(console, faulty, ui.Invocation("ls", "--long", output)+" lists them all")
	if sealed.StampErr != nil {
		return unstamped(out, sealed.StampErr)
	}
	return nil
}

func faultyItems(items []*evidence.Item) []*evidence.Item {
	return slices.DeleteFunc(slices.Clone(items), func(it *evidence.Item) bool { return !it.Status.Faulty() })
}

// dryRun lists what would be sealed.
func dryRun(ctx context.Context, console *ui.Console, contents capsule.Contents, opts capsule.SealOptions, output string, asJSON bool) error {
	warnings, err := capsule.Check(ctx, contents, opts)
	if err != nil {
		return err
	}
	items := contents.Payload.Items
	for _, it := range items {
		if !asJSON {
			report.PrintLong(console, it)
		} else if err := console.PrintJSON(report.NewItemJSON(it)); err != nil {
			return err
		}
	}
	for _, warning := range warnings {
		console.Warn("warning: %s", warning)
	}
	console.Note("would seal %s into %q; nothing was read or written", report.DescribeTally(evidence.Count(items)), output)
	return nil
}

// unstamped reports a capsule that is written, but lacks a time stamp that was asked for.
func unstamped(out *files.Output, err error) error {
	err = fmt.Errorf("the capsule in %s is written and signed, but a time stamp is missing: %w", out.Describe(), err)
	return ui.WithHint(err, "add it with: %s --tsa URL", ui.Invocation("stamp", asArgument(out)))
}
