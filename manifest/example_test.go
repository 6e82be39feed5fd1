package manifest_test

import (
	"crypto/sha256"
	"fmt"

	"example.com/capsule/manifest"
)

func Example() {
	m := &manifest.Manifest{
		Version: manifest.V07,
		Index: manifest.Index{
			{Path: "program.md", SHA256: sha256.Sum256([]byte("# Program\n"))},
			{Path: "payload/a.log", SHA256: sha256.Sum256(nil)},
		},
	}
	data, hash, err := m.Marshal()
	if err != nil {
		panic(err)
	}
	// The hash is of the canonical form, so layout does not matter.
	parsed, parsedHash, err := manifest.Parse(append([]byte("\n  "), data...))
	if err != nil {
		panic(err)
	}
	fmt.Println(parsed.Index[0].Path, parsedHash == hash)
	// Output: payload/a.log true
}

func ExampleCheckPath() {
	fmt.Println(manifest.CheckPath("payload/../../etc/passwd"))
	// Output: "payload/../../etc/passwd": the path has a ".." segment
}
