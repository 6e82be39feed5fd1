package set

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"

	"example.com/capsule/capsule"
)

// Rewrap is capsule.Rewrap for a set: it writes to dst, which must be new or
// empty, a successor of every capsule under its old name, and last a successor
// of the index, which gets the events. Each is a few KiB larger than its parent.
// After an error, dst keeps the members that were finished, and has no index.
func Rewrap(ctx context.Context, dst Folder, parent *Reader, opts capsule.RewrapOptions) (*Sealed, error) {
	if parent.Report.Encrypted && len(opts.Recipients) == 0 {
		return nil, capsule.ErrNoRecipient
	}
	if len(parent.Report.Awaited) > 0 {
		return nil, errors.New("the set cannot be handed over while it awaits a signature")
	}
	if _, err := capsule.Check(ctx, rewindable(capsule.Contents{Log: opts.Log, Events: opts.Events}), opts.SealOptions); err != nil {
		return nil, err
	}
	if _, err := makeIfLocal(dst); err != nil {
		return nil, err
	}
	if err := requireEmpty(ctx, dst); err != nil {
		return nil, err
	}
	h := &handover{parent: parent, opts: opts}
	index, err := h.rewrapSet(ctx, dst, parent.index, opts)
	if err != nil {
		return nil, err
	}
	h.result.TotalSize -= index.Size // finish counts it
	h.result.finish(index, parent.Report.Index)
	h.result.Payload, h.result.Faulty = parent.Report.Payload, parent.Report.Faulty
	return &h.result, nil
}

type handover struct {
	parent *Reader
	opts   capsule.RewrapOptions
	result Sealed
}

// rewrapSet hands over the members of the index at the given location, and then that index.
func (h *handover) rewrapSet(ctx context.Context, dst Folder, at *location, opts capsule.RewrapOptions) (*capsule.Sealed, error) {
	index, err := h.parent.reopen(ctx, at)
	if err != nil {
		return nil, err
	}
	defer index.close()
	successor := *index.Report.Index
	successor.Members = nil
	if successor.ID != (capsule.SetID{}) {
		_, _ = rand.Read(successor.ID[:]) // documented never to fail
	}
	for i, m := range index.Report.Index.Members {
		sealed, err := h.rewrapMember(ctx, dst, at, m, capsule.Volume{Set: successor.ID, Number: i + 1})
		if err != nil {
			return nil, err
		}
		m.ID, m.ClaimsHash = sealed.ID, sealed.ClaimsHash
		successor.Members = append(successor.Members, m)
	}
	opts.Index, opts.Progress = &successor, nil
	return h.write(ctx, dst, IndexName, index.Reader, opts)
}

// rewrapMember hands over one member of an index. If that is a volume, its successor is the given one.
func (h *handover) rewrapMember(ctx context.Context, dst Folder, index *location, m capsule.SetMember, volume capsule.Volume) (*capsule.Sealed, error) {
	at := &location{folder: index.folder, name: m.Name, path: strings.TrimSuffix(index.path, IndexName) + m.Name, claims: m.ClaimsHash}
	opts := capsule.RewrapOptions{SealOptions: asMember(h.opts.SealOptions, at.path)}
	if m.IsSet {
		at.folder, at.name, at.path = index.folder.Sub(m.Name), IndexName, at.path+"/"+IndexName
		return h.rewrapSet(ctx, dst.Sub(m.Name), at, opts)
	}
	member, err := h.parent.reopen(ctx, at)
	if err != nil {
		return nil, err
	}
	defer member.close()
	if member.Report.Volume != nil {
		opts.Volume = &volume
	}
	return h.write(ctx, dst, m.Name, member.Reader, opts)
}

func (h *handover) write(ctx context.Context, folder Folder, name string, parent *capsule.Reader, opts capsule.RewrapOptions) (*capsule.Sealed, error) {
	folder = privateIf(exposesPrivateFiles(parent.Items(), opts.SealOptions), folder)
	sealed, err := writeMember(ctx, folder, name, false, func(dst NewFile) (*capsule.Sealed, error) {
		if output, ok := dst.(capsule.Output); ok {
			return capsule.Rewrap(ctx, output, parent, opts)
		}
		return capsule.RewrapTo(ctx, dst, parent, opts)
	})
	if err == nil {
		h.result.add(sealed)
	}
	return sealed, err
}
