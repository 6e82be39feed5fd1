package winfs

import (
	"context"
	"errors"
	"os"
	"time"

	"golang.org/x/sys/windows"
)

// DialPipe connects to a named pipe, and waits while its server is busy. The
// server learns who we are, but cannot act in our name. Closing the file ends a
// read that is waiting.
func DialPipe(ctx context.Context, path string) (*os.File, error) {
	const flags = windows.FILE_FLAG_OVERLAPPED | windows.SECURITY_SQOS_PRESENT | windows.SECURITY_IDENTIFICATION
	for {
		pipe, err := createFile(path, windows.GENERIC_READ|windows.GENERIC_WRITE, 0, nil, windows.OPEN_EXISTING, flags)
		if !errors.Is(err, windows.ERROR_PIPE_BUSY) {
			return pipe, err
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(10 * time.Millisecond):
		}
	}
}
