package s3store

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"slices"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

const (
	// uploadMemory bounds the parts that an Upload holds. It always may hold two,
	// so that one can be filled while another is sent.
	uploadMemory = 64 << 20

	// writerMetadata names a random value that each upload stores with its
	// object. When the answer to a commit is lost, it tells whose object is there.
	writerMetadata = "capsule-upload"
)

// A Condition says what an upload may replace. The store checks it at the moment of the commit.
type Condition struct {
	ifMatch, ifNoneMatch *string
}

// IfAbsent makes a commit fail with fs.ErrExist if there is an object already.
func IfAbsent() Condition { return Condition{ifNoneMatch: aws.String("*")} }

// IfUnchanged makes a commit fail with ErrChanged unless it replaces the version that o reads.
func IfUnchanged(o *Object) Condition { return Condition{ifMatch: &o.etag} }

// Always lets a commit replace any object.
func Always() Condition { return Condition{} }

// An Upload writes an object of unknown length. Nothing appears before Commit.
// It sends several parts at once, but is not itself safe for concurrent use.
type Upload struct {
	store     *Store
	loc       Location
	condition Condition
	metadata  map[string]string
	ctx       context.Context
	cancel    context.CancelFunc

	id       *string // of the multipart upload, from its start until it is completed or aborted
	filling  *part
	sending  int           // how many parts are on their way
	results  chan sentPart // one for each of those
	accepted []types.CompletedPart
	commits  int   // how many times the request that commits has been sent
	err      error // the first failure; also set once the upload is over
}

type sentPart struct {
	receipt types.CompletedPart
	err     error
}

// Create prepares an upload, which the caller must end with Commit or Abort.
// An object that fits in one part is written in a single request.
func (s *Store) Create(ctx context.Context, loc Location, condition Condition) *Upload {
	u := &Upload{
		store: s, loc: loc, condition: condition,
		metadata: map[string]string{writerMetadata: rand.Text()},
		filling:  &part{number: 1, capacity: partSize(s.tuning.partSizes, 1)},
		results:  make(chan sentPart),
	}
	u.ctx, u.cancel = context.WithCancel(ctx)
	return u
}

// Write implements io.Writer. It waits while the store is behind.
func (u *Upload) Write(b []byte) (n int, err error) {
	for u.err == nil && n < len(b) {
		if u.filling.size == u.filling.capacity {
			u.nextPart()
			continue
		}
		n += u.filling.write(b[n:])
	}
	return n, u.err
}

// nextPart sends the part that is full, and waits until there is memory for another.
func (u *Upload) nextPart() {
	number := u.filling.number + 1
	capacity := partSize(u.store.tuning.partSizes, number)
	if capacity == 0 {
		u.fail(errorAt(u.loc, nil, " would be larger than an object in S3 can be; seal with --volume-size"))
		return
	}
	if u.id == nil {
		u.fail(u.begin())
	}
	if u.err != nil {
		return
	}
	u.send(u.filling)
	u.filling = &part{number: number, capacity: capacity}
	u.waitUntilSending(int(max(1, uploadMemory/capacity-1)))
}

// fail records err, if it is one and the first, and stops the parts that are on their way.
func (u *Upload) fail(err error) {
	if err != nil && u.err == nil {
		u.err = u.store.explain(u.ctx, writing, u.loc, err)
		u.cancel()
	}
}

func (u *Upload) begin() error {
	if u.ctx.Err() != nil {
		return u.ctx.Err()
	}
	ctx, stop := u.store.withGrace(u.ctx) // without its id, the upload could not be aborted
	defer stop()
	request := &s3.CreateMultipartUploadInput{Bucket: &u.loc.Bucket, Key: &u.loc.Key, Metadata: u.metadata}
	if !u.store.useMD5 {
		request.ChecksumAlgorithm = types.ChecksumAlgorithmCrc32
	}
	out, err := u.store.client.CreateMultipartUpload(ctx, request)
	if err != nil {
		return err
	}
	if aws.ToString(out.UploadId) == "" {
		return errors.New("the store did not start an upload; check AWS_ENDPOINT_URL")
	}
	u.id = out.UploadId
	return nil
}

// send uploads a part in the background, and then releases it.
func (u *Upload) send(p *part) {
	u.sending++
	go func() {
		sum := p.checksum(u.store.useMD5)
		receipt := types.CompletedPart{PartNumber: aws.Int32(int32(p.number)), ChecksumCRC32: sum.crc32}
		out, err := u.store.client.UploadPart(u.ctx, &s3.UploadPartInput{
			Bucket: &u.loc.Bucket, Key: &u.loc.Key, UploadId: u.id, PartNumber: receipt.PartNumber,
			Body: p.body(), ContentLength: &p.size,
			ChecksumAlgorithm: sum.algorithm, ChecksumCRC32: sum.crc32, ContentMD5: sum.md5,
		}, sendContent)
		p.release()
		if err == nil {
			receipt.ETag = out.ETag
		}
		u.results <- sentPart{receipt, err}
	}()
}

// sendContent is for requests that carry a part. The signature covers the
// part's checksum, so the content is not hashed for it once more. A part that
// the store finds damaged is sent again.
func sendContent(o *s3.Options) {
	o.APIOptions = append(o.APIOptions, v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware)
	o.Retryer = retry.AddWithErrorCodes(o.Retryer, "BadDigest", "XAmzContentChecksumMismatch", "IncompleteBody")
}

// waitUntilSending collects results until at most that many parts are on their way.
func (u *Upload) waitUntilSending(most int) {
	for ; u.sending > most; u.sending-- {
		result := <-u.results
		u.fail(result.err)
		u.accepted = append(u.accepted, result.receipt)
	}
}

// Commit makes the object appear, if the condition holds. After a failure the
// caller must still call Abort.
func (u *Upload) Commit() error {
	if u.id != nil && u.err == nil {
		u.send(u.filling)
		u.filling = &part{}
		u.waitUntilSending(0)
	}
	u.fail(u.ctx.Err())
	if u.err != nil {
		return u.err
	}

	ctx, stop := u.store.withGrace(u.ctx)
	defer stop()
	commit := u.complete
	if u.id == nil {
		commit = u.putWhole
	}
	etag, err := commit(ctx)
	if err == nil && aws.ToString(etag) == "" {
		err = errors.New("the store did not confirm the object")
	}
	if err != nil {
		u.err = u.settle(ctx, err)
	}
	if u.err != nil {
		return u.err
	}
	u.id = nil
	return u.Abort() // which now only releases memory
}

func (u *Upload) putWhole(ctx context.Context) (etag *string, err error) {
	sum := u.filling.checksum(u.store.useMD5)
	out, err := u.store.client.PutObject(ctx, &s3.PutObjectInput{
		Bucket: &u.loc.Bucket, Key: &u.loc.Key, Metadata: u.metadata,
		IfMatch: u.condition.ifMatch, IfNoneMatch: u.condition.ifNoneMatch,
		Body: u.filling.body(), ContentLength: &u.filling.size,
		ChecksumAlgorithm: sum.algorithm, ChecksumCRC32: sum.crc32, ContentMD5: sum.md5,
	}, sendContent, u.countCommits, func(o *s3.Options) {
		// After a conflict S3 lets a single request be repeated, but not the end of a multipart upload.
		o.Retryer = retry.AddWithErrorCodes(o.Retryer, "ConditionalRequestConflict")
		// Let the store refuse before any content is sent. If it closes a connection with content
		// unread, its answer can be lost, and then nobody knows whether the object was written.
		o.ContinueHeaderThresholdBytes = 1
	})
	if err != nil {
		return nil, err
	}
	return out.ETag, nil
}

// complete relies on the SDK to notice an error that arrives within an answer of status 200.
func (u *Upload) complete(ctx context.Context) (etag *string, err error) {
	slices.SortFunc(u.accepted, func(a, b types.CompletedPart) int { return cmp.Compare(*a.PartNumber, *b.PartNumber) })
	out, err := u.store.client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket: &u.loc.Bucket, Key: &u.loc.Key, UploadId: u.id,
		IfMatch: u.condition.ifMatch, IfNoneMatch: u.condition.ifNoneMatch,
		MultipartUpload: &types.CompletedMultipartUpload{Parts: u.accepted},
	}, u.countCommits)
	if err != nil {
		return nil, err
	}
	return out.ETag, nil
}

func (u *Upload) countCommits(o *s3.Options) {
	client := o.HTTPClient
	o.HTTPClient = smithyhttp.ClientDoFunc(func(request *http.Request) (*http.Response, error) {
		u.commits++
		return client.Do(request)
	})
}

// settle finds out what became of a commit that seems to have failed. If only
// the answer was lost, the object is there, and a second attempt will have been
// refused because of it. Then settle returns nil.
func (u *Upload) settle(ctx context.Context, commitErr error) error {
	there, headErr := u.store.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: &u.loc.Bucket, Key: &u.loc.Key})
	if headErr == nil && there.Metadata[writerMetadata] == u.metadata[writerMetadata] {
		return nil
	}
	var err error
	refusal := answerIn(commitErr)
	conditionFailed := refusal.status == http.StatusPreconditionFailed || refusal.code == "PreconditionFailed"
	switch {
	case u.condition.ifMatch != nil && (conditionFailed || refusal.code == "NoSuchKey"):
		err = errChanged(u.loc)
	case conditionFailed:
		err = errExists(u.loc)
	case refusal.code == "ConditionalRequestConflict":
		err = errorAt(u.loc, nil, " was written or removed by someone else at the same moment; run the command again")
	case ctx.Err() != nil:
		err = errorAt(u.loc, nil, ": interrupted while waiting for the store")
	default:
		err = u.store.explain(ctx, writing, u.loc, commitErr)
	}

	// A refusal is final, unless it may be the echo of an earlier attempt that
	// succeeded and the object cannot be examined.
	refused := refusal.status >= http.StatusMultipleChoices && refusal.status < http.StatusInternalServerError
	mayBeEcho := conditionFailed || refusal.code == "NoSuchUpload"
	examined := headErr == nil || answerIn(headErr).status == http.StatusNotFound
	if refused && (examined || !mayBeEcho || u.commits == 1) {
		return err
	}
	return &storeError{message: err.Error() + "; the capsule may have been written all the same, so verify what is there"}
}

// Abort discards what was sent, unless it was committed, and releases the
// memory. It works after the context has ended, and may be called more than
// once. It fails if the store keeps parts, which cost money though no listing shows them.
func (u *Upload) Abort() error {
	if u.err == nil {
		u.err = errorAt(u.loc, fs.ErrClosed, ": the upload is over")
	}
	u.cancel()
	u.waitUntilSending(0)
	u.filling.release()
	if u.id == nil {
		return nil
	}
	id := u.id
	u.id = nil

	ctx, stop := u.store.withGrace(u.ctx)
	defer stop()
	_, err := u.store.client.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: &u.loc.Bucket, Key: &u.loc.Key, UploadId: id})
	if err == nil || answerIn(err).code == "NoSuchUpload" {
		return nil
	}
	if ctx.Err() != nil {
		err = errors.New("the store did not answer in time")
	}
	err = u.store.explain(context.WithoutCancel(ctx), aborting, u.loc, err)
	return fmt.Errorf("%w; its parts stay in the bucket until a lifecycle rule or \"aws s3api abort-multipart-upload\" removes them", err)
}
