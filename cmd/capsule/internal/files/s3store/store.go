// Package s3store reads, writes, lists and removes objects in S3 and in stores
// that speak its protocol. It is configured as the AWS CLI is.
//
// An Object reads one version of an object, or fails. An Upload makes an object
// appear whole, or not at all. Neither uses the local disk. Each error is one
// sentence that names the object and, where possible, what to do.
package s3store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go/logging"
)

// defaultRegion is the one that the AWS CLI assumes for S3, and that most other stores expect.
const defaultRegion = "us-east-1"

// A Store is a client of one S3 service. It is safe for concurrent use.
type Store struct {
	client  *s3.Client
	tuning  tuning
	cache   *cache
	secrets []string // to be kept out of messages
	// useMD5 is for a store that does not know S3's newer checksums. The user
	// says so with AWS_REQUEST_CHECKSUM_CALCULATION=when_required.
	useMD5 bool
	// connected is set once any connection has been made.
	connected atomic.Bool
}

// tuning holds the figures that tests make smaller.
type tuning struct {
	attempts     int           // for each request, unless the user sets AWS_MAX_ATTEMPTS
	firstDelay   time.Duration // before the second attempt; it doubles for each further one
	stallTimeout time.Duration // after which a connection that moves no bytes is given up
	gracePeriod  time.Duration // for a request to finish after an interrupt, if its outcome matters
	listPageSize int32
	partSizes    []partTier
}

// A stream cannot be sent again from its start, so a request is tried for
// longer than the SDK would: for about a minute.
var defaultTuning = tuning{
	attempts:     10,
	firstDelay:   200 * time.Millisecond,
	stallTimeout: time.Minute,
	gracePeriod:  10 * time.Second,
	listPageSize: 1000,
	partSizes:    partSizes,
}

// Connect loads the configuration and the credentials. It sends nothing to the store.
func Connect(ctx context.Context) (*Store, error) { return connect(ctx, defaultTuning) }

func connect(ctx context.Context, tuning tuning) (*Store, error) {
	cfg, err := config.LoadDefaultConfig(ctx, config.WithLogger(logging.Nop{}), config.WithDefaultRegion(defaultRegion))
	if err != nil {
		return nil, cmp.Or(ctx.Err(), explainConfiguration(err))
	}
	tuning.attempts = cmp.Or(max(cfg.RetryMaxAttempts, 0), tuning.attempts)
	s := &Store{
		tuning: tuning,
		cache:  newCache(),
		useMD5: cfg.RequestChecksumCalculation == aws.RequestChecksumCalculationWhenRequired,
	}
	s.client = s3.NewFromConfig(cfg, func(o *s3.Options) {
		// Other stores seldom have a host name for each bucket.
		o.UsePathStyle = o.BaseEndpoint != nil
		// A range has no checksum of its own, and the capsule's hashes cover what is read.
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
		o.Retryer, o.RetryMaxAttempts = s.newRetryer(), 0
		o.HTTPClient = s.watchConnections(o.HTTPClient)
	})
	if err := checkEndpoint(s.client.Options().BaseEndpoint); err != nil {
		return nil, err
	}
	credentials, err := cfg.Credentials.Retrieve(ctx)
	if err != nil {
		return nil, cmp.Or(ctx.Err(), explainCredentials(err))
	}
	s.secrets = []string{credentials.SecretAccessKey, credentials.SessionToken}
	return s, nil
}

// checkEndpoint does not repeat a bad endpoint, since that may hold a password.
func checkEndpoint(endpoint *string) error {
	if endpoint == nil {
		return nil
	}
	u, err := url.Parse(*endpoint)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || u.RawQuery != "" {
		return errors.New("the S3 endpoint is not usable; set AWS_ENDPOINT_URL to https://HOST or https://HOST:PORT, with no user or password")
	}
	return nil
}

// CheckAbsent fails with fs.ErrExist if there is an object at loc. It lets a
// command stop before it does any work; only the upload's condition is proof
// against another writer. Credentials that may write but not read pass it.
func (s *Store) CheckAbsent(ctx context.Context, loc Location) error {
	// The answer to a HEAD request would not say why it failed.
	out, err := s.client.GetObject(ctx, &s3.GetObjectInput{Bucket: &loc.Bucket, Key: &loc.Key, Range: byteRange(0, 1)})
	if err == nil {
		_ = out.Body.Close() // its content is of no interest
		return errExists(loc)
	}
	switch answer := answerIn(err); {
	case answer.status == http.StatusRequestedRangeNotSatisfiable, answer.code == "InvalidObjectState":
		return errExists(loc) // it is empty, or archived
	case answer.code == "NoSuchKey", answer.code == "AccessDenied":
		return nil
	}
	return s.explain(ctx, reading, loc, err)
}

// Remove deletes an object. It is no error if there is none.
func (s *Store) Remove(ctx context.Context, loc Location) error {
	_, err := s.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &loc.Bucket, Key: &loc.Key})
	err = s.explain(ctx, removing, loc, err)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// An Entry is an object directly within a folder, or a folder within it.
type Entry struct {
	Name     string // without the folder's prefix, and without a final "/"
	Size     int64
	IsFolder bool
}

// List yields what lies directly within a folder, in no particular order. A
// folder that does not exist is empty. An error ends the sequence.
func (s *Store) List(ctx context.Context, folder Location) iter.Seq2[Entry, error] {
	folder = folder.AsFolder()
	return func(yield func(Entry, error) bool) {
		request := &s3.ListObjectsV2Input{
			Bucket: &folder.Bucket, Prefix: &folder.Key, Delimiter: aws.String("/"), MaxKeys: &s.tuning.listPageSize,
			EncodingType: types.EncodingTypeUrl, // XML cannot carry every character that a key can
		}
		for {
			entries, next, err := s.listPage(ctx, request)
			if err != nil {
				yield(Entry{}, s.explain(ctx, listing, folder, err))
				return
			}
			for _, entry := range entries {
				if !yield(entry, nil) {
					return
				}
			}
			if next == "" {
				return
			}
			request.ContinuationToken = &next
		}
	}
}

// listPage returns one page of a listing, and the token for the next page if there is one.
func (s *Store) listPage(ctx context.Context, request *s3.ListObjectsV2Input) (entries []Entry, next string, err error) {
	page, err := s.client.ListObjectsV2(ctx, request)
	if err != nil {
		return nil, "", err
	}
	// A listing that merely looks complete would make bind leave capsules out.
	if page.IsTruncated == nil {
		return nil, "", errors.New("the store's answer is not a listing")
	}
	if *page.IsTruncated {
		next = aws.ToString(page.NextContinuationToken)
		if next == "" || next == aws.ToString(request.ContinuationToken) {
			return nil, "", errors.New("the store gave only part of the listing, and no way to get the rest")
		}
	}

	var found []Entry
	for _, object := range page.Contents {
		found = append(found, Entry{Name: aws.ToString(object.Key), Size: aws.ToInt64(object.Size)})
	}
	for _, prefix := range page.CommonPrefixes {
		found = append(found, Entry{Name: aws.ToString(prefix.Prefix), IsFolder: true})
	}
	for _, entry := range found {
		key := entry.Name
		if page.EncodingType == types.EncodingTypeUrl {
			key, err = url.QueryUnescape(key)
		}
		name, within := strings.CutPrefix(key, *request.Prefix)
		if err != nil || !within {
			return nil, "", fmt.Errorf("the store listed %q, which is not in that folder", entry.Name)
		}
		// Consoles mark a folder with an empty object that has the folder's own name.
		entry.Name = strings.TrimSuffix(name, "/")
		if entry.Name != "" {
			entries = append(entries, entry)
		}
	}
	return entries, next, nil
}
