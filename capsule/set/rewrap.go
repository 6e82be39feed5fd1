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
	if err := requireEmpty(ctx, dst); err != nil {
		return nil, err
	}
	h := &handover{parent: parent, opts: opts}
	index, err := h.rewrapSet(ctx, dst, parent.index, opts)
	if err != nil {
		return nil, err
	}
	h.result.TotalSize -= index.Size // finish counts it
	h.result.finish(index, len(parent.Report.Index.Members))
	h.result.Payload, h.result.Faulty = parent.Report.Payload, parent.Report.Faulty
	return &h.result, nil
}

type handover struct {
	parent *Reader
	opts   capsule.RewrapOptions
	result Sealed
}

// rewrapSet hands over the members of the index at the given location, and then that index.
func (h *handover) rewrapSet(ctx context.Context, dst Folder, at *location, opts capsule.RewrapOptions) (sealed *capsule.Sealed, err error) {
	err = h.parent.reopen(ctx, at, func(index *capsule.Reader) error {
		successor := *index.Report.Index
		successor.Members = nil
		hasVolumes := successor.ID != capsule.SetID{}
		if hasVolumes {
			_, _ = rand.Read(successor.ID[:]) // documented never to fail
		}
		for i, m := range index.Report.Index.Members {
			from := &location{folder: at.folder, name: m.Name, path: strings.TrimSuffix(at.path, IndexName) + m.Name, claims: m.ClaimsHash}
			memberOpts := capsule.RewrapOptions{SealOptions: asMember(h.opts.SealOptions, from.path)}
			var member *capsule.Sealed
			if m.IsSet {
				from.folder, from.name, from.path = at.folder.Sub(m.Name), IndexName, from.path+"/"+IndexName
				member, err = h.rewrapSet(ctx, dst.Sub(m.Name), from, memberOpts)
			} else {
				if hasVolumes {
					memberOpts.Volume = &capsule.Volume{Set: successor.ID, Number: i + 1}
				}
				err = h.parent.reopen(ctx, from, func(r *capsule.Reader) (err error) {
					member, err = h.write(ctx, dst, m.Name, r, memberOpts)
					return err
				})
			}
			if err != nil {
				return err
			}
			m.ID, m.ClaimsHash = member.ID, member.ClaimsHash
			successor.Members = append(successor.Members, m)
		}
		opts.Index, opts.Progress = &successor, nil
		sealed, err = h.write(ctx, dst, IndexName, index, opts)
		return err
	})
	return sealed, err
}

func (h *handover) write(ctx context.Context, folder Folder, name string, parent *capsule.Reader, opts capsule.RewrapOptions) (*capsule.Sealed, error) {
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
