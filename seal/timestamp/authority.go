package timestamp

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/notaryproject/tspclient-go"
)

// DefaultTimeout bounds the fetching of one token from an Authority that has no Timeout.
const DefaultTimeout = 20 * time.Second

// An Authority issues tokens over HTTP. It sees the SHA-256 of each message,
// and nothing else. Errors name it by its host alone, since the rest of a URL
// can hold credentials.
//
// A redirect with status 307 or 308 is followed, unless it leads from https to
// http. After status 429 or 5xx the request is repeated, within the Timeout.
type Authority struct {
	Timeout   time.Duration     // for each token; default DefaultTimeout
	Transport http.RoundTripper // default http.DefaultTransport

	url *url.URL
}

// NewAuthority returns the authority at an http or https URL. Plain http is
// usual, since a token carries its own signature.
func NewAuthority(address string) (*Authority, error) {
	u, err := url.Parse(address)
	if err != nil || !isHTTP(u) {
		return nil, errors.New("a time-stamp authority is a URL that starts with http:// or https://")
	}
	return &Authority{url: u}, nil
}

// Stamp fetches a token over message. It refuses one that does not answer this
// very request, or in which FindDamage finds any.
func (a *Authority) Stamp(ctx context.Context, message []byte) (token []byte, err error) {
	if a.url == nil {
		return nil, errors.New("the time-stamp authority has no URL")
	}
	timeout := a.Timeout
	if timeout <= 0 {
		timeout = DefaultTimeout
	}
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	token, err = a.fetch(limited, message)
	switch {
	case err == nil:
		return token, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case limited.Err() != nil:
		err = fmt.Errorf("it gave no answer within %s", timeout)
	}
	return nil, fmt.Errorf("time-stamp authority %s: %w", a.url.Host, err)
}

func (a *Authority) fetch(ctx context.Context, message []byte) ([]byte, error) {
	request, err := tspclient.NewRequest(tspclient.RequestOptions{Content: message, HashAlgorithm: crypto.SHA256})
	if err != nil {
		return nil, err
	}
	query, err := request.MarshalBinary()
	if err != nil {
		return nil, err
	}
	reply, err := a.post(ctx, query)
	if err != nil {
		return nil, err
	}
	var response tspclient.Response
	if response.UnmarshalBinary(reply) != nil {
		return nil, errors.New("its answer is not an RFC 3161 response")
	}
	if err := response.Status.Err(); err != nil {
		return nil, fmt.Errorf("it refused: %w", err)
	}
	token := response.TimestampToken.FullBytes
	signed, _, err := parse(token, message)
	if err != nil {
		return nil, err
	}
	if info, err := signed.Info(); err != nil || info.Nonce == nil || info.Nonce.Cmp(request.Nonce) != 0 {
		return nil, errors.New("it answered with another nonce, so the token may be a replay")
	}
	return token, FindDamage(token, message)
}
