package set

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/restore"
	"example.com/capsule/capsule/internal/salvage"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
)

// Salvage is capsule.Salvage for a set. It gives the tree that Extract would,
// under verified/ and unverified/, with the files that were in pieces joined.
//
// If the index survives, the policy applies to it, and it vouches for the members
// that it lists, also for one whose own signature is damaged. Otherwise the
// members are found by their names, the policy applies to each, and a lost
// member at the end cannot be noticed. A member's recovery data is looked for
// beside it, so opts.Recovery must be empty.
func Salvage(ctx context.Context, folder Folder, dir string, opts capsule.SalvageOptions) (result *capsule.Salvaged, err error) {
	if len(opts.Recovery) > 0 {
		return nil, errors.New("the recovery data of a set cannot be named: that of each member must lie beside it")
	}
	if err := restore.CheckDestination(dir); err != nil {
		return nil, err
	}
	s := &salvager{opts: opts, result: &capsule.Salvaged{Listed: true}, files: memberFiles{ctx: ctx}, repairable: true}
	s.identities = salvage.FindOnce(opts.Identities, opts.FindIdentities, capsule.ErrNoIdentity)
	defer s.files.close()
	s.tree, err = salvage.NewTree(ctx, dir, salvage.TreeOptions{
		Unverified: opts.Unverified, Restore: restore.Options{SameOwner: opts.SameOwner, Rename: opts.Rename}, Workers: opts.Workers, Meter: &s.meter,
	})
	if err != nil {
		return nil, err
	}
	defer func() {
		if discardErr := s.tree.Discard(); discardErr != nil && err != nil {
			result, err = nil, fmt.Errorf("%s; %w", err.Error(), discardErr)
		}
	}()
	err = s.salvageSet(ctx, &member{folder: folder, name: IndexName, path: IndexName}, "", nil, 1)
	switch {
	case errors.Is(err, capsule.ErrUntrusted):
		return s.result, err
	case err != nil:
		return nil, err
	case s.refusal != nil && s.decrypted == 0:
		return nil, s.refusal
	case len(s.result.Signers) == 0 && len(s.untrusted) > 0:
		s.addSigners(s.untrusted)
		return s.result, capsule.ErrUntrusted
	}
	s.meter.Report = opts.Progress
	if err := s.tree.JoinPieces(ctx); err != nil {
		return nil, err
	}
	s.nameDamagedMembers()
	if s.tree.Refused > 0 && len(s.members) > 1 {
		s.result.Notes = append(s.result.Notes, "some items are lost only because of their names; if two members disagree on what a name is, "+
			"as shards of a tree that changed can, then each member still gives its items when it is salvaged alone")
	}
	if len(s.result.Damage) == 0 && len(s.tree.Harmed) == 0 {
		s.checkWhole(ctx, folder)
	}
	return s.commit(ctx)
}

// A salvager is one call of Salvage.
type salvager struct {
	opts       capsule.SalvageOptions
	identities func() ([]*crypt.Identity, error)
	meter      pipeline.Meter
	files      memberFiles
	tree       *salvage.Tree
	result     *capsule.Salvaged

	members    []salvagedMember
	repairable bool // so far, every damaged member has enough recovery data
	// refusal is set if a member is encrypted to other keys, and decrypted counts the members whose files are vouched for.
	refusal   error
	decrypted int
	untrusted []seal.Signature // of the last member that does not meet the policy
}

type salvagedMember struct {
	*member
	damage   func() []string
	recovery func() salvage.Recovery
}

// salvageSet salvages an index and its members. If index.tree is nil, the set starts a tree under root.
func (s *salvager) salvageSet(ctx context.Context, index *member, root string, above *roster, depth int) error {
	if depth > maxDepth {
		s.lose(index, fmt.Sprintf("the set lies within more sets than the limit of %d allows", maxDepth))
		return nil
	}
	startsTree := index.tree == nil
	if startsTree {
		index.tree, index.records = newTree(root, false), root
	}
	found, err := s.examine(ctx, index, above)
	if err != nil {
		return err
	}
	r, err := s.readRoster(ctx, index, found, above)
	if err != nil {
		return err
	}
	if err := s.write(ctx, index, found, ""); err != nil {
		return err
	}
	for i := range r.Members {
		m := placeMember(index, r.SetIndex, i, startsTree)
		if m.listed.IsSet {
			err = s.salvageSet(ctx, m, m.records, r, depth+1)
		} else {
			err = s.salvageMember(ctx, m, r, index.path)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *salvager) salvageMember(ctx context.Context, m *member, r *roster, indexPath string) error {
	found, err := s.examine(ctx, m, r)
	if found == nil {
		s.result.Listed = false
		return err
	}
	s.result.Listed = s.result.Listed && found.Listed
	if len(found.Vouchers) > 0 {
		s.decrypted++
	}
	if m.tree == nil {
		m.tree, indexPath = newTree(m.records, false), ""
	}
	return s.write(ctx, m, found, indexPath)
}

// examine returns what is left of a member, or nil if there is nothing. r is nil for the outermost index.
func (s *salvager) examine(ctx context.Context, m *member, r *roster) (*salvage.Capsule, error) {
	file, err := s.files.open(m.folder, m.name)
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case errors.Is(err, fs.ErrNotExist):
		s.lose(m, "it is not there")
		return nil, nil
	case err != nil:
		s.lose(m, "it cannot be opened: "+err.Error())
		return nil, nil
	}
	s.meter.Report = inMember(s.opts.Progress, m.path)
	opts := salvage.Options{Identities: s.identities, Policy: s.opts.Policy, Meter: &s.meter}
	if r != nil && r.signed {
		opts.Endorsed = m.listed.ClaimsHash
	}
	found, err := salvage.Examine(ctx, file, file.Size(), opts)
	switch {
	case errors.Is(err, crypt.ErrNoMatch):
		s.refusal = err
		found.NoteDamage("it is encrypted to other keys")
	case errors.Is(err, salvage.ErrUnreadable):
		s.lose(m, err.Error())
		return nil, nil
	case err != nil:
		return nil, err
	}
	if r != nil {
		if err := s.admit(m, found, r); err != nil {
			return nil, err
		}
	}
	return found, nil
}

// write adds a member to the tree. volumes is as in salvage.Place.
func (s *salvager) write(ctx context.Context, m *member, found *salvage.Capsule, volumes string) error {
	if found == nil {
		return nil
	}
	recovery := sync.OnceValue(func() salvage.Recovery { return s.compareWithRecovery(ctx, m) })
	s.members = append(s.members, salvagedMember{m, found.DamageFunc(), recovery})
	place := salvage.Place{Member: m.path, Payload: m.tree.root, Records: m.records, Volumes: volumes}
	return s.tree.Add(ctx, found, place, func() []evidence.Range { return recovery().Damaged })
}

func (s *salvager) compareWithRecovery(ctx context.Context, m *member) salvage.Recovery {
	data, err := m.folder.Open(ctx, m.name+".par2")
	if err != nil {
		return salvage.Recovery{}
	}
	defer data.Close()
	file, err := s.files.open(m.folder, m.name)
	if err != nil {
		return salvage.Recovery{}
	}
	return salvage.Compare(ctx, io.NewSectionReader(file, 0, file.Size()), []*io.SectionReader{io.NewSectionReader(data, 0, data.Size())}, &s.meter)
}

func (s *salvager) lose(m *member, reason string) {
	s.result.LostMembers, s.repairable = append(s.result.LostMembers, m.path), false
	s.noteDamage(m, "is lost: "+reason)
	s.tree.AddLostMember(m.path, "this member of the set is lost: "+reason)
}

func (s *salvager) noteDamage(m *member, what string) {
	s.result.Damage = append(s.result.Damage, text.Name(m.path)+" "+what)
}

func (s *salvager) nameDamagedMembers() {
	for _, m := range s.members {
		damage := m.damage()
		if len(damage) == 0 && s.tree.Harmed[m.path] {
			damage = []string{"some of its files are not as they were signed"}
		}
		if len(damage) == 0 {
			continue
		}
		s.result.DamagedMembers = append(s.result.DamagedMembers, m.path)
		s.noteDamage(m.member, "is damaged: "+strings.Join(damage, "; "))
		s.repairable = s.repairable && m.recovery().Enough
	}
	s.result.Repairable = s.repairable && len(s.result.DamagedMembers) > 0
}

// checkWhole verifies the set, since much can be wrong that costs no file.
func (s *salvager) checkWhole(ctx context.Context, folder Folder) {
	opts := s.opts.Options
	opts.Level, opts.Identities, opts.FindIdentities = capsule.L3, nil, s.identities
	report, err := Verify(ctx, folder, VerifyOptions{Options: opts})
	s.result.Whole = err == nil
	if report == nil {
		s.result.Damage = append(s.result.Damage, "the set could not be verified: "+err.Error())
		return
	}
	for _, p := range report.Problems {
		if !slices.Contains(s.result.DamagedMembers, p.Volume) {
			s.result.DamagedMembers = append(s.result.DamagedMembers, p.Volume)
			s.result.Damage = append(s.result.Damage, "the set does not verify: "+p.String())
		}
	}
}

func (s *salvager) addSigners(signatures []seal.Signature) {
	for _, signature := range signatures {
		known := func(other capsule.Signer) bool { return other.Key == signature.Key && other.Role == signature.Role }
		if !slices.ContainsFunc(s.result.Signers, known) {
			s.result.Signers = append(s.result.Signers, capsule.Signer{Layer: capsule.Outer, Signature: signature})
		}
	}
}

func (s *salvager) commit(ctx context.Context) (*capsule.Salvaged, error) {
	shortfalls, err := s.tree.Commit(ctx)
	if err != nil {
		return nil, err
	}
	r, count := s.result, s.tree.Count
	r.Verified, r.Unverified, r.Lost, r.Written = count.Verified, count.Unverified, count.Lost, count.Written
	r.Notes = append(r.Notes, s.tree.Notes...)
	for _, it := range s.tree.Items {
		r.Items = append(r.Items, capsule.SalvagedItem(it))
	}
	for _, shortfall := range shortfalls {
		r.Shortfalls = append(r.Shortfalls, capsule.Shortfall(shortfall))
	}
	return r, nil
}
