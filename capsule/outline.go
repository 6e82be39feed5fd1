package capsule

import (
	"context"
	"io"

	"example.com/capsule/crypt"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// An Outline is what the signers of a capsule's outer layer have vouched for.
// It does not say that the content is still as they signed it.
type Outline struct {
	ID             manifest.ID
	ClaimsHash     manifest.Hash // as in Report
	Originator     seal.PublicKey
	Signatures     []seal.Signature // all valid
	Encrypted      bool
	Recipients     []crypt.Recipient
	RecipientKinds []crypt.Kind
	Volume         *Volume
	Index          *SetIndex
}

// ReadOutline checks the ZIP's structure, the manifest and the signatures, and
// reads none of the content. If those are not in order, the error is a *VerifyError.
func ReadOutline(ctx context.Context, r io.ReaderAt, size int64) (*Outline, error) {
	v := newVerifier(Options{AllowIndex: true})
	outer, err := v.openLayer(ctx, Outer, r, size)
	if outer != nil && outer.encrypted() {
		v.outer = outer
		_, err = v.findKey(ctx) // at L2, that only lists the recipients
	}
	if err != nil {
		return nil, err
	}
	report := v.report
	if !report.noProblems() {
		_, err := v.verifyFiles(ctx, nil)
		return nil, err
	}
	return &Outline{
		ID: report.ID, ClaimsHash: report.ClaimsHash, Originator: report.Originator, Signatures: outer.envelope.Signatures,
		Encrypted: report.Encrypted, Recipients: report.Recipients, RecipientKinds: report.RecipientKinds,
		Volume: report.Volume, Index: report.Index,
	}, nil
}
