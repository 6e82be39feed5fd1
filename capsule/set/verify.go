package set

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// ErrNoSet means that a folder has no index, and nothing that a seal of a set would have left.
var ErrNoSet = errors.New("the folder is not a set: it has no " + IndexName)

// VerifyOptions adjust Verify.
type VerifyOptions struct {
	// Options apply to every capsule, but AllowAwaited only to the index.
	capsule.Options
	// Shard, unless zero, checks the indexes and only every Nth capsule, so that N
	// machines can share the work. None of them then checks that the volumes fit
	// together as one tree, or the hash of a whole file that is in pieces.
	Shard capsule.Shard
}

// Verify checks a set: its index, and then that every member is there, is the
// very capsule that the index lists, and is Valid. Results are as for capsule.Verify.
//
// The report is that of the index, with Set filled in, with the problems of all
// members, each of which names its Volume, and with their payloads added up.
func Verify(ctx context.Context, folder Folder, opts VerifyOptions) (*capsule.Report, error) {
	if !opts.Shard.IsZero() {
		if err := opts.Shard.Check(); err != nil {
			return nil, err
		}
	}
	return newChecker(opts, nil).check(ctx, folder)
}

// A consumer takes the items of a set, and their content, while the set is checked.
// It is given no more once a problem has been found.
type consumer interface {
	// begin is called before the content of a capsule is read.
	begin(ctx context.Context, m *member, report *capsule.Report, b *batch) error
	// receive is a capsule.Receiver for the items of that capsule.
	receive(stored *evidence.Item, fill func(io.Writer) error) error
	// end is called if that capsule has proved Valid.
	end(ctx context.Context) error
}

// A member is one capsule of a set, or an index.
type member struct {
	folder Folder
	name   string
	path   string // from the outermost set's folder
	// listed is what the index above it says; nil for the outermost index.
	listed *capsule.SetMember
	// fits says why the capsule cannot stand at its place in that index, if so.
	fits func(*capsule.Report) string

	tree    *tree
	records string // the prefix for what it holds outside its payload
}

type checker struct {
	opts     VerifyOptions
	consumer consumer // may be nil
	findings findings
	seen     map[manifest.Hash]string // the path of each member, by its claims
}

func newChecker(opts VerifyOptions, consumer consumer) *checker {
	if find := opts.FindIdentities; find != nil {
		opts.FindIdentities = sync.OnceValues(find)
	}
	return &checker{opts: opts, consumer: consumer, seen: map[manifest.Hash]string{}, findings: findings{level: opts.Level, payloadHash: sha256.New()}}
}

func (c *checker) check(ctx context.Context, folder Folder) (*capsule.Report, error) {
	top := &member{folder: folder, name: IndexName, path: IndexName, fits: func(*capsule.Report) string { return "" }}
	if err := c.checkSet(ctx, top, "", 1); err != nil {
		return nil, err
	}
	if c.findings.index == nil && !looksLikeSet(ctx, folder) {
		return nil, ErrNoSet
	}
	return c.findings.conclude(!c.opts.Shard.IsZero())
}

// looksLikeSet reports whether a folder without an index has volumes or shards.
func looksLikeSet(ctx context.Context, folder Folder) bool {
	entries, _ := folder.List(ctx) // what cannot be listed is not known to be a set
	return slices.ContainsFunc(entries, func(e Entry) bool {
		return e.Name == IndexName || leftByShard.MatchString(e.Name) || shardFolder.MatchString(e.Name)
	})
}

// checkSet checks an index and its members. If index.tree is nil, the set starts a tree under root.
func (c *checker) checkSet(ctx context.Context, index *member, root string, depth int) error {
	if depth > maxDepth {
		c.findings.add(index.path, problem.New(problem.LimitExceeded, "the set lies within more sets than the limit of %d allows", maxDepth))
		return nil
	}
	startsTree := index.tree == nil
	if startsTree {
		index.tree, index.records = newTree(root, true), root
		index.tree.partial = !c.opts.Shard.IsZero()
	}
	report, err := c.checkCapsule(ctx, index, true)
	if report == nil || err != nil {
		if index.listed != nil {
			c.findings.summary.Members++ // it stands for an unknown number
		}
		return err
	}

	prefix := strings.TrimSuffix(index.path, IndexName)
	missing, err := c.compareWithListing(ctx, index.folder, prefix, report.Index)
	if err != nil {
		return err
	}
	for i := range report.Index.Members {
		m := placeMember(index, report.Index, i, startsTree)
		switch listed := m.listed; {
		case missing[listed.Name]:
			c.findings.summary.Members++
		case listed.IsSet:
			err = c.checkSet(ctx, m, m.records, depth+1)
		default:
			err = c.checkLeaf(ctx, m)
		}
		if err != nil {
			return err
		}
	}
	if startsTree {
		c.finishTree(index)
	}
	return nil
}

// placeMember works out where the i-th member of a set lies, and what it must be.
// Its tree is nil if it has one of its own.
func placeMember(index *member, x *capsule.SetIndex, i int, indexStartsTree bool) *member {
	listed := &x.Members[i]
	m := &member{folder: index.folder, name: listed.Name, listed: listed, records: index.records + listed.Name + "/"}
	m.path = strings.TrimSuffix(index.path, IndexName) + listed.Name
	if listed.IsSet {
		m.folder, m.name, m.path = index.folder.Sub(listed.Name), IndexName, m.path+"/"+IndexName
	}
	if x.Kind == capsule.SetOfVolumes {
		m.tree = index.tree
		if indexStartsTree {
			m.records = index.records + membersFolder + "/" + listed.Name + "/"
		}
	}
	m.fits = func(r *capsule.Report) string {
		isShard := r.Index != nil && !r.Index.Shard.IsZero()
		switch {
		case x.Kind == capsule.SetOfCapsules && (r.Volume != nil || isShard):
			return "the index lists it as a capsule of its own, but it is only a part of another set"
		case x.Kind == capsule.SetOfCapsules:
		case listed.IsSet && (!isShard || r.Index.Shard != capsule.Shard{Number: i + 1, Of: len(x.Members)} || r.Index.Run != x.Run || !x.Shard.IsZero()):
			return fmt.Sprintf("the index lists it where shard %d of %d of its run belongs, which it is not", i+1, len(x.Members))
		case !listed.IsSet && (r.Volume == nil || *r.Volume != capsule.Volume{Set: x.ID, Number: i + 1}):
			return fmt.Sprintf("the index lists it where its volume %d belongs, which it is not", i+1)
		}
		return ""
	}
	return m
}

// compareWithListing reports the members that are missing before hours are
// spent on the others, and notes the capsules that are no members.
func (c *checker) compareWithListing(ctx context.Context, folder Folder, prefix string, x *capsule.SetIndex) (missing map[string]bool, err error) {
	entries, err := folder.List(ctx)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	} else if err != nil {
		c.findings.note(fmt.Sprintf("%s cannot be listed, so it may hold capsules that are no part of the set: %v", text.Quote(folder.String()), err))
		return nil, nil
	}
	unlisted, missing := entrySet(entries), map[string]bool{}
	for _, m := range x.Members {
		entry := Entry{m.Name, m.IsSet}
		if !unlisted[entry] && !opens(ctx, folder, m) {
			missing[m.Name] = true
			c.findings.add(prefix+m.Name, errMissing())
		}
		delete(unlisted, entry)
	}
	for _, e := range entries {
		if unlisted[e] && e.Name != IndexName && (e.IsFolder || strings.HasSuffix(e.Name, ".capsule")) {
			c.findings.note(text.Quote(prefix+e.Name) + " is not listed in the index, so it is no part of the set and was not checked")
		}
	}
	return missing, nil
}

// opens finds a member that a listing gives under another spelling, as some discs do.
func opens(ctx context.Context, folder Folder, m capsule.SetMember) bool {
	name := m.Name
	if m.IsSet {
		folder, name = folder.Sub(m.Name), IndexName
	}
	f, err := folder.Open(ctx, name)
	if err == nil {
		_ = f.Close() // nothing was read
	}
	return !errors.Is(err, fs.ErrNotExist)
}

func errMissing() error {
	return problem.New(problem.MissingMember, "the index lists this member, but it is not there")
}

// checkLeaf checks a member that is no set, unless it is another machine's to check.
func (c *checker) checkLeaf(ctx context.Context, m *member) error {
	summary, shard := &c.findings.summary, c.opts.Shard
	summary.Members++
	if !shard.IsZero() && (summary.Members-1)%shard.Of != shard.Number-1 {
		return nil
	}
	startsTree := m.tree == nil
	if startsTree {
		m.tree = newTree(m.records, false)
	}
	_, err := c.checkCapsule(ctx, m, false)
	if startsTree {
		c.finishTree(m)
	}
	return err
}

func (c *checker) finishTree(top *member) {
	if err := top.tree.checkComplete(); err != nil && c.findings.noProblems() {
		c.findings.add(top.path, err)
	}
	c.findings.addPayload(top.tree)
}

// checkCapsule verifies one file, and returns its report if it is Valid and in its place.
func (c *checker) checkCapsule(ctx context.Context, m *member, isIndex bool) (*capsule.Report, error) {
	file, err := m.folder.Open(ctx, m.name)
	switch {
	case errors.Is(err, fs.ErrNotExist) && m.listed == nil:
		c.findings.add(m.path, problem.New(problem.MissingMember, "the set has no index: its seal did not finish, its shards have not been bound, or the index is lost"))
		return nil, nil
	case errors.Is(err, fs.ErrNotExist):
		c.findings.add(m.path, errMissing())
		return nil, nil
	case err != nil:
		return nil, err
	}
	defer file.Close()

	opts := c.opts.Options
	opts.AllowIndex, opts.AllowAwaited = isIndex, opts.AllowAwaited && m.listed == nil
	opts.Progress = inMember(opts.Progress, m.path)
	var b *batch
	var treeFault, consumerErr error
	report, verifyErr := capsule.Scan(ctx, file, file.Size(), opts, func(report *capsule.Report, items []*evidence.Item) (capsule.Receiver, error) {
		if !c.findings.noProblems() || c.checkPlace(m, report, isIndex) != nil {
			return nil, nil
		}
		c.findings.hashPayload(m.path, items)
		b, treeFault = m.tree.add(items, m.records, report.Volume)
		treeFault = cmp.Or(treeFault, checkOwnNames(report.Index, items))
		if treeFault != nil {
			return nil, nil
		}
		if c.consumer != nil {
			consumerErr = c.consumer.begin(ctx, m, report, b)
		}
		return c.receiver(b), consumerErr
	})
	if report == nil {
		if consumerErr != nil || ctx.Err() != nil || errors.Is(verifyErr, capsule.ErrNoIdentity) {
			return nil, verifyErr
		}
		return nil, fmt.Errorf("%s: %w", text.Quote(m.path), verifyErr)
	}
	c.findings.addReport(m, report, verifyErr, isIndex)
	if errors.Is(verifyErr, crypt.ErrNoMatch) {
		// The outer layer is intact. It can still be held to the index, or be one whose members need checking.
		c.opts.Level = capsule.L2
	} else if verifyErr != nil {
		return nil, nil
	}
	if b != nil && treeFault == nil {
		treeFault = b.checkWholeFiles()
	}
	if fault := cmp.Or(c.checkPlace(m, report, isIndex), treeFault); fault != nil {
		c.findings.add(m.path, fault)
		return nil, nil
	}
	c.seen[report.ClaimsHash] = m.path
	m.tree.partial = m.tree.partial || !report.ContentRead && !isIndex
	if b != nil && c.consumer != nil {
		return report, c.consumer.end(ctx)
	}
	return report, nil
}

// checkPlace returns a *problem.Error unless the capsule is the one that belongs at m.
func (c *checker) checkPlace(m *member, report *capsule.Report, isIndex bool) error {
	switch {
	case m.listed != nil && (report.ClaimsHash != m.listed.ClaimsHash || report.ID != m.listed.ID):
		return problem.New(problem.WrongMember, "this is not the capsule that the index lists under this name%s", describeStranger(report))
	case isIndex && report.Index == nil:
		return problem.New(problem.NotASetIndex, "this is an ordinary capsule, and not the index of a set, so nothing signs for the other files in its folder")
	case c.seen[report.ClaimsHash] != "":
		return problem.New(problem.RepeatedMember, "this is the same capsule as %s", text.Quote(c.seen[report.ClaimsHash]))
	}
	if reason := m.fits(report); reason != "" {
		return problem.New(problem.WrongMember, "%s", reason)
	}
	return nil
}

func describeStranger(report *capsule.Report) string {
	if report.Volume == nil {
		return ""
	}
	return fmt.Sprintf("; it is volume %d of the set %x", report.Volume.Number, report.Volume.Set)
}

// checkOwnNames keeps an index from holding files that would pass for those of its members.
func checkOwnNames(x *capsule.SetIndex, items []*evidence.Item) error {
	if x == nil {
		return nil
	}
	isMember := make(map[string]bool, len(x.Members))
	for _, m := range x.Members {
		isMember[m.Name] = true
	}
	for _, it := range items {
		first, _, _ := strings.Cut(it.Name, "/")
		if isMember[first] || strings.HasPrefix(it.Name+"/", membersFolder+"/") {
			return problem.New(problem.ConflictingItem, "the index has a file where those of its members belong").At(it.Name)
		}
	}
	return nil
}

// receiver offers content to the consumer, and has that of pieces go to the hashes of their files.
func (c *checker) receiver(b *batch) capsule.Receiver {
	if c.consumer == nil && len(b.pieces) == 0 {
		return nil
	}
	return func(it *evidence.Item, fill func(io.Writer) error) error {
		file, filled := b.pieces[it], false
		fillAndHash := func(dst io.Writer) error {
			filled = true
			if file != nil {
				dst = io.MultiWriter(file.hashes, dst)
			}
			return fill(dst)
		}
		if c.consumer != nil {
			if err := c.consumer.receive(it, fillAndHash); err != nil {
				return err
			}
		}
		if file != nil && !filled {
			return fillAndHash(io.Discard)
		}
		return nil
	}
}
