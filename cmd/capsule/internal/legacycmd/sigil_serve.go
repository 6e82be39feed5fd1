package legacycmd

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"time"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/atomicfile"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy/sigil/registry"
)

const (
	defaultListen = "127.0.0.1:8443"
	defaultCAOut  = "registry-ca.pem"
)

type serveOptions struct {
	listen, caOut   string
	tlsCert, tlsKey string
	maxAge          string
}

func serveCommand(e *env) cli.Command {
	var opts serveOptions
	return cli.Command{
		Name: "serve", Arguments: "DIR", MinArgs: 1, MaxArgs: 1,
		Summary: "serve the folder, read-only, over TLS 1.3",
		Detail: "Answers GET /resolve/DID from DIR until it is interrupted, and prints its address.\n" +
			"Without --tls-cert it makes a certificate for this run, whose key never reaches\n" +
			"the disk, and writes it to a file for verifiers to name with --registry-ca.",
		Flags: []cli.Flag{
			{Name: "listen", Value: "[HOST:]PORT", String: &opts.listen, Usage: "where to listen; port 0 picks a free one (default: " + defaultListen + ")"},
			{Name: "ca-out", Value: "FILE", String: &opts.caOut, Usage: "where to write the certificate that is made (default: " + defaultCAOut + ")"},
			{Name: "tls-cert", Value: "FILE", String: &opts.tlsCert, Usage: "use this certificate chain, in PEM, instead"},
			{Name: "tls-key", Value: "FILE", String: &opts.tlsKey, Usage: "the secret key of --tls-cert, in PEM"},
			{Name: "max-age", Value: "DURATION", String: &opts.maxAge, Usage: "how long a verifier may keep a reply, and so miss a revocation (default: 1m)"},
			cli.Quiet(e.console),
		},
		Run: func(ctx context.Context, args []string) error { return runServe(ctx, e, opts, args[0]) },
	}
}

func runServe(ctx context.Context, e *env, opts serveOptions, dir string) (err error) {
	serving := registry.ServeOptions{OnError: func(err error) { e.console.Note("%v", err) }}
	if serving.MaxAge, err = cli.ParseDuration("max-age", opts.maxAge, time.Minute, 0); err != nil {
		return err
	}
	host, port, err := listenAddress(cmp.Or(opts.listen, defaultListen))
	if err != nil {
		return err
	}
	name := host // the name that clients will use
	if net.ParseIP(host).IsUnspecified() {
		if name, err = os.Hostname(); err != nil {
			return err
		}
	}
	made := opts.tlsCert == "" && opts.tlsKey == ""
	if made {
		serving.Certificate, err = registry.SelfSigned(name)
	} else {
		serving.Certificate, err = opts.readCertificate(e.inputs)
	}
	if err != nil {
		return err
	}
	ctx, stop := files.Interruptible(ctx)
	defer stop()
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(host, port))
	if err != nil {
		return ui.WithHint(err, "name another place with --listen [HOST:]PORT")
	}
	serving.OnReady = func() error {
		_, port, _ := net.SplitHostPort(listener.Addr().String())
		url, flags := "https://"+net.JoinHostPort(name, port), ""
		if made {
			path := cmp.Or(opts.caOut, defaultCAOut)
			if err := writeCertificate(path, serving.Certificate.Leaf); err != nil {
				return err
			}
			flags = fmt.Sprintf(" --registry-ca %q", path)
		}
		e.console.Printf("%s\n", url)
		e.console.Note("serving %q; verify with --registry %s%s", dir, url, flags)
		return e.console.Flush()
	}
	return registry.Serve(ctx, listener, dir, serving)
}

// listenAddress splits the value of --listen. Without a host it means loopback only, although Go
// would listen on every interface.
func listenAddress(arg string) (host, port string, err error) {
	address := arg
	if strings.Trim(arg, "0123456789") == "" {
		address = ":" + arg
	}
	host, port, err = net.SplitHostPort(address)
	if err != nil || port == "" {
		return "", "", fmt.Errorf("--listen is a port, or a host and a port such as %s, not %s", defaultListen, ui.QuoteArgument(arg))
	}
	return cmp.Or(host, "127.0.0.1"), port, nil
}

func (opts serveOptions) readCertificate(inputs *files.Inputs) (tls.Certificate, error) {
	if opts.tlsCert == "" || opts.tlsKey == "" || opts.caOut != "" {
		return tls.Certificate{}, errors.New("--tls-cert and --tls-key go together, and without --ca-out")
	}
	var pems [2][]byte
	for i, flag := range []struct{ name, path string }{{"tls-cert", opts.tlsCert}, {"tls-key", opts.tlsKey}} {
		data, _, err := inputs.Read(flag.path)
		if err == nil {
			pems[i], err = text.Decode(data)
		}
		if err != nil {
			return tls.Certificate{}, fmt.Errorf("--%s: %w", flag.name, err)
		}
	}
	certificate, err := tls.X509KeyPair(pems[0], pems[1])
	if err != nil {
		err = fmt.Errorf("--tls-cert and --tls-key: %w", err)
	}
	return certificate, err
}

// writeCertificate writes the certificate. It replaces a file only if an earlier run wrote that.
func writeCertificate(path string, leaf *x509.Certificate) error {
	write := atomicfile.Write
	tail, _ := files.Tail(path, 16<<10) // what cannot be read is not replaced
	if block, rest := pem.Decode(tail); block != nil && len(rest) == 0 {
		if old, err := x509.ParseCertificate(block.Bytes); err == nil && old.Subject.String() == leaf.Subject.String() {
			write = atomicfile.Replace
		}
	}
	err := write(path, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: leaf.Raw}), 0o666)
	if errors.Is(err, fs.ErrExist) {
		return ui.WithHint(fmt.Errorf("%q exists, and is not the certificate of an earlier run", path), "name another file with --ca-out")
	}
	return err
}
