package keys

import (
	"errors"
	"fmt"
	"time"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
	"example.com/capsule/seal/timestamp"
)

// AuthorityFlags name a time-stamp authority.
type AuthorityFlags struct {
	URL, Timeout string
}

// Flags returns --tsa and --tsa-timeout.
func (f *AuthorityFlags) Flags() []cli.Flag {
	return []cli.Flag{
		{Name: "tsa", Value: "URL", String: &f.URL, Usage: "get a time stamp from this RFC 3161 authority"},
		{
			Name: "tsa-timeout", Value: "DURATION", String: &f.Timeout,
			Usage: "how long to wait for each time stamp (default: " + timestamp.DefaultTimeout.String() + ")",
		},
	}
}

// Authority returns the one that --tsa names, or nil: there is no default.
func (f *AuthorityFlags) Authority() (seal.Stamper, error) {
	if f.URL == "" {
		if f.Timeout != "" {
			return nil, errors.New("--tsa-timeout needs --tsa")
		}
		return nil, nil
	}
	authority, err := timestamp.NewAuthority(text.Trim(f.URL))
	if err != nil {
		return nil, fmt.Errorf("--tsa: %w", err)
	}
	authority.Timeout, err = cli.ParseDuration("tsa-timeout", f.Timeout, timestamp.DefaultTimeout, time.Millisecond)
	if err != nil {
		return nil, err
	}
	return authority, nil
}
