package crypt_test

import (
	"context"
	"crypto/ed25519"
	"io"
	"log"
	"os"

	"example.com/capsule/crypt"
	"example.com/capsule/manifest"
)

func Example() {
	_, signingKey, _ := ed25519.GenerateKey(nil)
	identity := must(crypt.IdentityOf(signingKey))
	key, metadata, err := crypt.NewContentKey(manifest.V06, []crypt.Recipient{identity.Recipient()})
	check(err)

	// Parts can be written in any order, but each position only once.
	file := must(os.CreateTemp("", "example"))
	defer func() { check(os.Remove(file.Name())) }()
	defer file.Close()
	binding := crypt.Binding{Version: manifest.V06}
	w := must(key.Encrypt(context.Background(), file, binding))
	must(w.WriteAt([]byte("world"), 6))
	must(w.WriteAt([]byte("hello "), 0))
	check(w.Close())

	// A recipient reads it once for the tag, and then at any offset.
	key = must(must(crypt.ParseMetadata(metadata)).Unwrap(manifest.V06, identity))
	d := must(key.Decrypt(11+crypt.TagSize, binding))
	must(io.Copy(d, file))
	must(io.Copy(os.Stdout, must(d.Open(file))))
	// Output: hello world
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}
