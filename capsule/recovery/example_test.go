package recovery_test

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"io"
	"log"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/recovery"
)

// Protect a capsule, lose its end, and get it back.
func Example() {
	ctx := context.Background()
	_, key, _ := ed25519.GenerateKey(nil)
	var file, par2, repaired capsule.Buffer // or three of *os.File
	sealed, err := capsule.Seal(ctx, &file, capsule.Contents{Program: []byte("Check web-01.")}, capsule.SealOptions{Signer: key})
	if err != nil {
		log.Fatal(err)
	}
	protection, err := recovery.Protect(ctx, &par2, &file, sealed.Size, "case.capsule", recovery.ProtectOptions{})
	if err != nil {
		log.Fatal(err)
	}

	files := []*io.SectionReader{io.NewSectionReader(&par2, 0, protection.Size)}
	result, err := recovery.Repair(ctx, &repaired, &file, sealed.Size-100, files, recovery.RepairOptions{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Repaired, result.Report.Verdict, result.Report.ID == sealed.ID)
	// Output: true valid true
}
