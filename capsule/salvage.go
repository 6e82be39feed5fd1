package capsule

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/restore"
	"example.com/capsule/capsule/internal/salvage"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
	"example.com/capsule/seal/policy"
)

// SalvageOptions adjust Salvage.
type SalvageOptions struct {
	Options
	// Unverified also writes the files that nothing vouches for.
	Unverified bool
	// Policy, unless nil, must be met by the signatures that vouch for files.
	Policy *policy.Policy
	// SameOwner restores the numeric owners and groups of verified items.
	SameOwner bool
	// Rename is as in ExtractOptions. SalvagedItem.Written has the new names.
	Rename bool
	// Recovery holds the capsule's PAR2 files, if it has any. They only serve to
	// tell where the damage is, and whether a repair would succeed.
	Recovery []*io.SectionReader
}

// A SalvageState says what vouches for an item. It is one of the three below.
type SalvageState = salvage.State

// The states of a salvaged item.
const (
	// StateVerified means that a valid signature by the originator covers the item.
	StateVerified SalvageState = "verified"
	// StateUnverified means that content was found, but nothing vouches for it.
	StateUnverified SalvageState = "unverified"
	// StateLost means that the item is known, but nothing of it could be got.
	StateLost SalvageState = "lost"
)

// A SalvagedItem says what became of one item. Its texts come from the capsule,
// so they must be escaped for a terminal or a page.
type SalvagedItem struct {
	Name   string // such as "payload/log/syslog"
	Type   evidence.Type
	State  SalvageState
	Reason string
	// Written is the item's path within the destination, with slashes, or empty if it was not written.
	Written string
	// Damage holds the parts of an unverified file that are known to be damaged
	// or missing. Other parts may be damaged too.
	Damage []evidence.Range
	// Volume is, in a set, the path of the member that holds the item.
	Volume string
}

// Salvaged describes a salvage.
type Salvaged struct {
	// Whole says that the capsule verifies at L3. An item can be lost even then, if this system refuses its name.
	Whole bool
	// Verified, Unverified and Lost count the files of the payload, and Written those of them that were written.
	Verified, Unverified, Lost, Written int
	// Listed says that signed records name every file. Otherwise more may be lost than is known.
	Listed bool
	// Items has all that is known, sorted by name: also folders, links and the capsule's documents.
	Items []SalvagedItem

	// Signers are the valid signatures that vouch for the verified items. If there
	// are none, the next three fields are zero.
	Signers    []Signer
	ID         manifest.ID
	Originator seal.PublicKey
	// ClaimsHash is seal.Envelope.ClaimsHash of the outermost envelope that vouches.
	ClaimsHash manifest.Hash

	// Damage says in plain words what is wrong apart from the items, and Notes what else the user should know.
	Damage, Notes []string
	// In a set, these name the members of which nothing is left, and the others that are not whole.
	LostMembers, DamagedMembers []string
	// Repairable says that the recovery data has enough slices to rebuild the file.
	Repairable bool
	Shortfalls []Shortfall
}

// Signatures returns the signatures on which trust is judged: those of the
// outermost envelope that vouches.
func (s *Salvaged) Signatures() (signatures []seal.Signature) {
	for _, signer := range s.Signers {
		if signer.Layer == s.Signers[0].Layer {
			signatures = append(signatures, signer.Signature)
		}
	}
	return signatures
}

// Salvage gets what it can out of a damaged capsule, into dir, which must be new or empty:
//
//	verified/       the items that a valid signature by the originator covers
//	unverified/     with opts.Unverified, the files that nothing vouches for
//	salvage.jsonl   a line for each item that is known
//
// Damage is no error, and a failure to read part of r counts as damage: the
// result says what was saved, which may be nothing. Unlike Extract, Salvage
// decrypts without the cipher's tag, so whoever could write to the capsule could
// have chosen the bytes under unverified/. It has Extract's guards on paths.
//
// After an error, dir is as it was. The error matches crypt.ErrNoMatch if the
// capsule is encrypted to other keys. With ErrUntrusted, the result holds the Signers.
func Salvage(ctx context.Context, r io.ReaderAt, size int64, dir string, opts SalvageOptions) (result *Salvaged, err error) {
	if size < 0 {
		return nil, fmt.Errorf("capsule: negative size %d", size)
	}
	if err := restore.CheckDestination(dir); err != nil {
		return nil, err
	}
	meter := &pipeline.Meter{Report: opts.Progress}
	identities := salvage.FindOnce(opts.Identities, opts.FindIdentities, ErrNoIdentity)
	found, err := salvage.Examine(ctx, r, size, salvage.Options{Identities: identities, Policy: opts.Policy, Meter: meter})
	if err != nil {
		return nil, err
	}
	result = newSalvaged(found)
	if found.Untrusted {
		return result, ErrUntrusted
	}

	tree, err := salvage.NewTree(ctx, dir, salvage.TreeOptions{
		Unverified: opts.Unverified, Restore: restore.Options{SameOwner: opts.SameOwner, Rename: opts.Rename}, Workers: opts.Workers, Meter: meter,
	})
	if err != nil {
		return nil, err
	}
	defer func() {
		if discardErr := tree.Discard(); discardErr != nil && err != nil {
			result, err = nil, fmt.Errorf("%s; %w", err.Error(), discardErr)
		}
	}()
	recovery := sync.OnceValue(func() salvage.Recovery {
		return salvage.Compare(ctx, io.NewSectionReader(r, 0, size), opts.Recovery, meter)
	})
	if err := tree.Add(ctx, found, salvage.Place{}, func() []evidence.Range { return recovery().Damaged }); err != nil {
		return nil, err
	}
	result.Damage = found.Damage()
	if len(result.Damage) == 0 && len(tree.Harmed) == 0 {
		// Much can be wrong that costs no file, and only a verification finds all of it.
		opts.Level, opts.Identities, opts.FindIdentities = L3, nil, identities
		result.checkWhole(ctx, r, size, opts.Options)
	}
	if !result.Whole {
		result.Repairable, result.Notes = recovery().Enough, recovery().Notes
	}
	shortfalls, err := tree.Commit(ctx)
	if err != nil {
		return nil, err
	}
	result.addItems(tree, shortfalls)
	return result, nil
}

func newSalvaged(found *salvage.Capsule) *Salvaged {
	s := &Salvaged{Listed: found.Listed, Damage: found.Damage()}
	for i, v := range found.Vouchers {
		if i == 0 {
			s.ID, s.Originator, s.ClaimsHash = v.Claims.ID, v.Originator, v.ClaimsHash
		}
		layer := Outer
		if v.Inner {
			layer = Inner
		}
		for _, signature := range v.Signatures {
			s.Signers = append(s.Signers, Signer{layer, signature})
		}
	}
	return s
}

func (s *Salvaged) checkWhole(ctx context.Context, r io.ReaderAt, size int64, opts Options) {
	_, err := Verify(ctx, r, size, opts)
	s.Whole = err == nil
	if _, refused := errors.AsType[*VerifyError](err); refused {
		s.Damage = append(s.Damage, "the "+err.Error())
	} else if err != nil {
		s.Damage = append(s.Damage, "the capsule could not be verified: "+err.Error())
	}
}

func (s *Salvaged) addItems(tree *salvage.Tree, shortfalls []restore.Shortfall) {
	s.Verified, s.Unverified, s.Lost, s.Written = tree.Count.Verified, tree.Count.Unverified, tree.Count.Lost, tree.Count.Written
	s.Notes = append(s.Notes, tree.Notes...)
	for _, it := range tree.Items {
		s.Items = append(s.Items, SalvagedItem(it))
	}
	for _, shortfall := range shortfalls {
		s.Shortfalls = append(s.Shortfalls, Shortfall(shortfall))
	}
}
