package capsule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"time"
	"unicode/utf8"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/history"
	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// What other implementations read, in each layer.
const (
	portableEntries = 10_000
	portableBytes   = 1 << 30
)

// A sealer is one seal whose inputs have been checked.
type sealer struct {
	SealOptions
	signers    []seal.Signer
	commitment []manifest.Signer // the originator, the other signers, then the awaited
	payload    *evidence.Collection
	handover   *handover // for a successor, in place of the payload
	documents  []document
	// setDocuments go into the outermost layer.
	setDocuments []document
	skillIDs     []string
	history      *history.History
	started      time.Time

	meter     pipeline.Meter
	inventory manifest.Hash
	oversized bool
	sealed    Sealed
}

type document struct {
	path string
	data []byte
}

func newSealer(ctx context.Context, contents Contents, opts SealOptions, from *handover, checkOnly bool) (_ *sealer, err error) {
	s := &sealer{SealOptions: opts, payload: contents.Payload, handover: from}
	if s.Version == "" && len(s.Awaited) > 0 {
		s.Version = manifest.V07
	}
	s.Version, s.meter.Report, s.started = cmp.Or(s.Version, manifest.V06), opts.Progress, s.now()
	if err := s.checkOptions(); err != nil {
		return nil, err
	}
	s.signers = append([]seal.Signer{{Role: seal.Originator, Key: s.Signer}}, s.Cosigners...)
	s.commitment, err = seal.Commitment(s.signers)
	if err != nil {
		return nil, err
	}
	s.commitment = append(s.commitment, s.Awaited...)
	if err := seal.CheckSigners(s.commitment); err != nil {
		return nil, err
	}
	s.setDocuments, err = setDocuments(opts.Volume, opts.Index)
	if err != nil {
		return nil, err
	}
	if from != nil {
		s.sealed.Payload, s.inventory = from.payload, from.inventory
	} else if s.payload == nil && !s.OwnEventsOnly { // the closing event needs an inventory, even an empty one
		s.payload, err = evidence.Collect(ctx, evidence.Options{})
		if err != nil {
			return nil, err
		}
	}
	if s.payload != nil {
		s.sealed.Payload = evidence.Count(s.payload.Items)
	}
	if err := cmp.Or(s.planRecipients(), s.planDocuments(contents), s.checkSize()); err != nil {
		return nil, err
	}
	// Check the log now, so that a bad event fails before the payload is read. That
	// reads it twice, so skip it if the log exceeds both 16 MiB and a tenth of the payload.
	events := history.Options{
		Log: contents.Log, Events: contents.Events, Participants: contents.Participants,
		Time: s.started, OwnEventsOnly: s.OwnEventsOnly, TryUpTo: max(16<<20, s.sealed.Payload.Bytes/10),
	}
	if checkOnly || s.Reproducible {
		events.TryUpTo = math.MaxInt64
	}
	if from != nil {
		events.Opening = from.custodyEvent
	}
	s.history, err = history.Plan(ctx, events)
	return s, err
}

func (s *sealer) now() time.Time { return cmp.Or(s.Time, time.Now()) }

func (s *sealer) checkOptions() error {
	switch year := s.started.UTC().Year(); {
	case s.Version != manifest.V06 && s.Version != manifest.V07:
		return fmt.Errorf("format %s cannot be written; choose %s or %s", text.Quote(s.Version), manifest.V06, manifest.V07)
	case s.Version == manifest.V06 && len(s.Awaited) > 0:
		return errors.New("awaiting a signer needs format 0.7, since 0.6 cannot commit to its signers")
	case !utf8.ValidString(s.Label):
		return errors.New("the label is not UTF-8")
	case s.Reproducible && s.Time.IsZero():
		return errors.New("a reproducible capsule needs a fixed time")
	case year < 0 || year > 9999:
		return fmt.Errorf("a capsule cannot be dated in the year %d", year)
	case s.BindManifest && len(s.Recipients) == 0:
		return errors.New("binding the manifest applies to encryption, but there is no recipient")
	case s.BindManifest && s.Portable:
		return errors.New("a capsule that binds its manifest is not portable: other implementations cannot decrypt it")
	case s.BindManifest:
		s.sealed.Warnings = append(s.sealed.Warnings, "the manifest is bound, so other implementations can verify this capsule but not decrypt it")
	}
	return nil
}

var skillID = regexp.MustCompile(`^[a-zA-Z0-9_-]+$`)

func (s *sealer) planDocuments(c Contents) error {
	if s.handover != nil && s.handover.hasProgram {
		return nil
	}
	if c.Program == nil {
		c.Program = []byte("# Program\n")
	}
	s.documents = []document{{layout.Program, c.Program}}
	if c.Agents != nil {
		s.documents = append(s.documents, document{layout.Agents, c.Agents})
	}
	s.skillIDs = slices.Sorted(maps.Keys(c.Skills))
	for _, id := range s.skillIDs {
		if err := s.planSkill(id, c.Skills[id]); err != nil {
			return fmt.Errorf("skill %s: %w", text.Quote(id), err)
		}
	}
	return nil
}

func (s *sealer) planSkill(id string, skill Skill) error {
	_, hasText := skill["SKILL.md"]
	data, hasJSON := skill["skill.json"]
	switch {
	case !skillID.MatchString(id) || id == "decryption":
		return errors.New(`an id is letters, digits, "_" and "-", and "decryption" is reserved`)
	case !hasText && !hasJSON:
		return errors.New("it has neither SKILL.md nor skill.json")
	case hasJSON:
		if _, err := ijson.Parse(nil, data); err != nil {
			return fmt.Errorf("skill.json: %w", err)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(skill)) {
		path := "skills/" + id + "/" + name
		if err := manifest.CheckPath(path); err != nil {
			return err
		}
		for folder, _ := names.Parent(name); folder != ""; folder, _ = names.Parent(folder) {
			if _, isFile := skill[folder]; isFile {
				return fmt.Errorf("%s is both a file and a folder", text.Quote(folder))
			}
		}
		if names.Escape(name) != name {
			return fmt.Errorf("the name %s is not one that every reader accepts", text.Quote(name))
		}
		s.documents = append(s.documents, document{path, skill[name]})
	}
	return nil
}

func (s *sealer) expectedEntries() int {
	n := len(s.documents) + len(s.setDocuments) + len([...]string{layout.Chain, layout.Manifest, layout.Envelope})
	if s.payload != nil {
		n += s.sealed.Payload.Files + 1 // with the inventory
	} else if s.handover != nil {
		n += len(s.handover.files)
	}
	return n
}

// expectedBytes is zero where compression leaves the size open.
func (s *sealer) expectedBytes() int64 {
	if s.Compress {
		return 0
	} else if s.handover != nil {
		return s.handover.size()
	}
	return s.sealed.Payload.Bytes
}

// checkSize refuses early what the stated sizes already rule out.
func (s *sealer) checkSize() error {
	switch {
	case s.expectedEntries() > zipfile.MaxEntries:
		return fmt.Errorf("the capsule would have %d entries, over the limit of %d; seal the evidence as a set of volumes, with --volume-size", s.expectedEntries(), zipfile.MaxEntries)
	case len(s.Recipients) > 0 && s.expectedBytes() > crypt.MaxContentSize:
		return fmt.Errorf("%w; seal the evidence as a set of volumes, with --volume-size", crypt.ErrTooLarge)
	case s.Portable:
		return s.checkPortable(s.expectedEntries(), s.expectedBytes())
	}
	return nil
}

// checkPortable warns, once, of a layer that other implementations refuse.
func (s *sealer) checkPortable(entries int, size int64) error {
	var excess string
	switch {
	case entries > portableEntries:
		excess = "more than 10,000 entries"
	case size > portableBytes:
		excess = "more than 1 GiB"
	default:
		return nil
	}
	if s.Portable {
		return fmt.Errorf("the capsule would hold %s, which other readers refuse; to keep it portable, seal the evidence as a set of volumes, with --volume-size", excess)
	}
	if !s.oversized {
		s.oversized = true
		s.sealed.Warnings = append(s.sealed.Warnings, "the capsule holds "+excess+", so other readers will refuse it")
	}
	return nil
}
