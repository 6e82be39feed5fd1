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
)

// TreeOptions adjust a Tree.
type TreeOptions struct {
	Unverified bool // also write the files that nothing vouches for
	SameOwner  bool
	Workers    int
	Meter      *pipeline.Meter // not nil
}

// A Tree is the destination of a salvage. As in an extraction, all is staged
// inside it under a name that marks it as partial, until Commit.
type Tree struct {
	// Items says what became of each item so far.
	Items []Item
	// Notes say what the user should know about the form in which files came.
	Notes []string

	opts  TreeOptions
	stage *restore.Growing
	// modesUnknown says that a verified file came without the mode of its source.
	modesUnknown bool
}

// NewTree begins to write into dir, which must be new or empty. The Tree must be committed or discarded.
func NewTree(ctx context.Context, dir string, opts TreeOptions) (*Tree, error) {
	stage, err := restore.BeginGrowing(ctx, dir, opts.SameOwner)
	if err != nil {
		return nil, err
	}
	if opts.Workers <= 0 {
		opts.Workers = pipeline.Workers()
	}
	return &Tree{opts: opts, stage: stage}, nil
}

// Add writes what a capsule holds. damage, unless nil, returns the ranges of the
// capsule's file that are known to be damaged; it is called only if they are needed.
func (t *Tree) Add(ctx context.Context, c *Capsule, damage func() []evidence.Range) error {
	files, others := c.plan()
	for _, it := range others {
		if err := t.addWithoutContent(it); err != nil {
			return err
		}
	}
	outcomes, err := t.writeFiles(ctx, files)
	if err != nil {
		return err
	}
	for _, o := range slices.Concat(outcomes...) {
		if o.State == Unverified && damage != nil && o.entry != nil {
			o.Damage = merged(append(o.Damage, o.entry.within(damage())...))
		}
		t.Items = append(t.Items, o.Item)
	}
	if c.inventory == nil && slices.ContainsFunc(files, func(f *file) bool { return inPayload(f.item.Name) }) {
		t.modesUnknown = true
		t.note("without the inventory, files come as they are stored, and their true names, links, modes and times are unknown, as is whether the " +
			"collection was complete; a name may be escaped (%XX), and one that ends in .zst may have been compressed by the seal (zstd -d undoes that)")
	}
	return nil
}

func (t *Tree) note(note string) {
	if !slices.Contains(t.Notes, note) {
		t.Notes = append(t.Notes, note)
	}
}

// addWithoutContent adds a folder, a link or a special file, of which the signed inventory has all there is.
func (t *Tree) addWithoutContent(it *evidence.Item) error {
	placed := under(VerifiedFolder, it)
	added, err := t.stage.Add(placed)
	result := Item{Name: it.Name, Type: it.Type, State: Verified, Reason: "the signed inventory records it"}
	switch {
	case restore.IsNameFault(err):
		result.State, result.Reason = Lost, err.Error()
	case err != nil:
		return err
	case !added || it.Status.Omitted(): // what was never in the capsule is a shortfall, as in an extraction
		return nil
	case it.Type == evidence.Folder || it.Type == evidence.Symlink:
		result.Written = placed.Name
	}
	t.Items = append(t.Items, result)
	return nil
}

// under returns a copy of it that lies in the given folder.
func under(folder string, it *evidence.Item) *evidence.Item {
	placed := *it
	placed.Name = folder + "/" + it.Name
	return &placed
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

// AllVerified reports whether every item so far is verified.
func (t *Tree) AllVerified() bool {
	return !slices.ContainsFunc(t.Items, func(it Item) bool { return it.State != Verified })
}

// Commit writes the report and puts all in place. If no item is known, it leaves the destination as it was.
func (t *Tree) Commit(ctx context.Context) ([]restore.Shortfall, error) {
	if len(t.Items) == 0 {
		return nil, errors.Join(ctx.Err(), t.Discard())
	}
	slices.SortStableFunc(t.Items, func(a, b Item) int { return strings.Compare(a.Name, b.Name) })
	var cursor restore.Cursor
	report := &evidence.Item{Name: ReportName, Type: evidence.File}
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
