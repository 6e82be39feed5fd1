package report

import (
	"context"
	"errors"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/ui"
)

// Explain reports err, and is the one place that maps errors to exit codes.
func Explain(c *ui.Console, err error) ui.ExitCode {
	if err == nil {
		return ui.ExitOK
	}
	if code, reported := errors.AsType[ui.ExitCode](err); reported {
		return code
	}
	if errors.Is(err, context.Canceled) {
		c.Warn("interrupted; nothing was written")
		return ui.ExitInterrupted
	}
	if failed, rejected := errors.AsType[*capsule.VerifyError](err); rejected {
		Rejection(c, failed.Report)
		return ui.ExitRejected
	}
	c.Warn("%v", err)
	if h, ok := errors.AsType[*ui.HintError](err); ok {
		c.Warn("hint: %s", h.Hint)
	}
	if errors.Is(err, capsule.ErrChanged) || errors.Is(err, capsule.ErrCollision) || errors.Is(err, capsule.ErrNotAwaited) {
		return ui.ExitRejected
	}
	return ui.ExitError
}

// Rejection tells why a command shows nothing of a capsule.
func Rejection(c *ui.Console, r *capsule.Report) {
	c.Warn("%s", Outcome{Report: r}.Headline())
	for _, line := range ProblemLines(r) {
		c.Warn("%s", line)
	}
	if wrongKey(r) {
		for _, line := range RecipientLines(r) {
			c.Warn("recipient: %s", line)
		}
		c.Warn("hint: name a recipient's key with --identity FILE")
	}
	if r.OnlyNonstandard {
		c.Warn("hint: %s", lenientHint)
	}
	if r.OnlyAwaiting() {
		c.Warn("hint: to read it before it is signed, give --awaiting to inspect, ls, cat, chain or extract")
	}
	if MayBeDamaged(r) {
		c.Warn("hint: %s", DamageHint(r))
	}
}

// Untrusted tells why a command does nothing with a capsule that is valid.
func Untrusted(c *ui.Console, o Outcome) error {
	c.Warn("%s", o.Headline())
	c.WarnEach(ui.FirstFew(o.unmet(), strings.Clone, "verify lists them all"))
	return ui.ExitRejected
}
