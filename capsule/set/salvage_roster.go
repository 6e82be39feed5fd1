package set

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/capsule/internal/salvage"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// A roster lists the members of a damaged set: as its index does or, if that is lost, as its folder does.
type roster struct {
	*capsule.SetIndex
	signed bool // it comes from the index, and has the id and the claims of each member

	// Without the index, the first volume that is vouched for settles whose set this is, and which.
	originator *seal.PublicKey
	setID      string
}

// maxSetRecord is the limit on an index's list of members.
const maxSetRecord = 64 << 20

// readRoster takes found, which may be nil, for the index. above lists that, unless it is the outermost one.
func (s *salvager) readRoster(ctx context.Context, index *member, found *salvage.Capsule, above *roster) (*roster, error) {
	var record []byte
	var voucher *salvage.Voucher
	var err error
	if found != nil {
		record, voucher, err = found.SignedRecord(layout.SetIndex, maxSetRecord)
	}
	if err != nil {
		return nil, err
	}
	isTrusted := voucher != nil && (voucher.Endorsed || s.opts.Policy == nil || s.opts.Policy.Check(voucher.Signatures).Satisfied)
	if isTrusted && above != nil && !voucher.Endorsed && s.isStranger(voucher.Originator, above) {
		isTrusted = false
	}
	if voucher != nil && above == nil {
		s.result.ID, s.result.Originator, s.result.ClaimsHash = voucher.Claims.ID, voucher.Originator, voucher.ClaimsHash
		s.addSigners(voucher.Signatures)
		if !isTrusted {
			return nil, capsule.ErrUntrusted
		}
	}
	if isTrusted && voucher.Claims.SetIndex {
		x, err := capsule.ParseSetIndex(record)
		if err == nil {
			if !voucher.Endorsed {
				s.addSigners(voucher.Signatures)
			}
			return &roster{SetIndex: x, signed: true}, nil
		}
		s.noteDamage(index, "has a list of members that cannot be used: "+err.Error())
	}

	r, err := rosterFromListing(ctx, index.folder, found != nil)
	if err != nil {
		return nil, err
	}
	if len(r.Members) == 0 && above == nil && found == nil {
		return nil, ErrNoSet
	}
	s.result.Listed = false
	s.noteDamage(index, "gives no signed list of members, so they were found by their names, and a lost one may go unnoticed")
	if found != nil && above == nil {
		if err := s.admit(index, found, r); err != nil {
			return nil, err
		}
	}
	// A shard without its own index must not bring in a key that the index above does not know.
	if above != nil && r.Kind == capsule.SetOfVolumes && len(s.result.Signers) > 0 {
		r.originator = &s.result.Originator
	}
	return r, nil
}

// rosterFromListing takes the volumes or the shards of a folder for its members,
// with those that are missing between them. If there are none but there was an
// index, it takes all capsules and folders.
func rosterFromListing(ctx context.Context, folder Folder, hadIndex bool) (*roster, error) {
	entries, err := folder.List(ctx)
	if err != nil {
		return nil, err
	}
	var volumes, shards int
	var others []capsule.SetMember
	for _, e := range entries {
		var shard capsule.Shard
		number, _ := strconv.Atoi(strings.TrimSuffix(e.Name, ".capsule"))
		_, _ = fmt.Sscanf(e.Name, "shard-%d-of-%d", &shard.Number, &shard.Of) // the result is checked by its name
		switch {
		case !e.IsFolder && e.Name == volumeName(number) && number > 0 && number <= capsule.MaxSetMembers:
			volumes = max(volumes, number)
		case e.IsFolder && e.Name == ShardName(shard) && shard.Check() == nil:
			shards = max(shards, shard.Of)
		case hadIndex && e.Name != IndexName && (e.IsFolder || strings.HasSuffix(e.Name, ".capsule")):
			others = append(others, capsule.SetMember{Name: e.Name, IsSet: e.IsFolder})
		}
	}
	x := &capsule.SetIndex{Kind: capsule.SetOfVolumes}
	for i := range volumes {
		x.Members = append(x.Members, capsule.SetMember{Name: volumeName(i + 1)})
	}
	for i := range shards {
		x.Members = append(x.Members, capsule.SetMember{Name: ShardName(capsule.Shard{Number: i + 1, Of: shards}), IsSet: true})
	}
	if len(x.Members) == 0 {
		x.Kind = capsule.SetOfCapsules
		x.Members = slices.DeleteFunc(others, func(m capsule.SetMember) bool {
			return (&capsule.SetIndex{Kind: x.Kind, Members: []capsule.SetMember{m}}).Check() != nil
		})
	}
	return &roster{SetIndex: x}, nil
}

// admit withdraws what vouches for a member that does not belong to the set.
// If the index does not vouch for it, its own signers join those of the result.
func (s *salvager) admit(m *member, found *salvage.Capsule, r *roster) error {
	claims := found.OuterClaims()
	isListed := r.signed && (claims == m.listed.ClaimsHash || claims == manifest.Hash{}) && (len(found.Vouchers) == 0 || found.Vouchers[0].Claims.ID == m.listed.ID)
	if r.signed && !isListed {
		found.Disown("it is not the capsule that the index lists under this name; salvage it on its own to see whose it is")
	}
	if len(found.Vouchers) == 0 {
		return nil
	}
	v := found.Vouchers[0]
	if found.Untrusted {
		s.untrusted = v.Signatures
		found.Disown("the index does not vouch for it, and its own signers do not meet the policy")
		return nil
	}
	if v.Endorsed {
		return nil
	}
	if !r.signed && r.Kind == capsule.SetOfVolumes {
		reason, err := s.checkFellowVolume(found, r)
		if reason != "" {
			found.Disown(reason)
		}
		if reason != "" || err != nil {
			return err
		}
	}
	if len(s.result.Signers) == 0 {
		s.result.Originator = v.Originator
	} else if r.signed || v.Originator != s.result.Originator {
		s.result.Notes = append(s.result.Notes, fmt.Sprintf("no index vouches for %s, but only its own originator, %s", text.Name(m.path), v.Originator))
	}
	s.addSigners(v.Signatures)
	return nil
}

// isStranger reports whether a key is not that of the members so far, where nothing else says whom to trust.
func (s *salvager) isStranger(key seal.PublicKey, r *roster) bool {
	return s.opts.Policy == nil && r.originator != nil && *r.originator != key
}

// checkFellowVolume says why a volume cannot share a tree with the earlier ones, if so.
func (s *salvager) checkFellowVolume(found *salvage.Capsule, r *roster) (reason string, err error) {
	const maxVolumeRecord = 64 << 10
	record, _, err := found.SignedRecord(layout.Volume, maxVolumeRecord)
	doc, _ := ijson.ParseObject(nil, record) // nil if the record is lost
	setID, originator := doc.Get("set_id").Text(), found.Vouchers[0].Originator
	switch {
	case s.isStranger(originator, r):
		return "another key sealed it than the members before it; name the keys that you trust, or salvage it on its own", err
	case r.setID != "" && setID != "" && r.setID != setID:
		return "it is a volume of another set than the members before it", err
	}
	r.originator = &originator
	if setID != "" {
		r.setID = setID
	}
	return "", err
}
