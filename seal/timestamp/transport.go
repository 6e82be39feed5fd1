package timestamp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/notaryproject/tspclient-go"
)

const (
	maxRedirects = 5
	maxReplySize = 2 * MaxTokenSize

	// The pause before another try doubles from the first of these to the second.
	firstPause   = 250 * time.Millisecond
	longestPause = 4 * time.Second
)

// An answer is an HTTP response that has been read.
type answer struct {
	status int
	header http.Header
	body   []byte // only with status 200
}

func (r *answer) describe() string {
	return fmt.Sprintf("it answered with HTTP status %d %s", r.status, http.StatusText(r.status))
}

// post sends a query and returns the reply. While the authority is busy or
// failing, it tries again for as long as the deadline of ctx allows.
func (a *Authority) post(ctx context.Context, query []byte) ([]byte, error) {
	deadline, _ := ctx.Deadline()
	pause := firstPause
	for tries := 1; ; tries++ {
		r, err := a.followRedirects(ctx, query)
		switch {
		case err != nil:
			return nil, err
		case r.status == http.StatusOK:
			return r.body, nil
		case r.status != http.StatusTooManyRequests && r.status/100 != 5:
			return nil, errors.New(r.describe())
		}
		asked := retryAfter(r.header)
		left := time.Until(deadline)
		switch {
		case asked >= left && asked > 0:
			return nil, fmt.Errorf("%s, and asks for a wait of %s, which the timeout does not allow", r.describe(), asked.Round(time.Second))
		case pause >= left:
			return nil, fmt.Errorf("%s on try %d, and the timeout allows no other", r.describe(), tries)
		}
		select {
		case <-time.After(max(pause, asked)):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		pause = min(2*pause, longestPause)
	}
}

// retryAfter returns the wait that a response asks for, in seconds or as a date.
func retryAfter(header http.Header) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if date, err := http.ParseTime(value); err == nil {
		return time.Until(date)
	}
	return 0
}

// followRedirects follows 307 and 308, the two that repeat a request as it was.
// An http.Client would pass the URL on as the referrer and quote it in errors,
// and the URL can hold credentials.
func (a *Authority) followRedirects(ctx context.Context, query []byte) (*answer, error) {
	address := a.url
	for redirects := 0; ; redirects++ {
		r, err := a.send(ctx, address, query)
		if err != nil || r.status != http.StatusTemporaryRedirect && r.status != http.StatusPermanentRedirect {
			return r, err
		}
		location := r.header.Get("Location")
		next, err := address.Parse(location)
		switch {
		case err != nil || location == "" || !isHTTP(next):
			return nil, fmt.Errorf("%s, and no address that can be followed", r.describe())
		case address.Scheme == "https" && next.Scheme != "https":
			return nil, fmt.Errorf("%s, which is not followed from https to http", r.describe())
		case redirects == maxRedirects:
			return nil, fmt.Errorf("%s, after %d redirects already", r.describe(), maxRedirects)
		}
		address = next
	}
}

func isHTTP(u *url.URL) bool {
	return (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != ""
}

// send makes one request. The user and password of the authority's URL go to its own host alone.
func (a *Authority) send(ctx context.Context, address *url.URL, query []byte) (*answer, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address.String(), bytes.NewReader(query))
	if err != nil {
		return nil, errors.New("its URL is not usable")
	}
	request.Header.Set("Content-Type", tspclient.MediaTypeTimestampQuery)
	if a.url.User != nil && address.Host == a.url.Host {
		password, _ := a.url.User.Password()
		request.SetBasicAuth(a.url.User.Username(), password)
	}
	transport := a.Transport
	if transport == nil {
		transport = http.DefaultTransport
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("it cannot be reached: %w", err)
	}
	r := &answer{status: response.StatusCode, header: response.Header}
	if response.Body == nil { // a caller's own Transport may leave it out
		return r, nil
	}
	defer response.Body.Close()
	if r.status == http.StatusOK {
		r.body, err = io.ReadAll(io.LimitReader(response.Body, maxReplySize+1))
	}
	if len(r.body) > maxReplySize {
		return nil, fmt.Errorf("its answer is larger than the limit of %d KiB", maxReplySize>>10)
	}
	return r, err
}
