package legacycmd

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/dustin/go-humanize"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy/sigil/gate"
)

type gateOptions struct {
	policy, audit, vault string
	keys                 keys.SealFlags
	wait, maxMessage     string
}

func gateCommand(e *env) cli.Command {
	var opts gateOptions
	return cli.Command{
		Name: "gate", Arguments: "-- SERVER [ARGUMENT...]", MinArgs: 1, MaxArgs: cli.Unlimited, ForwardsArgs: true,
		Summary: "run an MCP server behind a policy, an audit log and a scanner",
		Detail: "Starts an MCP server, and relays between it and the client on standard input and\n" +
			"output. Each request is judged, signed and logged before it goes on. Secrets in\n" +
			"what the server sends are sealed into the vault and replaced by a marker; the\n" +
			"scanner knows them by their shape, so it misses some. Needs --policy, --audit,\n" +
			"--vault and a recipient.",
		Flags: []cli.Flag{
			{Name: "policy", Value: "FILE", String: &opts.policy, Usage: "the identity, the rules and any patterns of your own, as JSON"},
			{Name: "audit", Value: "LOG", String: &opts.audit, Usage: "append a signed event to LOG for each decision and each vaulting"},
			{Name: "vault", Value: "DIR", String: &opts.vault, Usage: "seal finds into capsules in DIR"},
			{Name: "recipient", Short: "r", Value: "KEY", List: &opts.keys.Recipients, Usage: `encrypt finds to a public key, a file that holds one, or "self"`},
			{Name: "recipients-file", Short: "R", Value: "FILE", List: &opts.keys.RecipientFiles, Usage: "encrypt finds to every key in FILE"},
			{Name: "key", Short: "k", Value: "FILE", String: &opts.keys.Key, Usage: "sign with this key, or through ssh-agent if FILE is its .pub (default: your signing key)"},
			e.keys.PassphraseFlag(),
			{Name: "wait", Value: "DURATION", String: &opts.wait, Usage: "once the input has ended, wait this long for each next reply (default: 1m)"},
			{Name: "max-message", Value: "SIZE", String: &opts.maxMessage, Usage: "refuse a longer message (default: 64MiB)"},
			cli.Quiet(e.console),
		},
		Run: func(ctx context.Context, args []string) error { return runGate(ctx, e, opts, args) },
	}
}

func runGate(ctx context.Context, e *env, opts gateOptions, args []string) error {
	settings, err := opts.settings(e)
	if err != nil {
		return err
	}
	if _, err := exec.LookPath(args[0]); err != nil { // before any file is made
		return fmt.Errorf("starting the server: %w", err)
	}
	if err := hideMemory(); err != nil {
		return err
	}
	sealKeys, err := e.keys.SealKeys(ctx, opts.keys)
	if err != nil {
		return err
	}
	if _, err := e.keys.Complete(ctx, sealKeys); err != nil {
		return err
	}
	settings.Signer, settings.Recipients = sealKeys.Signer, sealKeys.Recipients
	stdin, err := e.inputs.Stdin()
	if err != nil {
		return err
	}
	server := exec.CommandContext(context.Background(), args[0], args[1:]...) // not ctx: the gate stops the server itself, and gives it time to exit
	server.Env = serverEnvironment(os.Environ(), keys.InAgent(settings.Signer))

	// A client need never read standard error, and the gate must still work and end.
	e.console.Stderr = &impatientWriter{w: e.console.Stderr, patience: time.Second}
	// SIGPIPE is caught here, not ignored, because the server would inherit an ignored signal.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	ctx, stop := e.inputs.Interruptible(ctx) // ssh-agent may wait for ever for a confirmation
	defer stop()
	err = gate.Run(ctx, stdin, e.console.Stdout, server, settings)
	if errors.Is(err, context.Canceled) {
		e.console.Note("interrupted; the server has been stopped")
		return ui.ExitInterrupted
	}
	return err
}

// settings turns the flags, except for the keys, into the options of the gate.
func (opts gateOptions) settings(e *env) (settings gate.Options, err error) {
	for _, flag := range []struct{ name, value string }{{"policy", opts.policy}, {"audit", opts.audit}, {"vault", opts.vault}} {
		if flag.value == "" {
			return settings, ui.WithHint(fmt.Errorf("--%s is needed", flag.name), `run "capsule legacy sigil gate --help"`)
		}
	}
	if !opts.keys.Encrypts() {
		return settings, ui.WithHint(errors.New("the vault needs a recipient, who can open what is found"), "name a public key with --recipient KEY, or your own with --recipient self")
	}
	settings.AuditLog, settings.Vault = opts.audit, opts.vault
	if settings.AuditLog == "-" {
		return settings, errors.New("--audit must name a file, since standard output is the client's")
	} else if opts.policy == "-" {
		return settings, errors.New("--policy must name a file, since standard input is the client's")
	}
	if settings.Wait, err = cli.ParseDuration("wait", opts.wait, gate.DefaultWait, time.Millisecond); err != nil {
		return settings, err
	}
	if arg := opts.maxMessage; arg != "" {
		limit, err := humanize.ParseBytes(arg)
		if err != nil || limit == 0 {
			return settings, fmt.Errorf("--max-message is a size such as 16MiB, not %s", ui.QuoteArgument(arg))
		}
		settings.MaxMessage = int(min(limit, math.MaxInt32))
	}
	if settings.Policy, err = files.Parse(e.inputs, "policy", opts.policy, gate.ParsePolicy); err != nil {
		return settings, err
	}
	settings.OnNotice = func(message string) { e.console.Warn("%s", message) }
	settings.OnStderr = func(line string) {
		_, _ = fmt.Fprintln(e.console.Stderr, text.Safe(strings.ReplaceAll(line, "\t", "    ")))
	}
	return settings, nil
}

// serverEnvironment leaves out what would let the server sign as the gate.
func serverEnvironment(all []string, signsThroughAgent bool) []string {
	return slices.DeleteFunc(all, func(variable string) bool {
		name, _, _ := strings.Cut(strings.ToUpper(variable), "=") // Windows ignores case
		return strings.HasPrefix(name, "CAPSULE_") || signsThroughAgent && (name == "SSH_AUTH_SOCK" || name == "SSH_AGENT_PID")
	})
}
