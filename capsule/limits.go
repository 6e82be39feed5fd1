package capsule

import (
	"cmp"
	"context"
	"errors"
	"io"
	"iter"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/chain"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/profile"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// Every parser enforces its own limits, but by the time that one is reached, a
// hostile layer may have filled the memory with a million sound entries. So a
// large layer is first held to all limits by a screen, which only streams.
type screen struct {
	*zipfile.Survey
	src io.ReaderAt
}

// A layer with less than this to parse is cheap even at its worst.
const worthScreening = 1 << 20

// screenLayer reports whether a layer may be loaded.
func (v *verifier) screenLayer(ctx context.Context, name Layer, src io.ReaderAt, size int64) (ok bool, err error) {
	if size < worthScreening {
		return true, nil
	}
	survey, err := zipfile.NewSurvey(ctx, src, size, manifestPath, envelopePath, chainPath, evidence.InventoryPath, metadataPath, blobPath)
	if err != nil {
		return false, v.report.note(name, AreaContainer, "", err)
	}
	s := screen{survey, src}
	toParse := s.DirectorySize - s.Found[blobPath].Size
	for _, e := range s.Found {
		toParse += e.Size
	}
	for _, part := range []struct {
		path    string
		area    Area
		applies bool
		check   func(context.Context, *io.SectionReader) error
	}{
		{blobPath, AreaBlob, true, screenBlob},
		{envelopePath, AreaEnvelope, true, screenList(seal.MaxSize, "signers", seal.MaxSigners, "signers")},
		{manifestPath, AreaManifest, true, s.manifest},
		{metadataPath, AreaDecryption, v.Level == L3 && s.Found[blobPath].Size > 0, screenList(crypt.MaxMetadataSize, "key_bundles", crypt.MaxRecipients, "recipients")},
		{evidence.InventoryPath, AreaContentIndex, true, screenInventory},
		{chainPath, AreaChain, true, screenChain},
	} {
		if _, found := s.Found[part.path]; !found || !part.applies || toParse < worthScreening && part.path != blobPath {
			continue
		}
		err := part.check(ctx, s.open(part.path))
		if err == nil {
			continue
		} else if problem.Code(err) == "" {
			return false, err
		} else if newer := s.unsupported(); newer != nil { // whose limits may be others
			return false, v.report.note(name, AreaEnvelope, envelopePath, newer)
		}
		p := Problem{Layer: name, Area: part.area, Code: problem.Code(err), Path: part.path, Message: err.Error()}
		if line, ok := errors.AsType[*lineError](err); ok && part.path == chainPath {
			if p.Event, err = countEvents(ctx, io.LimitReader(s.open(chainPath), line.offset)); err != nil {
				return false, err
			}
		}
		v.report.add(p, "")
		return false, nil
	}
	return true, nil
}

func (s screen) open(path string) *io.SectionReader {
	return io.NewSectionReader(s.src, s.Found[path].Data, s.Found[path].Size)
}

// unsupported returns the finding if a small envelope declares an unknown version or profile.
func (s screen) unsupported() error {
	data, _ := io.ReadAll(io.LimitReader(s.open(envelopePath), worthScreening))
	doc, _ := ijson.ParseObject(nil, data) // nil, and so without a version, if it is cut short
	_, err := profile.Check(doc, false)
	if fault, ok := errors.AsType[*problem.Error](err); ok && fault.Unsupported != "" {
		return fault
	}
	return nil
}

func screenBlob(_ context.Context, blob *io.SectionReader) error {
	if blob.Size()-crypt.TagSize > crypt.MaxContentSize {
		return problem.New(problem.LimitExceeded, "%v", crypt.ErrTooLarge)
	}
	return nil
}

func screenList(size int64, member string, most int, what string) func(context.Context, *io.SectionReader) error {
	return func(ctx context.Context, doc *io.SectionReader) error {
		if err := atMost(size)(doc.Size()); err != nil {
			return err
		}
		gauge := &ijson.Gauge{Member: member}
		if _, err := pipeline.Copy(ctx, gauge, doc); err != nil || gauge.Elements <= most {
			return err
		}
		return problem.New(problem.LimitExceeded, "the capsule has %d %s, over the limit of %d", gauge.Elements, what, most)
	}
}

func (s screen) manifest(ctx context.Context, doc *io.SectionReader) (readErr error) {
	next, stop := iter.Pull2(s.Names(ctx))
	defer stop()
	tooLarge := manifest.CheckSize(doc.Size(), s.Files, func(int) string {
		name, err, _ := next()
		readErr = cmp.Or(readErr, err)
		return name
	})
	if err := cmp.Or(readErr, tooLarge); err != nil {
		return err
	}
	_, err := pipeline.Copy(ctx, new(ijson.Gauge), doc)
	return err
}

func screenInventory(ctx context.Context, inventory *io.SectionReader) error {
	_, err := evidence.Decode(io.NewSectionReader(inventory, 0, evidence.MaxLineSize+1))
	if problem.Code(err) == problem.UnsupportedInventory {
		return nil
	}
	_, err = pipeline.Copy(ctx, &lineGauge{limit: evidence.MaxLineSize, what: "a line of the inventory"}, inventory)
	return err
}

func screenChain(ctx context.Context, log *io.SectionReader) error {
	_, err := pipeline.Copy(ctx, &lineGauge{limit: chain.MaxEventSize, what: "the event", allowCR: true}, log)
	return err
}
