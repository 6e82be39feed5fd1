package main

import (
	"context"
	"errors"
	"fmt"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/recovery"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
)

// A protectionState is what protect --check finds. Its value is shown in the JSON.
type protectionState string

const (
	stateProtected  protectionState = "protected"   // the capsule is valid, and its recovery data is intact and matches
	stateRenew      protectionState = "unprotected" // the capsule is valid, but its recovery data is not all that
	stateRepairable protectionState = "repairable"  // the capsule is damaged, and there are enough recovery slices
	stateBeyond     protectionState = "damaged"     // the capsule is damaged, and there are not
)

// checkJSON is the line that protect --check --json prints.
type checkJSON struct {
	File     string           `json:"file"`
	OK       bool             `json:"ok"`
	State    *protectionState `json:"state"`
	Reason   *string          `json:"reason"`
	Recovery *recoveryJSON    `json:"recovery"`
	Damage   *damageJSON      `json:"damage"`
	Error    *string          `json:"error"`
}

// A finding is the result of checking one capsule and its recovery data.
type finding struct {
	state  protectionState
	reason string
	result *recovery.Result
	files  []string
}

// checkProtection is protect --check for one capsule.
func checkProtection(ctx context.Context, e *env, opts protectOptions, reading capsule.Options, name string) error {
	f, err := examineProtection(ctx, e, reading, name)
	if opts.json {
		j := checkJSON{File: name, OK: f.state == stateProtected, State: ui.OrNull(f.state), Reason: ui.OrNull(f.reason)}
		if err != nil {
			j.Error = new(err.Error())
		}
		j.Recovery, j.Damage = comparisonJSON(f.files, f.result)
		if err := e.console.PrintJSON(j); err != nil {
			return err
		}
	}
	if err != nil {
		return err
	}

	verdict, tone, hint := "PROTECTED", ui.Good, ""
	switch f.state {
	case stateRenew:
		verdict, tone, hint = "NOT PROTECTED", ui.Caution, "renew it with: "+ui.Invocation("protect", asOperand(name), "--force")
	case stateRepairable:
		verdict, tone, hint = "DAMAGED, but repairable", ui.Bad, "rebuild it with: "+ui.Invocation("repair", asOperand(name), "-o", "OUT")
	case stateBeyond:
		verdict, tone, hint = "DAMAGED, and not repairable", ui.Bad, salvageHint(name)
	}
	if !opts.json && (f.state != stateProtected || !e.console.Quiet) {
		e.console.Verdict(text.Name(name), fmt.Sprintf("%s (%s)", verdict, text.Safe(f.reason)), tone)
	}
	if f.state == stateProtected {
		return nil
	}
	if err := e.console.Flush(); err != nil {
		return err
	}
	warnAll(e.console, f.result.Warnings)
	e.console.Warn("hint: %s", hint)
	return ui.ExitRejected
}

func examineProtection(ctx context.Context, e *env, reading capsule.Options, name string) (finding, error) {
	c, err := e.inputs.OpenCapsule(ctx, name)
	if err != nil {
		return finding{}, err
	}
	defer c.Close()
	data, err := e.inputs.OpenRecovery(ctx, name, nil)
	if err != nil {
		return finding{}, err
	}
	defer data.Close()

	progress, done := e.console.Track()
	defer done()
	reading.Progress = progress
	result, err := recovery.Check(ctx, c, c.Size, data.Files, reading)
	if err := data.StoreFailure(c); err != nil {
		return finding{}, err
	}
	if err != nil && !errors.Is(err, recovery.ErrUnusable) && !errors.Is(err, recovery.ErrTooDamaged) {
		return finding{}, err
	}
	if r := result.Report; r != nil && r.Verdict != capsule.Valid && !report.MayBeDamaged(r) && result.Lost == 0 {
		return finding{}, &capsule.VerifyError{Report: r}
	}
	if len(data.Files) == 0 {
		err = files.NoRecoveryError(name)
	}
	f := finding{result: result, files: data.Names}
	f.state, f.reason = judgeProtection(result, err)
	return f, nil
}

// judgeProtection puts the results of recovery.Check into words.
func judgeProtection(r *recovery.Result, fault error) (protectionState, string) {
	valid := r.Report != nil && r.Report.Verdict == capsule.Valid
	switch {
	case !valid && fault != nil:
		return stateBeyond, fault.Error()
	case !valid:
		return stateRepairable, describeDamage(r)
	case fault != nil:
		return stateRenew, "the capsule is valid, but " + fault.Error()
	case !r.Matches:
		return stateRenew, "the capsule is valid, but has changed since it was protected, as it does when it is signed or stamped"
	case r.RecoveryDamage > 0 || r.RecoverySlices == 0:
		return stateRenew, "the capsule is valid, but its recovery data is damaged or incomplete, with " +
			text.Count(r.RecoverySlices, "recovery slice") + " left"
	}
	return stateProtected, fmt.Sprintf("the capsule is valid, and any %d of its %s can be replaced", r.RecoverySlices, describeSlices(r.Layout))
}
