package capsule_test

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"log"
	"os"
	"testing/fstest"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/chain"
	"example.com/capsule/crypt"
	"example.com/capsule/seal"
	"example.com/capsule/seal/policy"
)

// Seal what an agent did, then check it as anyone, and read it as a recipient.
func Example() {
	ctx := context.Background()
	public, key, _ := ed25519.GenerateKey(nil)
	identity, err := crypt.IdentityOf(key) // one key signs and decrypts
	if err != nil {
		log.Fatal(err)
	}

	workspace := fstest.MapFS{"report.md": {Data: []byte("No intrusion found.\n")}}
	payload, err := evidence.Collect(ctx, evidence.Options{},
		evidence.FS("workspace", workspace), evidence.Bytes("prompt.txt", []byte("Check web-01.")))
	if err != nil {
		log.Fatal(err)
	}
	var file capsule.Buffer // or an *os.File
	sealed, err := capsule.Seal(ctx, &file, capsule.Contents{
		Payload: payload,
		Events:  []chain.Event{{Actor: "ai:triage", Action: "wrote_report", Target: "payload/workspace/report.md"}},
	}, capsule.SealOptions{Signer: key, Recipients: []crypt.Recipient{identity.Recipient()}})
	if err != nil {
		log.Fatal(err)
	}

	report, err := capsule.Verify(ctx, &file, sealed.Size, capsule.Options{})
	if err != nil {
		log.Fatal(err)
	}
	trust := policy.Policy{Allowlist: []seal.PublicKey{seal.PublicKey(public)}}.Check(report.Signatures())
	fmt.Println(report.Verdict, report.Level, trust.Satisfied)

	r, err := capsule.Open(ctx, &file, sealed.Size, capsule.Options{Identities: []*crypt.Identity{identity}})
	if err != nil {
		log.Fatal(err)
	}
	item, err := r.Find("payload/workspace/report.md")
	if err != nil {
		log.Fatal(err)
	}
	if err := r.Copy(ctx, os.Stdout, item); err != nil {
		log.Fatal(err)
	}
	// Output:
	// valid L2 true
	// No intrusion found.
}

func ExampleVerify() {
	ctx := context.Background()
	_, key, _ := ed25519.GenerateKey(nil)
	var file capsule.Buffer
	sealed, err := capsule.Seal(ctx, &file, capsule.Contents{Program: []byte("Pay 100.")}, capsule.SealOptions{Signer: key, OwnEventsOnly: true})
	if err != nil {
		log.Fatal(err)
	}
	file.Bytes()[44] = '9'

	// The report lists the problems, even though there is an error.
	report, err := capsule.Verify(ctx, &file, sealed.Size, capsule.Options{})
	fmt.Println(err != nil, report.Verdict)
	for _, p := range report.Problems {
		fmt.Println(p.Area, p.Code, p.Path)
	}
	// Output:
	// true invalid
	// content_index hash_mismatch program.md
	// container crc_mismatch program.md
}

func ExampleExtract() {
	ctx := context.Background()
	_, key, _ := ed25519.GenerateKey(nil)
	payload, err := evidence.Collect(ctx, evidence.Options{}, evidence.Bytes("notes/day1.md", []byte("Quiet.")))
	if err != nil {
		log.Fatal(err)
	}
	var file capsule.Buffer
	sealed, err := capsule.Seal(ctx, &file, capsule.Contents{Payload: payload}, capsule.SealOptions{Signer: key})
	if err != nil {
		log.Fatal(err)
	}

	dir, _ := os.MkdirTemp("", "example")
	defer func() { _ = os.RemoveAll(dir) }()
	extracted, err := capsule.Extract(ctx, &file, sealed.Size, dir, capsule.ExtractOptions{Paths: []string{"payload/notes"}})
	fmt.Println(extracted.Items.Files, err)
	// Output: 1 <nil>
}
