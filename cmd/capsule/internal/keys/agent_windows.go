package keys

import (
	"cmp"
	"context"
	"io"
	"net"

	"example.com/capsule/internal/winfs"
)

// dialAgent connects to the ssh-agent at address, which is the value of $SSH_AUTH_SOCK. The agent
// that comes with Windows sets no such variable, and listens on a named pipe.
func dialAgent(ctx context.Context, address string) (io.ReadWriteCloser, error) {
	address = cmp.Or(address, `\\.\pipe\openssh-ssh-agent`)
	if winfs.IsPipe(address) {
		return winfs.DialPipe(ctx, address)
	}
	return new(net.Dialer).DialContext(ctx, "unix", address)
}
