package salvage

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/restore"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/manifest"
)

// TreeOptions adjust a Tree.
type TreeOptions struct {
	Unverified bool // also write the files that nothing vouches for
	Restore    restore.Options
	Workers    int
	Meter      *pipeline.Meter // not nil
}

// A Tree is the destination of a salvage. As in an extraction, all is staged
// inside it under a name that marks it as partial, until Commit.
type Tree struct {
	// Items says what became of each item so far.
	Items []Item
	Count Count
	// Harmed has the Place.Member of each capsule with an item that is not verified.
	Harmed map[string]bool
	// Refused counts the items that are lost only because this system refuses their names.
	Refused int
	// Notes say what the user should know about the form in which files came.
	Notes []string

	opts  TreeOptions
	stage *restore.Growing
	// modesUnknown says that a verified file came without the mode of its source.
	modesUnknown bool
	linked       map[linkGroup]*evidence.Item
	pieces       map[string][]piece // by the start of their names
}

// NewTree begins to write into dir, which must be new or empty. The Tree must be committed or discarded.
func NewTree(ctx context.Context, dir string, opts TreeOptions) (*Tree, error) {
	stage, err := restore.BeginGrowing(ctx, dir, opts.Restore)
	if err != nil {
		return nil, err
	}
	if opts.Workers <= 0 {
		opts.Workers = pipeline.Workers()
	}
	return &Tree{opts: opts, stage: stage, Harmed: map[string]bool{}, linked: map[linkGroup]*evidence.Item{}, pieces: map[string][]piece{}}, nil
}

// A Place says where in the tree a capsule's items go. The zero Place is that of a capsule on its own.
type Place struct {
	Member string // the capsule's path within its set
	// Payload and Records go before the names of the items in the payload, and of all others.
	Payload, Records string
	// Volumes, unless empty, names the volumes that the capsule shares pieces and hard links with.
	Volumes string
}

// A Count counts the files of the payload.
type Count struct{ Verified, Unverified, Lost, Written int }

// Add writes what a capsule holds, apart from pieces, which wait for JoinPieces.
// damage returns the ranges of the capsule's file that are known to be damaged;
// it is called only if they are needed.
func (t *Tree) Add(ctx context.Context, c *Capsule, place Place, damage func() []evidence.Range) error {
	files, others := c.plan()
	for _, it := range others {
		if err := t.addWithoutContent(it, place); err != nil {
			return err
		}
	}
	if c.claimedInventory != nil {
		t.addClaimed(c.claimedInventory.Items, place)
	} else if c.inventory == nil && slices.ContainsFunc(files, func(f *file) bool { return f.inPayload }) {
		t.modesUnknown = true
		t.note("without the inventory, files come as they are stored: their true names, links, modes and times are unknown, and so is whether " +
			"the collection was complete. A name may be escaped (%XX), and a file whose name ends in .zst may have been compressed by the seal, which zstd -d undoes")
	}
	for _, f := range files {
		f.prefix = place.Records
		if f.inPayload {
			f.prefix = place.Payload
		}
		for _, twin := range f.twins {
			twin.prefix = f.prefix
		}
		if f.doubt == "" {
			f.sameAs = t.linked[linkGroupOf(f, place)]
		}
	}
	if place.Volumes != "" {
		files = slices.DeleteFunc(files, func(f *file) bool { return t.holdPiece(f, place) })
	}
	outcomes, err := t.writeFiles(ctx, files)
	if err != nil {
		return err
	}
	for _, batch := range outcomes {
		for _, o := range batch {
			if o.State == Unverified && o.entry != nil {
				o.Damage = merged(append(o.Damage, o.entry.within(damage())...))
			}
			if group := linkGroupOf(o.file, place); group.number != 0 && o.placed != nil && t.linked[group] == nil {
				t.linked[group] = o.placed
			}
			t.record(o, place.Member)
		}
	}
	return nil
}

// A linkGroup identifies the names of one file in the volumes of a set.
type linkGroup struct {
	volumes string
	number  int64
	content manifest.Hash
}

func linkGroupOf(f *file, place Place) linkGroup {
	return linkGroup{place.Volumes, f.item.LinkGroup(), f.item.SHA256}
}

func (t *Tree) record(o outcome, member string) {
	o.Volume = member
	if o.Written != "" {
		o.Written = t.stage.Path(o.Written)
	}
	t.Items = append(t.Items, o.Item)
	if o.refused {
		t.Refused++
	} else if o.State != Verified {
		t.Harmed[member] = true
	}
	if !o.file.inPayload {
		return
	}
	switch o.State {
	case Verified:
		t.Count.Verified++
	case Unverified:
		t.Count.Unverified++
	case Lost:
		t.Count.Lost++
	}
	if o.Written != "" {
		t.Count.Written++
	}
}

// AddLostMember records a member of a set of which nothing is left.
func (t *Tree) AddLostMember(member, reason string) {
	t.Items = append(t.Items, Item{Name: member, Type: evidence.Unknown, State: Lost, Reason: reason, Volume: member})
}

func (t *Tree) note(note string) {
	if !slices.Contains(t.Notes, note) {
		t.Notes = append(t.Notes, note)
	}
}

// addWithoutContent adds a folder, a link or a special file, of which the signed inventory has all there is.
func (t *Tree) addWithoutContent(it *evidence.Item, place Place) error {
	name := place.Payload + it.Name
	placed := renamed(it, VerifiedFolder+"/"+name)
	added, err := t.stage.Add(placed)
	result := Item{Name: name, Volume: place.Member, Type: it.Type, State: Verified, Reason: "the signed inventory records it"}
	switch {
	case restore.IsNameFault(err):
		result.State, result.Reason = Lost, describeNameFault(err)
		t.Refused++
	case err != nil:
		return err
	case !added || it.Status.Omitted(): // what was never in the capsule is a shortfall, as in an extraction
		return nil
	case it.Type == evidence.Folder || it.Type == evidence.Symlink:
		result.Written = t.stage.Path(placed.Name)
	}
	t.Items = append(t.Items, result)
	return nil
}

// addClaimed reports the links and special files of an inventory that nothing vouches for. None is made.
func (t *Tree) addClaimed(items []*evidence.Item, place Place) {
	t.note("the names of the unverified files come from an inventory that nothing vouches for; links, empty folders, modes and times are not restored from it")
	for _, it := range items {
		if it.Type != evidence.File && it.Type != evidence.Folder && !it.Status.Omitted() {
			t.Items = append(t.Items, Item{
				Name: place.Payload + it.Name, Type: it.Type, Volume: place.Member,
				State: Unverified, Reason: "only an inventory that nothing vouches for records it, so it is not made",
			})
		}
	}
}

// writeFiles writes files side by side, and returns the outcomes in their order.
func (t *Tree) writeFiles(ctx context.Context, files []*file) ([][]outcome, error) {
	// A batch of small files goes to one worker, which then stays in one folder.
	const batchSize, costOfFile = 1 << 20, 4096
	starts := []int{0}
	var total, cost int64
	for i, f := range files {
		var size int64
		if len(f.copies) > 0 && (f.doubt == "" || t.opts.Unverified) {
			size = f.copies[0].Size
		}
		total, cost = total+size, cost+size+costOfFile
		if cost >= batchSize || i == len(files)-1 {
			starts, cost = append(starts, i+1), 0
		}
	}
	t.opts.Meter.Begin("salvaging", total)
	outcomes := make([][]outcome, len(starts)-1)
	return outcomes, pipeline.Each(ctx, restore.Workers(t.opts.Workers), len(outcomes), func(ctx context.Context, w *worker, batch int) error {
		w.meter = t.opts.Meter
		for _, f := range files[starts[batch]:starts[batch+1]] {
			written, err := t.writeWithTwins(ctx, w, f)
			if err != nil {
				return err
			}
			outcomes[batch] = append(outcomes[batch], written...)
		}
		return nil
	})
}

// Commit writes the report and puts all in place. If no item is known, it leaves the destination as it was.
func (t *Tree) Commit(ctx context.Context) ([]restore.Shortfall, error) {
	if len(t.Items) == 0 {
		return nil, errors.Join(ctx.Err(), t.Discard())
	}
	slices.SortStableFunc(t.Items, func(a, b Item) int { return strings.Compare(a.Name, b.Name) })
	var cursor restore.Cursor
	report := &evidence.Item{Name: ReportName, Type: evidence.File, HasMode: true, Mode: 0o600} // it names what private folders hold
	_, err := t.stage.Try(&cursor, report, func(dst io.Writer) (bool, error) { return true, writeReport(dst, t.Items) })
	cursor.Release()
	if err != nil {
		return nil, err
	}
	// Where the modes of the source are unknown, the folder keeps others out.
	private := []string{UnverifiedFolder}
	if t.modesUnknown {
		private = append(private, VerifiedFolder)
	}
	shortfalls, err := t.stage.Commit(ctx, private...)
	for i := range shortfalls {
		shortfalls[i].Name = strings.TrimPrefix(shortfalls[i].Name, VerifiedFolder+"/")
	}
	return shortfalls, err
}

// Discard removes all that the Tree made, unless it was committed.
func (t *Tree) Discard() error { return t.stage.Discard() }
