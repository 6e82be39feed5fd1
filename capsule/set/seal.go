package set

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"regexp"
	"slices"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// SealOptions say how a set is sealed.
type SealOptions struct {
	// SealOptions apply to the index and to each volume, except that only the
	// index awaits signers and gets time stamps.
	capsule.SealOptions
	// VolumeSize is the most bytes that a volume may have: at least MinVolumeSize.
	// Zero stands for 4 GiB.
	VolumeSize int64
	// Shard, unless zero, seals only that part of the sources, into a folder
	// within the destination that is named by ShardName.
	Shard capsule.Shard
	// Run names what the shards of one set have in common. Every shard needs it.
	Run string
	// OnVolume, unless nil, is told of each volume once it is in place.
	OnVolume func(name string, items *evidence.Collection)
	// Private makes every file on a local disk readable by its owner alone. A plain
	// volume that holds a file which others may not read is private anyway.
	Private bool
}

// Sealed describes a new set.
type Sealed struct {
	// Sealed is of the index, but its Payload and Warnings are those of the whole set.
	capsule.Sealed
	Kind      capsule.SetKind
	Members   int
	TotalSize int64 // of the index and of all that was written with it
	// Faulty has the items that make the set incomplete.
	Faulty []*evidence.Item
	// AlreadySealed means that the shard had been finished before, and nothing
	// was done. Of the payload and the events, nothing is then known.
	AlreadySealed bool
}

// ErrNotEmpty means that a new set was to be written where there is something already.
var ErrNotEmpty = errors.New("the folder of a new set must be new or empty")

// Seal writes the items that walker finds to dst as volumes, and then the
// index, which holds the events and documents of contents. contents has no Payload.
//
// dst must be new or empty. After an error it keeps the volumes that were
// finished, each of which verifies alone, and has no index.
//
// A shard can be sealed again: if it is unfinished it starts afresh, and if it
// is finished nothing is done, unless that was in another run or for other
// recipients, which is an error.
func Seal(ctx context.Context, dst Folder, walker *evidence.Walker, contents capsule.Contents, opts SealOptions) (*Sealed, error) {
	s := &sealer{opts: opts, folder: dst, tree: newTree("", true), index: capsule.SetIndex{Kind: capsule.SetOfVolumes, Shard: opts.Shard, Run: opts.Run}}
	_, _ = rand.Read(s.index.ID[:]) // documented never to fail
	division, err := s.plan(ctx, contents)
	if err != nil {
		return nil, err
	}
	division.Output, err = makeIfLocal(dst)
	if err != nil {
		return nil, err
	}
	if opts.Shard.IsZero() {
		err = requireEmpty(ctx, dst)
	} else {
		s.folder = dst.Sub(ShardName(opts.Shard))
		s.foundNames = sha256.New()
		division.CheckOutput = func() error { return requireOnlyShards(ctx, dst) }
		division.Take = func(name string) bool {
			s.index.Found++
			_, _ = io.WriteString(s.foundNames, name+"\x00") // a hash never fails
			return belongsToShard(name, opts.Shard)
		}
		err = s.resumeShard(ctx)
	}
	if err != nil {
		return nil, err
	}
	if s.result.AlreadySealed {
		return &s.result, nil
	}
	err = walker.Divide(ctx, division, func(items *evidence.Collection) error { return s.sealVolume(ctx, items) })
	if err != nil {
		return nil, err
	}
	return s.sealIndex(ctx, contents)
}

type sealer struct {
	opts   SealOptions
	folder Folder
	index  capsule.SetIndex
	tree   *tree
	result Sealed

	recipients string    // as recipientsOf gives them
	foundNames hash.Hash // nil unless this is a shard
}

// plan makes every check that can be made before anything is written, and works out the room in a volume.
func (s *sealer) plan(ctx context.Context, contents capsule.Contents) (evidence.VolumeOptions, error) {
	const defaultSize, portableSize, portableItems = 4 << 30, 1 << 30, 9_900
	s.opts.VolumeSize = cmp.Or(s.opts.VolumeSize, defaultSize)
	size := s.opts.VolumeSize
	division := evidence.VolumeOptions{MaxItems: maxItemsInVolume, Compress: s.opts.Compress, Salt: s.index.ID}
	switch {
	case contents.Payload != nil:
		return division, errors.New("the payload of a set comes from its walker")
	case size < MinVolumeSize:
		return division, fmt.Errorf("a volume must have room for at least %d MiB", MinVolumeSize>>20)
	case s.opts.Portable && size > portableSize:
		return division, errors.New("other readers refuse a capsule of more than 1 GiB, so portable volumes can be no larger")
	case s.opts.Portable:
		division.MaxItems = portableItems
	}
	if len(s.opts.Recipients) > 0 {
		size = min(size, crypt.MaxContentSize)
	}
	if _, err := capsule.Check(ctx, rewindable(contents), s.indexOptions()); err != nil {
		return division, err
	}

	// Keys, signatures and events take what they take in a volume with no items.
	opts := s.volumeOptions(capsule.MaxSetMembers)
	opts.Progress = nil
	var empty bytes.Buffer
	if _, err := capsule.SealTo(ctx, &empty, capsule.Contents{}, opts); err != nil {
		return division, err
	}
	outline, err := capsule.ReadOutline(ctx, bytes.NewReader(empty.Bytes()), int64(empty.Len()))
	if err != nil {
		return division, err
	}
	s.recipients = recipientsOf(outline)
	const roomForLargerNumbers = 4 << 10
	division.Room = size - int64(empty.Len()) - roomForLargerNumbers
	if division.Room < MinVolumeSize/2 {
		return division, errors.New("the recipients and signers alone take up half of each volume; choose larger volumes")
	}
	return division, nil
}

// rewindable returns contents whose log can be checked without being used up,
// or else contents without the log.
func rewindable(contents capsule.Contents) capsule.Contents {
	log, canSeek := contents.Log.(interface {
		io.Seeker
		io.ReaderAt
	})
	contents.Log = nil
	if !canSeek {
		return contents
	}
	if start, err := log.Seek(0, io.SeekCurrent); err == nil {
		const anySize = 1 << 62
		contents.Log = io.NewSectionReader(log, start, anySize)
	}
	return contents
}

func (s *sealer) indexOptions() capsule.SealOptions {
	opts := s.opts.SealOptions
	opts.Index, opts.Progress = &s.index, nil
	return opts
}

func (s *sealer) volumeOptions(number int) capsule.SealOptions {
	opts := asMember(s.opts.SealOptions, volumeName(number))
	opts.Volume = &capsule.Volume{Set: s.index.ID, Number: number}
	return opts
}

// asMember returns the options for a capsule that an index will sign for.
func asMember(opts capsule.SealOptions, name string) capsule.SealOptions {
	if len(opts.Awaited) > 0 {
		opts.Version = cmp.Or(opts.Version, manifest.V07)
	}
	opts.Awaited, opts.Authority, opts.OwnEventsOnly = nil, nil, false
	opts.Progress = inMember(opts.Progress, name)
	return opts
}

// inMember adds the name of a member to each stage.
func inMember(progress capsule.Progress, name string) capsule.Progress {
	if progress == nil {
		return nil
	}
	suffix := " " + text.Name(name)
	return func(stage string, done, total int64) { progress(stage+suffix, done, total) }
}

// makeIfLocal makes a folder on a disk. That must come before a look at what it
// holds, since only then is it certain which folder "new/../old" means.
func makeIfLocal(folder Folder) (fs.FileInfo, error) {
	if local, ok := folder.(*localFolder); ok {
		return local.make()
	}
	return nil, nil
}

func requireEmpty(ctx context.Context, folder Folder) error {
	entries, err := folder.List(ctx)
	if err == nil && len(entries) > 0 {
		return fmt.Errorf("%s holds %s, but %w", text.Quote(folder.String()), text.Quote(entries[0].Name), ErrNotEmpty)
	}
	return err
}

// besideShards matches the files that bind and protect write into the folder of all shards.
var besideShards = regexp.MustCompile(`^(index\.capsule(\.par2)?|\.capsule-partial-[a-z0-9]{12})$`)

// requireOnlyShards is for a folder of shards that lies within the evidence. The walk
// leaves it out whole, so anything else in it would be lost.
func requireOnlyShards(ctx context.Context, folder Folder) error {
	entries, err := folder.List(ctx)
	if err != nil {
		return err
	}
	for _, e := range entries {
		if e.IsFolder && shardFolder.MatchString(e.Name) || !e.IsFolder && besideShards.MatchString(e.Name) {
			continue
		}
		return fmt.Errorf("%s lies within what is sealed and holds %s, which would be left out; %w", text.Quote(folder.String()), text.Quote(e.Name), ErrNotEmpty)
	}
	return nil
}

// leftByShard matches what an unfinished shard can have written.
var leftByShard = regexp.MustCompile(`^([0-9]{4,6}\.capsule|\.capsule-partial-[a-z0-9]{12})$`)

// resumeShard finds out whether the shard is finished, and otherwise clears its folder.
func (s *sealer) resumeShard(ctx context.Context) error {
	entries, err := s.folder.List(ctx)
	if err != nil {
		return err
	}
	if slices.Contains(entries, Entry{Name: IndexName}) {
		return s.acceptFinishedShard(ctx, entries)
	}
	for _, e := range entries {
		if e.IsFolder || !leftByShard.MatchString(e.Name) {
			return fmt.Errorf("%s holds %s, which no unfinished shard has, but %w", text.Quote(s.folder.String()), text.Quote(e.Name), ErrNotEmpty)
		}
	}
	for _, e := range entries {
		if err := s.folder.Remove(ctx, e.Name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func (s *sealer) acceptFinishedShard(ctx context.Context, entries []Entry) error {
	where := text.Quote(s.folder.String())
	outline, err := readOutline(ctx, s.folder, IndexName)
	if err != nil {
		return fmt.Errorf("%s has an index that cannot be used; remove that folder to seal the shard again: %s", where, err.Error())
	}
	switch index := outline.Index; {
	case index == nil || index.Shard != s.opts.Shard:
		return fmt.Errorf("%s holds something other than that shard", where)
	case index.Run != s.opts.Run:
		return fmt.Errorf("%s holds a finished shard of the run %s, not of %s; give each run a folder of its own", where, text.Quote(index.Run), text.Quote(s.opts.Run))
	case recipientsOf(outline) != s.recipients:
		return fmt.Errorf("%s holds a finished shard that is not encrypted to the recipients given now; give this run a folder of its own", where)
	}
	if name, lacks := firstMissing(outline.Index, entries); lacks {
		return fmt.Errorf("%s was finished, but has lost %s; remove that folder to seal the shard again", where, text.Quote(name))
	}
	s.result = Sealed{Kind: outline.Index.Kind, Members: len(outline.Index.Members), AlreadySealed: true}
	s.result.ID, s.result.ClaimsHash, s.result.Recipients = outline.ID, outline.ClaimsHash, len(outline.RecipientKinds)
	file, err := s.folder.Open(ctx, IndexName)
	if err != nil {
		return err
	}
	defer file.Close()
	h := sha256.New()
	s.result.Size, err = pipeline.Copy(ctx, h, io.NewSectionReader(file, 0, file.Size()))
	s.result.SHA256 = manifest.Hash(h.Sum(nil))
	return err
}

func (s *sealer) sealVolume(ctx context.Context, items *evidence.Collection) error {
	number := len(s.index.Members) + 1
	if number > capsule.MaxSetMembers {
		return fmt.Errorf("the set would have more than %d volumes, which is the limit; choose larger volumes", capsule.MaxSetMembers)
	}
	name, contents, opts := volumeName(number), capsule.Contents{Payload: items}, s.volumeOptions(number)
	sealed, err := writeMember(ctx, privateIf(s.opts.Private || exposesPrivateFiles(items.Items, opts), s.folder), name, false, func(dst NewFile) (sealed *capsule.Sealed, err error) {
		sealed, err = sealTo(ctx, dst, contents, opts)
		if err == nil && sealed.Size > s.opts.VolumeSize {
			err = fmt.Errorf("%s would have %d bytes, more than a volume may, because so many of its files failed or changed; choose larger volumes", name, sealed.Size)
		}
		return sealed, err
	})
	if err != nil {
		return err
	}
	s.index.Members = append(s.index.Members, memberOf(name, sealed))
	if _, err := s.tree.add(items.Items, "", opts.Volume); err != nil {
		return err
	}
	s.result.add(sealed)
	if s.opts.OnVolume != nil {
		s.opts.OnVolume(name, items)
	}
	return nil
}

func (s *sealer) sealIndex(ctx context.Context, contents capsule.Contents) (*Sealed, error) {
	if err := s.tree.checkComplete(); err != nil {
		return nil, err
	}
	if s.foundNames != nil {
		// Two bytes show nearly every mistake, and say next to nothing about encrypted names.
		s.index.FoundCheck = hex.EncodeToString(s.foundNames.Sum(nil)[:2])
	}
	index, err := writeMember(ctx, privateIf(s.opts.Private, s.folder), IndexName, false, func(dst NewFile) (*capsule.Sealed, error) {
		return sealTo(ctx, dst, contents, s.indexOptions())
	})
	if err != nil {
		return nil, err
	}
	s.result.finish(index, &s.index)
	s.result.Payload, s.result.Faulty = s.tree.total, s.tree.faulty
	return &s.result, nil
}

// exposesPrivateFiles reports whether a capsule would have, in the clear, a file that others may not read.
func exposesPrivateFiles(items []*evidence.Item, opts capsule.SealOptions) bool {
	return len(opts.Recipients) == 0 && slices.ContainsFunc(items, func(it *evidence.Item) bool {
		return it.HasMode && it.Mode&0o004 == 0 && !it.Status.Omitted()
	})
}

func sealTo(ctx context.Context, dst NewFile, contents capsule.Contents, opts capsule.SealOptions) (*capsule.Sealed, error) {
	if output, ok := dst.(capsule.Output); ok {
		return capsule.Seal(ctx, output, contents, opts)
	}
	return capsule.SealTo(ctx, dst, contents, opts)
}

// writeMember puts a capsule in place if write succeeds.
func writeMember(ctx context.Context, folder Folder, name string, replace bool, write func(NewFile) (*capsule.Sealed, error)) (*capsule.Sealed, error) {
	dst, err := folder.Create(ctx, name, replace)
	if err != nil {
		return nil, err
	}
	defer dst.Discard()
	sealed, err := write(dst)
	if err := cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	return sealed, dst.Commit()
}

func memberOf(name string, sealed *capsule.Sealed) capsule.SetMember {
	return capsule.SetMember{Name: name, ID: sealed.ID, ClaimsHash: sealed.ClaimsHash}
}

// add counts one capsule that was written.
func (s *Sealed) add(written *capsule.Sealed) {
	s.TotalSize += written.Size
	for _, warning := range written.Warnings {
		if !slices.Contains(s.Warnings, warning) {
			s.Warnings = append(s.Warnings, warning)
		}
	}
}

func (s *Sealed) finish(index *capsule.Sealed, list *capsule.SetIndex) {
	s.add(index)
	warnings := s.Warnings
	s.Sealed, s.Kind, s.Members = *index, list.Kind, len(list.Members)
	s.Warnings = warnings
}
