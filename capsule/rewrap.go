package capsule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/history"
	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/capsule/internal/pack"
	"example.com/capsule/chain"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// RewrapOptions say how a successor is sealed. Its version is always 0.7, and
// Compress and OwnEventsOnly do not apply.
type RewrapOptions struct {
	SealOptions
	// Log and Events join the successor's chain, as those of Contents do.
	Log    io.Reader
	Events []chain.Event
}

// predecessorsFolder holds the records of every earlier capsule, each in a folder named by its id.
const predecessorsFolder = "x-evidence/predecessors"

// outerRecords is where, among those, an encrypted capsule's outer layer goes.
const outerRecords = "/outer/"

// RewrapTo hands custody on: it writes to dst a successor of parent, under a new
// originator and to new recipients. The successor declares its parent, has a
// new chain with a custody event, and has every file of the parent unchanged.
// The parent's manifests, envelopes and chain go under x-evidence/predecessors/.
//
// An encrypted parent needs recipients, so no plaintext reaches dst. After an
// error, dst holds nothing of use.
func RewrapTo(ctx context.Context, dst io.Writer, parent *Reader, opts RewrapOptions) (*Sealed, error) {
	s, err := newSuccessor(ctx, parent, opts)
	if err != nil {
		return nil, err
	}
	return s.write(ctx, pack.Stream(dst))
}

// Rewrap is to RewrapTo what Seal is to SealTo.
func Rewrap(ctx context.Context, dst Output, parent *Reader, opts RewrapOptions) (*Sealed, error) {
	s, err := newSuccessor(ctx, parent, opts)
	if err != nil {
		return nil, err
	}
	return s.writeOutput(ctx, dst)
}

func newSuccessor(ctx context.Context, parent *Reader, opts RewrapOptions) (*sealer, error) {
	opts.Version = cmp.Or(opts.Version, manifest.V07)
	switch {
	case opts.Version != manifest.V07:
		return nil, errors.New("a successor has format 0.7, since 0.6 cannot name a predecessor")
	case opts.Compress || opts.OwnEventsOnly:
		return nil, errors.New("a successor keeps its parent's files as they are stored, and has a custody event")
	case parent.Report.Encrypted && len(opts.Recipients) == 0:
		return nil, ErrNoRecipient
	case parent.Report.Index != nil && opts.Index == nil:
		return nil, errors.New("the index of a set is handed over together with its members")
	case len(parent.Report.Awaited) > 0:
		return nil, errors.New("the capsule cannot be handed over while it awaits a signature")
	}
	if opts.Volume == nil { // a volume that is handed over alone is still only a part
		opts.Volume = parent.Report.Volume
	}
	h, err := planHandover(parent.content, parent.outer)
	if err != nil {
		return nil, err
	}
	s, err := newSealer(ctx, Contents{Log: opts.Log, Events: opts.Events}, opts.SealOptions, h, false)
	if err != nil {
		return nil, err
	}
	s.warnOfLostPostQuantumSecrecy(parent.Report.RecipientKinds)
	return s, nil
}

// ErrNoRecipient means that an encrypted capsule was to be rewrapped in the clear.
var ErrNoRecipient = errors.New("the capsule is encrypted, so its successor needs a recipient")

// A handover is what a successor takes from its parent.
type handover struct {
	parent     manifest.Predecessor
	payload    evidence.Tally
	inventory  manifest.Hash // zero if the parent has none
	files      []pack.Verified
	hasProgram bool
}

// planHandover takes the parent's layers, which are the same one if it is plain.
func planHandover(content, outer *layer) (*handover, error) {
	h := &handover{
		parent: content.identity(), payload: content.report.Payload,
		inventory: content.hashOf(evidence.InventoryPath), hasProgram: content.report.holds(layout.Program),
	}
	records := content.report.recordsFolder()
	for folder, _ := names.Parent(records); folder != ""; folder, _ = names.Parent(folder) {
		if _, isFile := content.archive.Find(folder); isFile {
			return nil, fmt.Errorf("the capsule has a file named %s, where its records would go", text.Quote(folder))
		}
	}
	for _, i := range content.inDataOrder() {
		name := content.archive.Entries[i].Name
		if isRecord(name) {
			name = records + "/" + name
		}
		h.keep(content, i, name)
	}
	if outer != content {
		for _, i := range outer.inDataOrder() {
			if name := outer.archive.Entries[i].Name; name != layout.Blob {
				h.keep(outer, i, records+outerRecords+name)
			}
		}
	}
	for _, f := range h.files {
		if err := manifest.CheckPath(f.Name); err != nil {
			return nil, err
		}
	}
	return h, nil
}

// keep has the successor take over entry i of l, under the given name.
func (h *handover) keep(l *layer, i int, name string) {
	h.files = append(h.files, pack.Verified{Name: name, Content: l.section(i), SHA256: l.files[i].sum})
}

func (h *handover) size() (size int64) {
	for _, f := range h.files {
		size += f.Content.Size()
	}
	return size
}

// isRecord reports whether an entry belongs to one seal alone, so that a successor keeps it elsewhere.
func isRecord(name string) bool {
	return name == layout.Manifest || name == layout.Envelope || name == layout.Chain ||
		name == layout.Volume || name == layout.SetIndex || strings.HasPrefix(name, "skills/decryption/")
}

// recordsFolder is where a successor keeps this capsule's records. An ancestor
// can have the same id, but no capsule holds its own manifest's hash.
func (r *Report) recordsFolder() string {
	folder := predecessorsFolder + "/" + r.identity.ID.String()
	if r.holds(folder) {
		folder += "-" + r.identity.ManifestHash.String()
	}
	return folder
}

// custodyEvent opens a successor's chain.
func (h *handover) custodyEvent(n history.Nonce) chain.Event {
	return chain.Event{
		Actor: chain.HostActor, Action: "custody_received", Target: "capsule:" + h.parent.ID.String(),
		Payload: fmt.Appendf(nil, `{"note":"took over capsule %s, which the manifest names as predecessor","nonce":"%x"}`, h.parent.ID, n),
	}
}
