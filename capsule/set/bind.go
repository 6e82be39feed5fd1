package set

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
	"example.com/capsule/seal/policy"
)

// BindOptions say how the capsules in a folder are bound.
type BindOptions struct {
	// SealOptions are for the index, which is plain, so there are no Recipients.
	capsule.SealOptions
	// Policy must be met by each member. Unless it names keys, the originator of each must
	// also be Signer.
	Policy *policy.Policy
	// Replace allows for an index that is there already.
	Replace bool
}

// ErrCannotBind means that what a folder holds is not one whole set.
var ErrCannotBind = errors.New("the folder cannot be bound")

// Bind writes an index over the capsules and sets in a folder. Those are either
// all the shards of one run, which then make one tree, or any other capsules
// and sets, each of which keeps its own.
//
// It checks the signatures of each member, but does not read the content: Verify
// does that. A member that does not meet the Policy is capsule.ErrUntrusted.
// The result's Warnings name whatever in the folder was left out, and shards
// that are empty or did not find the same items.
func Bind(ctx context.Context, folder Folder, opts BindOptions) (*Sealed, error) {
	if len(opts.Recipients) > 0 {
		return nil, errors.New("the index over a folder holds nothing to encrypt, so it has no recipients")
	}
	binder, err := seal.KeyOf(opts.Signer)
	if err != nil {
		return nil, err
	}
	b := &binding{opts: opts, binder: binder, seen: map[manifest.Hash]string{}}
	if err := b.findMembers(ctx, folder); err != nil {
		return nil, err
	}
	index, err := b.index(folder)
	if err != nil {
		return nil, err
	}
	opts.Index, opts.Progress = index, nil
	sealed, err := writeMember(ctx, folder, IndexName, opts.Replace, func(dst NewFile) (*capsule.Sealed, error) {
		return sealTo(ctx, dst, capsule.Contents{}, opts.SealOptions)
	})
	if err != nil {
		return nil, err
	}
	b.result.finish(sealed, index)
	return &b.result, nil
}

type binding struct {
	opts    BindOptions
	binder  seal.PublicKey
	members []candidate
	seen    map[manifest.Hash]string // the path of each capsule, by its claims
	result  Sealed
}

// A candidate is a capsule or a set that is to be bound.
type candidate struct {
	capsule.SetMember
	shard      capsule.Shard
	run        string
	recipients string // in a form that can be compared
	found      int64
	foundCheck string
	isEmpty    bool // it is a set without members
}

func cannotBind(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrCannotBind, fmt.Sprintf(format, args...))
}

func (b *binding) findMembers(ctx context.Context, folder Folder) error {
	entries, err := folder.List(ctx)
	if err != nil {
		return err
	}
	if slices.Contains(entries, Entry{Name: IndexName}) {
		if err := b.checkReplaceable(ctx, folder); err != nil {
			return err
		}
	}
	slices.SortFunc(entries, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	leftOut, err := b.addAll(ctx, folder, entries)
	if err != nil {
		return err
	}
	if len(leftOut) > 0 {
		warning := "only sets and files named *.capsule are bound, which leaves out " + text.Quote(leftOut[0])
		if len(leftOut) > 1 {
			warning += " and " + text.Count(len(leftOut)-1, "other")
		}
		b.result.Warnings = append(b.result.Warnings, warning)
	}
	return nil
}

// membersAtOnce is how many members Bind reads side by side. In an object store,
// most of the time for each is spent waiting for answers.
const membersAtOnce = 8

// addAll adds the members among the entries in their order, and returns the names of what it leaves out.
func (b *binding) addAll(ctx context.Context, folder Folder, entries []Entry) (leftOut []string, err error) {
	started := 0
	next := func(_ context.Context, position *int) (bool, error) {
		*position = started
		started++
		return *position < len(entries), nil
	}
	err = pipeline.Ordered(ctx, membersAtOnce, next, func(ctx context.Context, position *int, ticket *pipeline.Ticket) error {
		e := entries[*position]
		outline, readErr := outlineIfMember(ctx, folder, e)
		if err := ticket.Wait(ctx); err != nil {
			return err
		}
		if b.opts.Progress != nil {
			b.opts.Progress("checking signatures", int64(*position), int64(len(entries)))
		}
		switch {
		case readErr != nil:
			return readErr
		case outline != nil:
			return b.add(ctx, folder, e, outline)
		case e.Name != IndexName && !strings.HasSuffix(e.Name, ".par2"):
			leftOut = append(leftOut, e.Name)
		}
		return nil
	})
	return leftOut, err
}

// outlineIfMember reads the outline of a capsule, or of a set's index. It returns nil for any other entry.
func outlineIfMember(ctx context.Context, folder Folder, e Entry) (*capsule.Outline, error) {
	name := e.Name
	if e.IsFolder {
		isSet, err := holdsSet(ctx, folder, e.Name)
		if !isSet || err != nil {
			return nil, err
		}
		folder, name = folder.Sub(e.Name), IndexName
	} else if !strings.HasSuffix(name, ".capsule") || name == IndexName {
		return nil, nil
	}
	outline, err := readOutline(ctx, folder, name)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", text.Quote(e.Name), err)
	}
	return outline, nil
}

// checkReplaceable allows for replacing an index that Bind could have written, and nothing else.
func (b *binding) checkReplaceable(ctx context.Context, folder Folder) error {
	file, err := folder.Open(ctx, IndexName)
	if err != nil {
		return err
	}
	defer file.Close()
	old, err := capsule.Stat(ctx, file, file.Size())
	path := text.Quote(strings.TrimSuffix(folder.String(), "/") + "/" + IndexName)
	switch {
	case err != nil:
		return err
	case !old.SetIndex || old.Encrypted || hasOwnHistory(ctx, file):
		return fmt.Errorf("%s may hold evidence, since it is damaged or was not written by bind; give it another name first", path)
	case !b.opts.Replace:
		return fmt.Errorf("%s: %w", path, fs.ErrExist)
	}
	return nil
}

// hasOwnHistory reports whether an index was written by Seal or Rewrap, and so may have the user's events.
func hasOwnHistory(ctx context.Context, index File) bool {
	// The verdict does not matter here, only what the index says of itself.
	report, _ := capsule.Verify(ctx, index, index.Size(), capsule.Options{AllowIndex: true, AllowAwaited: true})
	return report == nil || len(report.Predecessors) > 0 || report.Index != nil && report.Index.ID != capsule.SetID{}
}

var shardFolder = regexp.MustCompile(`^shard-[0-9]+-of-[0-9]+$`)

// holdsSet reports whether a folder has an index. One that holds capsules without an index is an error.
func holdsSet(ctx context.Context, parent Folder, name string) (bool, error) {
	entries, err := parent.Sub(name).List(ctx)
	switch {
	case err != nil:
		return false, err
	case slices.Contains(entries, Entry{Name: IndexName}):
		return true, nil
	case shardFolder.MatchString(name):
		return false, cannotBind("the shard %s is unfinished; seal it again", text.Quote(name))
	case slices.ContainsFunc(entries, func(e Entry) bool { return strings.HasSuffix(e.Name, ".capsule") }):
		return false, cannotBind("%s holds capsules but no index; finish or bind that set first, or move it away", text.Quote(name))
	}
	return false, nil
}

func (b *binding) add(ctx context.Context, folder Folder, e Entry, outline *capsule.Outline) error {
	switch {
	case outline.Volume != nil:
		return cannotBind("%s is a volume, and only the seal that wrote the volumes can write their index", text.Quote(e.Name))
	case e.IsFolder && outline.Index == nil:
		return cannotBind("the %s in %s is an ordinary capsule, and no index", IndexName, text.Quote(e.Name))
	case !e.IsFolder && outline.Index != nil:
		return cannotBind("%s is the index of a set, without its folder", text.Quote(e.Name))
	case (b.opts.Policy == nil || !b.opts.Policy.NamesKeys()) && outline.Originator != b.binder:
		return fmt.Errorf("%s was sealed by key %s, which is not the one that binds: %w", text.Quote(e.Name), outline.Originator, capsule.ErrUntrusted)
	}
	if b.opts.Policy != nil {
		if result := b.opts.Policy.Check(outline.Signatures); !result.Satisfied {
			return fmt.Errorf("%s, sealed by key %s: %w: %s", text.Quote(e.Name), outline.Originator, capsule.ErrUntrusted, strings.Join(result.Unmet, "; "))
		}
	}
	c := candidate{SetMember: capsule.SetMember{Name: e.Name, ID: outline.ID, ClaimsHash: outline.ClaimsHash, IsSet: e.IsFolder}, recipients: recipientsOf(outline)}
	if err := b.noteOnce(c.ClaimsHash, e.Name); err != nil {
		return err
	}
	if e.IsFolder {
		c.shard, c.run, c.found = outline.Index.Shard, outline.Index.Run, outline.Index.Found
		c.foundCheck = outline.Index.FoundCheck
		c.isEmpty = len(outline.Index.Members) == 0
		if err := b.checkInnerSet(ctx, folder.Sub(e.Name), e.Name, outline.Index, 2); err != nil {
			return err
		}
	}
	b.members = append(b.members, c)
	return nil
}

func (b *binding) noteOnce(claims manifest.Hash, path string) error {
	if first, repeated := b.seen[claims]; repeated {
		return cannotBind("%s and %s are the same capsule", text.Quote(first), text.Quote(path))
	}
	b.seen[claims] = path
	return nil
}

// checkInnerSet finds what would make the new set invalid, as far as listings and indexes show it.
func (b *binding) checkInnerSet(ctx context.Context, folder Folder, path string, index *capsule.SetIndex, depth int) error {
	if depth > maxDepth {
		return cannotBind("%s would lie within more sets than the limit of %d allows", text.Quote(path), maxDepth)
	}
	entries, err := folder.List(ctx)
	if err != nil {
		return err
	}
	if name, lacks := firstMissing(index, entries); lacks {
		return cannotBind("%s is missing", text.Quote(path+"/"+name))
	}
	for _, m := range index.Members {
		if err := b.noteOnce(m.ClaimsHash, path+"/"+m.Name); err != nil {
			return err
		}
		if !m.IsSet {
			continue
		}
		inner, err := readOutline(ctx, folder.Sub(m.Name), IndexName)
		if err != nil {
			return fmt.Errorf("%s: %w", text.Quote(path+"/"+m.Name), err)
		}
		if inner.ClaimsHash != m.ClaimsHash || inner.Index == nil {
			return cannotBind("%s is not the set that its index lists", text.Quote(path+"/"+m.Name))
		}
		if err := b.checkInnerSet(ctx, folder.Sub(m.Name), path+"/"+m.Name, inner.Index, depth+1); err != nil {
			return err
		}
	}
	return nil
}

// index decides what kind of set the members make.
func (b *binding) index(folder Folder) (*capsule.SetIndex, error) {
	if len(b.members) == 0 {
		return nil, fmt.Errorf("%s holds no capsule and no set", text.Quote(folder.String()))
	}
	index := &capsule.SetIndex{Kind: capsule.SetOfCapsules}
	if i := slices.IndexFunc(b.members, func(c candidate) bool { return !c.shard.IsZero() }); i >= 0 {
		first := b.members[i]
		index.Kind, index.Run = capsule.SetOfVolumes, first.run
		if err := b.checkShards(first); err != nil {
			return nil, err
		}
	}
	for _, c := range b.members {
		index.Members = append(index.Members, c.SetMember)
	}
	return index, index.Check()
}

// checkShards requires the members to be all the shards of first's run, and puts them in order.
func (b *binding) checkShards(first candidate) error {
	byNumber := make([]string, first.shard.Of+1)
	for _, c := range b.members {
		a, other := text.Quote(first.Name), text.Quote(c.Name)
		switch {
		case c.shard.IsZero():
			return cannotBind("%s is a shard and %s is not; shards need a folder of their own", a, other)
		case c.run != first.run:
			return cannotBind("%s is of the run %s, but %s is of the run %s", a, text.Quote(first.run), other, text.Quote(c.run))
		case c.shard.Of != first.shard.Of:
			return cannotBind("%s is one of %d shards, but %s is one of %d", a, first.shard.Of, other, c.shard.Of)
		case c.recipients != first.recipients:
			return cannotBind("%s and %s do not have the same recipients", a, other)
		case byNumber[c.shard.Number] != "":
			return cannotBind("%s and %s are both shard %d", text.Quote(byNumber[c.shard.Number]), other, c.shard.Number)
		}
		byNumber[c.shard.Number] = c.Name
	}
	if missing := first.shard.Of - len(b.members); missing > 0 {
		lowest := 1 + slices.Index(byNumber[1:], "")
		return cannotBind("it lacks %d of its %d shards, the first of them %s", missing, first.shard.Of, ShardName(capsule.Shard{Number: lowest, Of: first.shard.Of}))
	}
	slices.SortFunc(b.members, func(a, b candidate) int { return cmp.Compare(a.shard.Number, b.shard.Number) })
	b.warnOfDifferentTrees()
	b.warnOfEmptyShards()
	return nil
}

// warnOfDifferentTrees gives a sign of a machine on which some of the evidence was not
// mounted, or went by another name. It is no error, since a tree that is in use also changes
// from one shard to the next.
func (b *binding) warnOfDifferentTrees() {
	byFound := func(a, b candidate) int { return cmp.Compare(a.found, b.found) }
	fewest, most := slices.MinFunc(b.members, byFound), slices.MaxFunc(b.members, byFound)
	first := b.members[0]
	otherNames := slices.IndexFunc(b.members, func(c candidate) bool { return c.foundCheck != first.foundCheck })
	var difference string
	switch {
	case fewest.found != most.found:
		difference = fmt.Sprintf("%s found %s, but %s found %d", text.Quote(most.Name), text.Count(most.found, "item"), text.Quote(fewest.Name), fewest.found)
	case otherNames >= 0:
		difference = fmt.Sprintf("%s and %s found items of different names, as they do if they are given different paths", text.Quote(first.Name), text.Quote(b.members[otherNames].Name))
	default:
		return
	}
	b.result.Warnings = append(b.result.Warnings,
		"the shards did not see the same tree, so files may be missing: "+difference+"; diff compares the set with the originals")
}

// warnOfEmptyShards gives a sign of evidence that was mounted on none of the machines.
func (b *binding) warnOfEmptyShards() {
	empty := slices.DeleteFunc(slices.Clone(b.members), func(c candidate) bool { return !c.isEmpty })
	if len(empty) > 0 {
		b.result.Warnings = append(b.result.Warnings, fmt.Sprintf(
			"nothing was sealed in %d of the %d shards, such as %s; unless there are only a few files, check that every machine could see them",
			len(empty), len(b.members), text.Quote(empty[0].Name)))
	}
}

// recipientsOf lists the X25519 recipients. Of the others, a capsule tells only their kinds.
func recipientsOf(outline *capsule.Outline) string {
	var all []string
	for _, r := range outline.Recipients {
		all = append(all, r.String())
	}
	for _, kind := range outline.RecipientKinds {
		all = append(all, string(kind))
	}
	slices.Sort(all)
	return strings.Join(all, " ")
}

func readOutline(ctx context.Context, folder Folder, name string) (*capsule.Outline, error) {
	f, err := folder.Open(ctx, name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return capsule.ReadOutline(ctx, f, f.Size())
}

// firstMissing returns the first member of index that is not among the entries.
func firstMissing(index *capsule.SetIndex, entries []Entry) (name string, found bool) {
	present := entrySet(entries)
	for _, m := range index.Members {
		if !present[Entry{m.Name, m.IsSet}] {
			return m.Name, true
		}
	}
	return "", false
}

func entrySet(entries []Entry) map[Entry]bool {
	present := make(map[Entry]bool, len(entries))
	for _, e := range entries {
		present[e] = true
	}
	return present
}
