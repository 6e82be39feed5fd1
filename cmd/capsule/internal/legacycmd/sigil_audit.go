package legacycmd

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/chain"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/sealevents"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy/sigil"
	"example.com/capsule/legacy/sigil/gate"
)

type auditOptions struct {
	signers []string
	reading keys.ReadFlags
	json    bool
}

func auditCommand(e *env) cli.Command {
	var opts auditOptions
	return cli.Command{
		Name: "audit", Arguments: "LOG", MinArgs: 1, MaxArgs: 1,
		Summary: "check the signatures and links of a gate's audit log",
		Detail: "Checks that every event of LOG is an audit event, signed by the gate's key for\n" +
			"the very place where it stands. LOG may be - for standard input, or a capsule\n" +
			"into which the log was sealed. Events cut off the end leave no trace: only\n" +
			"sealing, with \"capsule seal --events LOG\", guards against that.",
		Flags: slices.Concat([]cli.Flag{
			{Name: "signer", Value: "KEY", List: &opts.signers, Usage: "the gate's public key; repeat it for a log that several keys have written"},
		}, e.keys.ReadFlags(&opts.reading), []cli.Flag{cli.JSON(&opts.json), cli.Quiet(e.console)}),
		Run: func(ctx context.Context, args []string) error { return runAudit(ctx, e, opts, args[0]) },
	}
}

// auditJSON is the line that --json prints. The counts are those of a valid log.
type auditJSON struct {
	File       string        `json:"file"`
	OK         bool          `json:"ok"`
	Problem    *auditProblem `json:"problem"`
	Events     int64         `json:"events,omitzero"`
	Allowed    *int64        `json:"allowed,omitzero"`
	Scanned    *int64        `json:"scanned,omitzero"`
	Blocked    *int64        `json:"blocked,omitzero"`
	Vaulted    *int64        `json:"vaulted,omitzero"`
	Identities []string      `json:"identities,omitzero"`
	From       string        `json:"from,omitzero"`
	To         string        `json:"to,omitzero"`
	LastHash   chain.Hash    `json:"last_hash,omitzero"`
}

type auditProblem struct {
	Event   int64  `json:"event,omitzero"`
	Code    string `json:"code"`
	Message string `json:"message"`
}

func runAudit(ctx context.Context, e *env, opts auditOptions, path string) error {
	a, sealed, err := checkAudit(ctx, e, opts, path)
	fault, invalid := errors.AsType[*chain.Problem](err)
	switch {
	case invalid && opts.json:
		return errors.Join(e.console.PrintJSON(auditJSON{File: path, Problem: &auditProblem{fault.Event, fault.Code, fault.Message}}), ui.ExitRejected)
	case invalid:
		e.console.Verdict(text.Name(path), "INVALID", ui.Bad)
		e.console.Paragraph("  ", fault.Error())
		return ui.ExitRejected
	case err != nil && opts.json:
		return errors.Join(err, e.console.PrintJSON(auditJSON{File: path, Problem: &auditProblem{Code: codeOfFailure(err), Message: err.Error()}}))
	case err != nil:
		return err
	}
	allowed, scanned, blocked := a.Decisions[sigil.Allowed], a.Decisions[sigil.Scanned], a.Decisions[sigil.Blocked]
	from, to := a.From.UTC().Format(sigil.TimeLayout), a.To.UTC().Format(sigil.TimeLayout)
	if opts.json {
		return e.console.PrintJSON(auditJSON{path, true, nil, a.Events, &allowed, &scanned, &blocked, &a.Vaulted, a.Identities, from, to, a.Last})
	} else if e.console.Quiet {
		return nil
	}
	e.console.Verdict(text.Name(path), "valid", ui.Good)
	e.console.Paragraph("  events     ", fmt.Sprintf("%s: %d allowed, %d scanned, %d blocked, %d vaulted", text.Count(a.Events, "event"), allowed, scanned, blocked, a.Vaulted))
	e.console.Paragraph("  identity   ", strings.Join(a.Identities, ", "))
	e.console.Paragraph("  time       ", from+" to "+to)
	e.console.Paragraph("  last hash  ", a.Last.String())
	if sealed {
		e.console.Paragraph("", "Whoever sealed the capsule vouches that no event was cut off the end; check who with \"capsule verify --signer KEY\".")
	} else {
		e.console.Paragraph("", "Events cut off the end leave no trace. Only sealing catches that: capsule seal --events LOG")
	}
	return nil
}

// codeOfFailure says why a log could not be read: its capsule was rejected, or the reading failed.
func codeOfFailure(err error) string {
	if _, rejected := errors.AsType[*capsule.VerifyError](err); rejected || errors.Is(err, capsule.ErrChanged) {
		return "capsule_rejected"
	}
	return "unreadable"
}

func checkAudit(ctx context.Context, e *env, opts auditOptions, path string) (_ *gate.Audit, sealed bool, err error) {
	if len(opts.signers) == 0 {
		return nil, false, ui.WithHint(errors.New("--signer is needed, since a log does not say whose key to trust"), `name the gate's public key; "capsule key" shows your own`)
	}
	found, err := e.keys.SignerKeys("signer", opts.signers...)
	if err != nil {
		return nil, false, err
	}
	var signers []ed25519.PublicKey
	for _, key := range found {
		signers = append(signers, key[:])
	}
	log, err := e.inputs.OpenStream(path)
	if err != nil {
		return nil, false, err
	}
	defer log.Close()
	if log.IsZIP() {
		reading, err := e.keys.ReadOptions(ctx, opts.reading)
		if err != nil {
			return nil, true, err
		}
		c, err := log.Capsule()
		if err != nil {
			return nil, true, err
		}
		defer c.Close()
		r, err := e.keys.Read(ctx, c, reading)
		if err != nil {
			return nil, true, err
		}
		events := sealedLog(ctx, r)
		defer events.Close()
		a, err := gate.VerifyAudit(ctx, events, signers)
		return a, true, err
	}
	a, err := gate.VerifyAudit(ctx, log, signers)
	if _, invalid := errors.AsType[*chain.Problem](err); err != nil && !invalid {
		err = fmt.Errorf("%q: %w", path, err)
	}
	return a, false, err
}

// sealedLog streams a capsule's events, without the two that sealing adds.
func sealedLog(ctx context.Context, r *capsule.Reader) io.ReadCloser {
	log, w := io.Pipe()
	go func() {
		w.CloseWithError(r.Events(ctx, func(record chain.Record) (err error) {
			if record.Seq <= r.Report.Events-sealevents.Count || record.Actor != chain.HostActor {
				_, err = fmt.Fprintf(w, "%s\n", record.JSON)
			}
			return err
		}))
	}()
	return log
}
