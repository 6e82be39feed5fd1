package seal_test

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"strings"

	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

func Example() {
	_, key, _ := ed25519.GenerateKey(nil)
	data, err := seal.Sign(seal.Claims{Version: manifest.V06, Cipher: seal.NoCipher},
		seal.Signer{Role: seal.Originator, Key: key}, seal.Signer{Role: "approver", Key: key})
	if err != nil {
		panic(err)
	}
	// A signature cannot be moved to another role.
	envelope, err := seal.Open(context.Background(), []byte(strings.Replace(string(data), "approver", "notary", 1)))
	fmt.Println(err)
	for _, s := range envelope.Signatures {
		fmt.Println(s.Role, s.Valid)
	}
	// Output:
	// a signature does not verify
	// originator true
	// notary false
}
