package main

import (
	"context"
	"fmt"
	"strings"

	"example.com/capsule/capsule/recovery"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
)

// recoveryJSON describes recovery data.
type recoveryJSON struct {
	Files          []string `json:"files"`
	Slices         int      `json:"slices"`
	SliceSize      int64    `json:"slice_size"`
	RecoverySlices int      `json:"recovery_slices"`
}

func newRecoveryJSON(names []string, l recovery.Layout) *recoveryJSON {
	return &recoveryJSON{Files: names, Slices: l.Slices, SliceSize: l.SliceSize, RecoverySlices: l.RecoverySlices}
}

// damageJSON describes how a capsule and its recovery data differ from what was written.
type damageJSON struct {
	LostSlices    int   `json:"lost_slices"`
	MovedSlices   int   `json:"moved_slices"`
	RecoveryBytes int64 `json:"recovery_bytes"`
}

// comparisonJSON returns nil twice unless the capsule was compared with recovery data.
func comparisonJSON(names []string, r *recovery.Result) (*recoveryJSON, *damageJSON) {
	if r == nil || r.Slices == 0 {
		return nil, nil
	}
	return newRecoveryJSON(names, r.Layout), &damageJSON{LostSlices: r.Lost, MovedSlices: r.Moved, RecoveryBytes: r.RecoveryDamage}
}

func describeSlices(l recovery.Layout) string {
	return text.Count(l.Slices, "slice") + " of " + ui.Size(l.SliceSize)
}

// describeDamage says how much of a capsule needs repair.
func describeDamage(r *recovery.Result) string {
	switch {
	case r.Lost > 0:
		return fmt.Sprintf("lost %d of its %s; the recovery data can replace %d", r.Lost, describeSlices(r.Layout), r.RecoverySlices)
	case r.Moved > 0:
		return "no slice is lost, but bytes were inserted or moved"
	case !r.Matches:
		return "no slice is lost, but bytes were appended"
	}
	return "no slice is lost, but the file did not read the same each time"
}

func salvageHint(name string) string {
	return "get out the files that are intact with: " + ui.Invocation("salvage", asOperand(name), "DIR")
}

// asOperand returns a file's name in a form that a suggested command will not take for a flag.
func asOperand(name string) string {
	if name != files.Stdio && strings.HasPrefix(name, "-") {
		return "./" + name
	}
	return name
}

func warnAll(console *ui.Console, warnings []string) {
	for _, warning := range warnings {
		console.Warn("warning: %s", warning)
	}
}

// warnOfStaleRecovery tells the user if recovery data lies beside a capsule that has just been changed.
func warnOfStaleRecovery(ctx context.Context, e *env, out *files.Output) {
	if out.IsStream() {
		return
	}
	if found := e.inputs.FindRecovery(ctx, out.Name); len(found) > 0 {
		e.console.Warn("warning: the recovery data in %q is now stale; renew it with: %s",
			found[0], ui.Invocation("protect", asOperand(out.Name), "--force"))
	}
}
