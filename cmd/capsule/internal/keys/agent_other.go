//go:build !windows

package keys

import (
	"context"
	"errors"
	"io"
	"net"
)

// dialAgent connects to the ssh-agent at address, which is the value of $SSH_AUTH_SOCK.
func dialAgent(ctx context.Context, address string) (io.ReadWriteCloser, error) {
	if address == "" {
		return nil, errors.New("$SSH_AUTH_SOCK is not set")
	}
	return new(net.Dialer).DialContext(ctx, "unix", address)
}
