package capsule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"example.com/capsule/capsule/evidence"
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

// Rewrap hands custody on: it writes to dst a successor of parent, under a new
// originator and to new recipients. The successor declares its parent, has a
// new chain with a custody event, and has every file of the parent unchanged.
// The parent's manifests, envelopes and chain go under x-evidence/predecessors/.
//
// An encrypted parent needs recipients, so no plaintext reaches dst. After an
// error, dst holds nothing of use.
func Rewrap(ctx context.Context, dst Output, parent *Reader, opts RewrapOptions) (*Sealed, error) {
	switch opts.Version = cmp.Or(opts.Version, manifest.V07); {
	case opts.Version != manifest.V07:
		return nil, errors.New("a successor has format 0.7, since 0.6 cannot name a predecessor")
	case opts.Compress || opts.OwnEventsOnly:
		return nil, errors.New("a successor keeps its parent's files as they are stored, and has a custody event")
	case parent.Report.Encrypted && len(opts.Recipients) == 0:
		return nil, ErrNoRecipient
	case len(parent.Report.Awaited) > 0:
		return nil, errors.New("the capsule cannot be handed over while it awaits a signature")
	}
	h, err := planHandover(parent.layer)
	if err != nil {
		return nil, err
	}
	s, err := newSealer(ctx, Contents{Log: opts.Log, Events: opts.Events}, opts.SealOptions, h, false)
	if err != nil {
		return nil, err
	}
	return s.write(ctx, dst)
}

// ErrNoRecipient means that an encrypted capsule was to be rewrapped in the clear.
var ErrNoRecipient = errors.New("the capsule is encrypted, so its successor needs a recipient")

// A handover is what a successor takes from its parent.
type handover struct {
	parent     manifest.Predecessor
	payload    evidence.Tally
	inventory  manifest.Hash // zero if the parent has none
	files      []carried
	hasProgram bool
}

func planHandover(content *layer) (*handover, error) {
	h := &handover{parent: content.identity(), payload: content.report.Payload, inventory: content.hashOf(evidence.InventoryPath), hasProgram: content.report.holds(programPath)}
	records := content.report.recordsFolder()
	for folder, _ := names.Parent(records); folder != ""; folder, _ = names.Parent(folder) {
		if _, isFile := content.Find(folder); isFile {
			return nil, fmt.Errorf("the capsule has a file named %s, where its records would go", text.Quote(folder))
		}
	}
	h.files = content.carried(func(name string) string {
		if isRecord(name) {
			return records + "/" + name
		}
		return name
	})
	if outer := content.outer; outer != content {
		h.files = append(h.files, outer.carried(func(name string) string {
			if name == blobPath {
				return ""
			}
			return records + outerRecords + name
		})...)
	}
	for _, c := range h.files {
		if err := manifest.CheckPath(c.name); err != nil {
			return nil, err
		}
	}
	return h, nil
}

// isRecord reports whether an entry belongs to one seal alone, so that a successor keeps it elsewhere.
func isRecord(name string) bool {
	return name == manifestPath || name == envelopePath || name == chainPath || strings.HasPrefix(name, "skills/decryption/")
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
func (h *handover) custodyEvent(n nonce) chain.Event {
	return chain.Event{
		Actor: chain.HostActor, Action: "custody_received", Target: "capsule:" + h.parent.ID.String(),
		Payload: fmt.Appendf(nil, `{"note":"took over capsule %s, which the manifest names as predecessor","nonce":"%x"}`, h.parent.ID, n),
	}
}
