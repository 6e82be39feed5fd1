package capsule

import (
	"context"
	"io"

	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/zipfile"
)

// Info is what the names of a file's entries suggest about it. None of it is verified.
type Info struct {
	// IsCapsule means that the file is a ZIP with a capsule's envelope in it, valid or not.
	IsCapsule bool
	// Encrypted means that it is a capsule whose content needs a key.
	Encrypted bool
	// SetIndex means that it is a capsule with the list of a set's members.
	SetIndex bool
}

// Stat tells whether a file is a capsule, and whether that is encrypted, by reading only the ZIP's
// structure. Use it to choose what to do next, never to decide whether to believe a file. The error
// is that of reading r: a file that is no ZIP, or a damaged one, just gives the zero Info.
func Stat(ctx context.Context, r io.ReaderAt, size int64) (Info, error) {
	archive, err := zipfile.Open(ctx, r, size)
	if problem.Code(err) != "" {
		return Info{}, nil
	} else if err != nil {
		return Info{}, err
	}
	_, hasEnvelope := archive.Find(layout.Envelope)
	_, hasBlob := archive.Find(layout.Blob)
	_, hasMembers := archive.Find(layout.SetIndex)
	return Info{IsCapsule: hasEnvelope, Encrypted: hasEnvelope && hasBlob, SetIndex: hasEnvelope && hasMembers}, nil
}
