package crypt

import (
	"fmt"

	"example.com/capsule/internal/chacha"
)

// DecryptUnauthenticated decrypts p in place, as the part of the content that
// starts at offset. It checks no tag, so anyone who could write to the
// ciphertext could have chosen the result. It is for salvaging a damaged
// capsule, where a signature must then vouch for whatever is used.
func (k *ContentKey) DecryptUnauthenticated(p []byte, offset int64) error {
	if offset < 0 || int64(len(p)) > MaxContentSize-offset {
		return fmt.Errorf("%d bytes at offset %d lie outside any encrypted content", len(p), offset)
	}
	k.stream.XOR(p, p, chacha.BlockSize+offset)
	return nil
}
