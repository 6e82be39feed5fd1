package capsule

import (
	"errors"
	"fmt"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// A Level is how deep a verification goes.
type Level string

// The levels. On a plain capsule they check the same.
const (
	L2 Level = "L2" // everything that needs no key
	L3 Level = "L3" // then decryption, the inner capsule in full, and inner against outer
)

// A Verdict is the outcome of a verification. It never depends on trust.
type Verdict string

// The verdicts.
const (
	Valid   Verdict = "valid"
	Invalid Verdict = "invalid" // changed, malformed, or no capsule at all
	// Unsupported means that no fault was found, but the checks could not be
	// finished: the format is unknown, or the key is no recipient.
	Unsupported Verdict = "unsupported"
)

// A Reason says why a Verdict is Unsupported.
type Reason string

// The reasons.
const (
	NewerVersion   Reason = "unsupported_version_newer"
	OlderVersion   Reason = "unsupported_version_older"
	UnknownProfile Reason = "unsupported_profile"
	// MissingCapability is an inventory of a newer version, or a key that is no recipient.
	MissingCapability Reason = "unsupported_capability"
)

// A Layer is one of the two archives of an encrypted capsule. A plain capsule has only the Outer.
type Layer string

// The layers.
const (
	Outer Layer = "outer"
	Inner Layer = "inner"
)

// An Area is the part of a capsule in which a Problem lies.
type Area string

// The areas.
const (
	AreaContainer    Area = "container"
	AreaManifest     Area = "manifest"
	AreaContentIndex Area = "content_index"
	AreaChain        Area = "chain"
	AreaEnvelope     Area = "envelope"
	AreaBlob         Area = "encrypted_blob"
	AreaDecryption   Area = "decryption"
)

// A Qualifier limits what a Valid verdict means.
type Qualifier string

// The qualifiers, in the order in which a report lists them.
const (
	SignerSetUnbound  Qualifier = "signer_set_unbound"            // signatures could have been added or removed
	ActorSetUnbound   Qualifier = "actor_set_unbound"             // no participants are declared
	EmptyChain        Qualifier = "empty_chain_not_walked"        // there are no events
	OuterOnly         Qualifier = "encrypted_outer_only"          // the content was not read
	LineageUnverified Qualifier = "lineage_declared_unverified"   // predecessors are claimed
	LineageMismatch   Qualifier = "lineage_mismatch"              // see Lineage.Qualifiers
	LineageInvalid    Qualifier = "lineage_predecessor_invalid"   // see Lineage.Qualifiers
	Incomplete        Qualifier = "x-evidence-incomplete"         // the sealer recorded omissions
	ChangedInCustody  Qualifier = "x-evidence-changed-in-custody" // see Lineage.Qualifiers
	PartOfSet         Qualifier = "x-evidence-part-of-set"        // the rest of its set was not checked
	Awaiting          Qualifier = "x-evidence-awaiting"           // committed signatures are missing, under AllowAwaited
	Nonstandard       Qualifier = "x-evidence-nonstandard"        // it uses names that the format forbids, under Lenient
)

// A Problem is one finding against a capsule. Path holds text from the capsule
// as it is, so it must be escaped for a terminal or a page, as must Message.
type Problem struct {
	Layer   Layer
	Area    Area
	Code    string // stable; docs/verification.md lists them
	Path    string // the entry concerned, if any
	Event   int64  // the position of the event concerned, if any
	Message string
	Volume  string // in a set, the path of the member concerned
}

func (p Problem) String() string {
	where := string(p.Area)
	if p.Layer == Inner {
		where = "inner " + where
	}
	if p.Volume != "" {
		where = text.Name(p.Volume) + ": " + where
	}
	if p.Event > 0 {
		where += fmt.Sprintf(": event %d", p.Event)
	} else if p.Path != "" {
		where += ": " + text.Name(p.Path)
	}
	return where + ": " + text.Safe(p.Message)
}

// A Signer is one signature on one layer.
type Signer struct {
	Layer Layer
	seal.Signature
}

// maxProblems is how many a Report lists.
const maxProblems = 10_000

// A Report says what a verification found. Unless the Verdict is Valid, the
// other fields are only what the capsule claims, as far as it could be read.
type Report struct {
	Verdict Verdict
	Reason  Reason // empty unless the Verdict is Unsupported
	Level   Level

	Problems     []Problem // the first 10,000, in an order that is the same every time
	MoreProblems int64
	Qualifiers   []Qualifier // empty unless Valid
	Notes        []string    // about bytes that are accepted but not signed, or not extracted

	// Nonstandard lists the first 10,000 places where a capsule of format 0.6 has
	// an actor of an unknown class, an undeclared actor or an unknown kind of
	// event. Other implementations write those, and they are no sign of tampering.
	// They are among the Problems too, unless Options.Lenient was set.
	Nonstandard []Problem
	// OnlyNonstandard means that the capsule is Invalid for those alone: it is
	// intact and signed, and Options.Lenient would make it Valid.
	OnlyNonstandard bool

	Version      manifest.Version // empty if no manifest could be read
	ID           manifest.ID
	Originator   seal.PublicKey // the key from which the ID follows
	Label        string         // the originator's own word, like SignedAt
	SignedAt     string
	Signers      []Signer
	Awaited      []manifest.Signer // those that the outer layer commits to, but who have not signed
	Participants []manifest.Participant
	Predecessors []manifest.Predecessor

	// ClaimsHash identifies this seal, whatever signatures are added later: see seal.Envelope.
	ClaimsHash manifest.Hash
	Volume     *Volume     // nil unless the capsule is a volume of a set
	Index      *SetIndex   // nil unless it is the index of a set
	Set        *SetSummary // nil unless this is package set's report on a whole set

	Encrypted      bool
	Recipients     []crypt.Recipient // those of kind X25519; a capsule does not name the others
	RecipientKinds []crypt.Kind      // one for every recipient, starting with those of Recipients
	Decrypted      bool
	BoundManifest  bool // the associated data had six members, not five

	// The rest is set only if the content was read.
	ContentRead bool
	Events      int64
	Payload     evidence.Tally
	Host        string
	Sources     []evidence.SourcePath
	Faulty      []*evidence.Item // what makes the capsule Incomplete

	moreNonstandard int64
	invalid         bool
	cause           error
	identity        manifest.Predecessor // of the innermost layer that was opened
	files           manifest.Index       // every entry of the content layer, sorted
	envelope        manifest.Hash        // of the outer layer, as it is stored
}

// Signatures returns the signatures on which trust is judged: those of the
// outer layer, and none unless the capsule is Valid.
func (r *Report) Signatures() (signatures []seal.Signature) {
	for _, s := range r.Signers {
		if r.Verdict == Valid && s.Layer == Outer {
			signatures = append(signatures, s.Signature)
		}
	}
	return signatures
}

// add records a finding. unsupported is the reason if it shows no fault.
func (r *Report) add(p Problem, unsupported string) {
	r.invalid = r.invalid || unsupported == ""
	if r.Reason == "" {
		r.Reason = Reason(unsupported)
	}
	if len(r.Problems) < maxProblems {
		r.Problems = append(r.Problems, p)
	} else {
		r.MoreProblems++
	}
}

// addIfProblem records err and returns nil if it is a finding about the capsule. Any
// other error, such as a failure to read, is returned.
func (r *Report) addIfProblem(layer Layer, area Area, path string, err error) error {
	fault, ok := errors.AsType[*problem.Error](err)
	if !ok {
		return err
	}
	if fault.Path != "" {
		path = fault.Path
	}
	r.add(Problem{Layer: layer, Area: area, Code: fault.Code, Path: path, Message: fault.Message}, fault.Unsupported)
	return nil
}

func (r *Report) noProblems() bool { return len(r.Problems) == 0 }

// A VerifyError is the error for a capsule that is not Valid. It matches
// crypt.ErrNoMatch if no identity given is a recipient.
type VerifyError struct{ Report *Report }

func (e *VerifyError) Error() string {
	r := e.Report
	message := fmt.Sprintf("capsule is %s: %s", r.Verdict, r.Problems[0])
	if more := int64(len(r.Problems)-1) + r.MoreProblems; more > 0 {
		message += " (and " + text.Count(more, "more problem") + ")"
	}
	return message
}

// Unwrap returns crypt.ErrNoMatch or nil.
func (e *VerifyError) Unwrap() error { return e.Report.cause }
