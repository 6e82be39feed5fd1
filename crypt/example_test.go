package crypt_test

import (
	"bytes"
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

	var sealed bytes.Buffer
	binding := crypt.Binding{Version: manifest.V06}
	w := must(key.EncryptTo(binding, &sealed))
	must(io.WriteString(w, "hello world"))
	check(w.Close())
	file := bytes.NewReader(sealed.Bytes())

	// A recipient reads it once for the tag, and then at any offset.
	key = must(must(crypt.ParseMetadata(metadata)).Unwrap(manifest.V06, identity))
	d := must(key.Decrypt(file.Size(), binding))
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
