// Package sealevents describes the events that a seal adds to a chain, for the code that writes
// them and for the code that shows them.
package sealevents

// The actions of the first and the last event that a seal adds.
const (
	OpeningAction = "collection_started"
	ClosingAction = "collection_sealed"
)

// Count is how many events a seal adds.
const Count = 2
