package s3store

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/service/s3"
)

const (
	maxDelay = 20 * time.Second
	// fewAttempts is for a failure that suggests a wrong configuration.
	fewAttempts = 3
)

func (s *Store) newRetryer() aws.Retryer {
	return retry.NewStandard(func(o *retry.StandardOptions) {
		o.MaxAttempts = s.tuning.attempts
		o.RateLimiter = ratelimit.None // the SDK's quota of retries would end a long upload to a busy store
		o.Backoff = retry.BackoffDelayerFunc(func(attempt int, err error) (time.Duration, error) {
			if attempt >= fewAttempts && s.suggestsMisconfiguration(err) {
				return 0, err
			}
			return s.delay(attempt), nil
		})
		o.Retryables = append(o.Retryables, retry.IsErrorRetryableFunc(func(err error) aws.Ternary {
			// The SDK gives up on an answer that breaks off in its body.
			if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, os.ErrDeadlineExceeded) {
				return aws.TrueTernary
			}
			return aws.UnknownTernary
		}))
	})
}

func (s *Store) suggestsMisconfiguration(err error) bool {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	return !s.connected.Load() || untrusted || errors.Is(err, http.ErrSchemeMismatch) || answerIn(err).rejectsCredentials()
}

// delay returns how long to wait after that many failed attempts. It is partly
// random, so that hosts that were throttled together do not return together.
func (s *Store) delay(failures int) time.Duration {
	longest := min(s.tuning.firstDelay<<min(max(failures-1, 0), 20), maxDelay)
	return longest/2 + rand.N(longest/2+1)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// withGrace returns a context that ends a little later than ctx, so that a
// request that changes the store can learn its outcome after an interrupt.
func (s *Store) withGrace(ctx context.Context) (context.Context, func()) {
	later, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() {
		_ = sleep(later, s.tuning.gracePeriod) // it is cut short only by cancel
		cancel()
	})
	return later, func() {
		stop()
		cancel()
	}
}

// watchConnections makes a client give up on connections that stall. It keeps
// the rest of the client's configuration, such as a proxy or AWS_CA_BUNDLE.
func (s *Store) watchConnections(client s3.HTTPClient) s3.HTTPClient {
	buildable, ok := client.(*awshttp.BuildableClient)
	if !ok {
		buildable = awshttp.NewBuildableClient()
	}
	// The SDK's own timeout is turned off, since it does not count sending as progress.
	return buildable.WithReadTimeout(0).WithTransportOptions(func(transport *http.Transport) {
		dial := transport.DialContext
		transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := dial(ctx, network, address)
			if err != nil {
				return nil, err
			}
			s.connected.Store(true)
			return &watchedConn{Conn: conn, timeout: s.tuning.stallTimeout}, nil
		}
	})
}

// A watchedConn fails once no bytes have moved, in either direction, for its timeout.
type watchedConn struct {
	net.Conn
	timeout time.Duration
}

func (c *watchedConn) Read(p []byte) (int, error) {
	if err := c.SetDeadline(time.Now().Add(c.timeout)); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}

func (c *watchedConn) Write(p []byte) (int, error) {
	if err := c.SetDeadline(time.Now().Add(c.timeout)); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}
