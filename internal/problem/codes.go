package problem

// The codes below are a promise to users, and docs/verification.md explains each.

// Any area.
const (
	LimitExceeded = "limit_exceeded"
)

// JSON in the manifest, the envelope, an event or the decryption metadata.
const (
	InvalidJSON       = "invalid_json"
	DuplicateMember   = "duplicate_member"
	UnpairedSurrogate = "unpaired_surrogate"
	IntegerOutOfRange = "integer_out_of_range"
	NumberOutOfRange  = "number_out_of_range"
)

// The ZIP container.
const (
	NotAZIP                = "not_a_zip"
	MalformedZIP           = "malformed_zip"
	UnaccountedBytes       = "unaccounted_bytes"
	TrailingBytes          = "trailing_bytes"
	OverlappingEntries     = "overlapping_entries"
	LocalHeaderMismatch    = "local_header_mismatch"
	UnicodePathMismatch    = "unicode_path_mismatch"
	DuplicateEntry         = "duplicate_entry"
	UnsafePath             = "unsafe_path"
	SymlinkEntry           = "symlink_entry"
	DirectoryEntry         = "directory_entry"
	UnsupportedCompression = "unsupported_compression"
	ZIPEncryption          = "zip_encryption"
	CRCMismatch            = "crc_mismatch"
)

// The manifest and the envelope.
const (
	MissingRequiredFile   = "missing_required_file"
	InvalidVersion        = "invalid_version"
	VersionMismatch       = "version_mismatch"
	UnsupportedVersion    = "unsupported_version"
	InvalidProfile        = "invalid_profile"
	ProfileMismatch       = "profile_mismatch"
	UnsupportedProfile    = "unsupported_profile"
	IDMismatch            = "id_mismatch"
	MalformedManifest     = "malformed_manifest"
	MalformedParticipants = "malformed_participants"
	MalformedCommitment   = "malformed_commitment"
	MalformedPredecessors = "malformed_predecessors"
	HashMismatch          = "hash_mismatch"
	EncryptionMismatch    = "encryption_mismatch"
	MissingMetadata       = "missing_metadata"
	MalformedEnvelope     = "malformed_envelope"
	UnknownCipher         = "unknown_cipher"
	FirstEventMismatch    = "first_event_mismatch"
	BadSignature          = "bad_signature"
	NoSigners             = "no_signers"
	DuplicateSigner       = "duplicate_signer"
	OriginatorNotSigned   = "originator_not_signed"
	MissingSigner         = "missing_signer"
	UnexpectedSigner      = "unexpected_signer"
)

// The content index and the inventory.
const (
	MissingEntry         = "missing_entry"
	UnlistedEntry        = "unlisted_entry"
	MalformedIndex       = "malformed_index"
	IndexHashMismatch    = "index_hash_mismatch"
	InventoryInvalid     = "inventory_invalid"
	InventoryMismatch    = "inventory_mismatch"
	UnsupportedInventory = "unsupported_inventory"
)

// The chain of events.
const (
	EventHashMismatch     = "event_hash_mismatch"
	BrokenLink            = "broken_link"
	BadSequence           = "bad_sequence"
	MalformedEvent        = "malformed_event"
	LastEventMismatch     = "last_event_mismatch"
	UnknownKind           = "unknown_kind"
	UndeclaredActor       = "undeclared_actor"
	BadMarkerPath         = "bad_marker_path"
	InventoryNotCommitted = "inventory_not_committed"
)

// Sets.
const (
	MalformedSetRecord = "malformed_set_record"
	UnsupportedSet     = "unsupported_set"
	SetIndexAlone      = "set_index_alone"
	NotASetIndex       = "not_a_set_index"
	MissingMember      = "missing_member"
	WrongMember        = "wrong_member"
	RepeatedMember     = "repeated_member"
	MissingPiece       = "missing_piece"
	ConflictingItem    = "conflicting_item"
)

// Decryption.
const (
	NotARecipient        = "not_a_recipient"
	MalformedMetadata    = "malformed_metadata"
	MetadataCopyMismatch = "metadata_copy_mismatch"
	UnwrapFailed         = "unwrap_failed"
	AuthenticationFailed = "authentication_failed"
	LayerMismatch        = "layer_mismatch"
	NestedEncryption     = "nested_encryption"
)
