package s3store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"sync"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
)

// An Object reads the version of an object that was there when it was opened.
// If that is replaced or removed, a read that needs the store fails with
// ErrChanged. It is safe for concurrent use.
//
// Once a request has failed for good, no more are made, so that a caller that
// goes on after an error does not wait for a lost store again and again.
type Object struct {
	store *Store
	loc   Location
	size  int64
	etag  string

	ctx    context.Context // ends when the Object is closed
	cancel context.CancelFunc
	busy   sync.WaitGroup // the requests and reads that are under way

	// These are guarded by the cache's mutex.
	closed  bool
	failure error
}

// Open opens an object, in one request that also reads its first bytes. The
// context also governs later reads. A missing object gives fs.ErrNotExist.
func (s *Store) Open(ctx context.Context, loc Location) (*Object, error) {
	request := &s3.GetObjectInput{Bucket: &loc.Bucket, Key: &loc.Key, Range: byteRange(0, pageSize)}
	out, err := s.client.GetObject(ctx, request)
	if answerIn(err).status == http.StatusRequestedRangeNotSatisfiable { // an empty object has no range
		request.Range = nil
		out, err = s.client.GetObject(ctx, request)
	}
	if err != nil {
		return nil, s.explain(ctx, reading, loc, err)
	}
	defer out.Body.Close()

	o := &Object{store: s, loc: loc, etag: aws.ToString(out.ETag)}
	if o.etag == "" {
		return nil, errorAt(loc, nil, " came without an ETag, so %s does not seem to be an S3 store; check AWS_ENDPOINT_URL", s.service())
	}
	_, _, o.size = rangeIn(out)
	if err := o.checkAnswer(out, 0, min(pageSize, o.size)); err != nil {
		return nil, err
	}
	o.ctx, o.cancel = context.WithCancel(ctx)

	s.cache.mu.Lock()
	first := s.cache.addMissing(pageID{o, 0}, 1)
	s.cache.mu.Unlock()
	unread, _ := o.fill(first, out.Body) // if the answer breaks off, load asks again
	o.load(unread)
	return o, nil
}

// Size returns the length of the object in bytes.
func (o *Object) Size() int64 { return o.size }

// Err returns the error of the first request that failed for good, or nil.
func (o *Object) Err() error {
	o.store.cache.mu.Lock()
	defer o.store.cache.mu.Unlock()
	return o.failure
}

// ReadAt implements io.ReaderAt.
func (o *Object) ReadAt(b []byte, offset int64) (n int, err error) {
	if offset < 0 {
		return 0, errorAt(o.loc, nil, " cannot be read at a negative offset")
	}
	for n < len(b) {
		at := offset + int64(n)
		if at >= o.size {
			return n, io.EOF
		}
		p, err := o.acquire(at/pageSize, (at%pageSize+int64(len(b)-n)+pageSize-1)/pageSize)
		if err != nil {
			return n, err
		}
		<-p.loaded
		err = p.err
		if err == nil {
			n += copy(b[n:], o.content(p)[at%pageSize:])
		}
		o.release(p)
		o.busy.Done()
		if err != nil {
			return n, err
		}
	}
	return n, nil
}

// Close stops the requests under way and releases the object's memory. Reads
// that are waiting fail. It may be called more than once.
func (o *Object) Close() error {
	c := o.store.cache
	c.mu.Lock()
	o.closed = true
	c.mu.Unlock()
	o.cancel()
	o.busy.Wait()

	c.mu.Lock()
	defer c.mu.Unlock()
	c.forget(o)
	return nil
}

// acquire returns a page that is loaded or on its way, for a read that spans
// that many pages from there on. The caller releases it, and calls busy.Done.
func (o *Object) acquire(index, span int64) (*page, error) {
	c, id := o.store.cache, pageID{o, index}
	c.mu.Lock()
	defer c.mu.Unlock()
	if o.closed {
		return nil, errorAt(o.loc, fs.ErrClosed, " is closed")
	}
	p := c.pages[id]
	if p == nil && o.failure != nil {
		return nil, o.failure
	}
	if p != nil {
		p.users++ // before any page is added, which could evict this one
	}
	if o.failure == nil {
		o.start(c.readAhead(id))
	}
	if p == nil {
		o.start(c.addMissing(id, min(span, minRange))) // unless read-ahead has just added it
		p = c.pages[id]
		p.users++
	}
	c.byAge.MoveToBack(p.age)
	o.busy.Add(1)
	return p, nil
}

func (o *Object) release(p *page) {
	o.store.cache.mu.Lock()
	defer o.store.cache.mu.Unlock()
	p.users--
}

// content returns the part of a page's buffer that lies within the object.
func (o *Object) content(p *page) []byte { return p.buffer[:min(pageSize, o.size-p.index*pageSize)] }

func (o *Object) start(pages []*page) {
	if len(pages) > 0 {
		o.busy.Go(func() { o.load(pages) })
	}
}

// load fills consecutive pages, or marks them as failed.
func (o *Object) load(pages []*page) {
	unread, err := o.download(pages)
	if err == nil {
		return
	}
	err = o.store.explain(o.ctx, reading, o.loc, err)
	o.store.cache.mu.Lock()
	defer o.store.cache.mu.Unlock()
	o.failure = cmp.Or(o.failure, err)
	for _, p := range unread {
		p.err = err
		p.users--
		close(p.loaded)
	}
}

// download requests consecutive pages. The SDK repeats a request until an answer
// begins; if that then breaks off, download asks for what is still missing.
func (o *Object) download(pages []*page) (unread []*page, err error) {
	failures := 0
	for len(pages) > 0 {
		body, err := o.get(pages[0].index*pageSize, min((pages[len(pages)-1].index+1)*pageSize, o.size))
		if err != nil {
			return pages, err
		}
		rest, err := o.fill(pages, body)
		_ = body.Close() // only read from
		if len(rest) < len(pages) {
			failures = 0
		}
		pages = rest
		if err == nil {
			break
		}
		failures++
		if failures >= o.store.tuning.attempts {
			if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
				err = errors.New("the store's answer broke off each time; check the network")
			}
			return pages, err
		}
		if err := sleep(o.ctx, o.store.delay(failures)); err != nil {
			return pages, err
		}
	}
	return nil, nil
}

// fill reads pages from body, and hands each to its readers as soon as it is whole.
func (o *Object) fill(pages []*page, body io.Reader) (unread []*page, err error) {
	for i, p := range pages {
		if _, err := io.ReadFull(body, o.content(p)); err != nil {
			return pages[i:], err
		}
		close(p.loaded)
		o.release(p)
	}
	return nil, nil
}

// get requests the bytes from start up to end, of the version that was opened.
func (o *Object) get(start, end int64) (io.ReadCloser, error) {
	out, err := o.store.client.GetObject(o.ctx, &s3.GetObjectInput{
		Bucket: &o.loc.Bucket, Key: &o.loc.Key, Range: byteRange(start, end), IfMatch: &o.etag,
	})
	switch a := answerIn(err); {
	case a.status == http.StatusPreconditionFailed, a.status == http.StatusRequestedRangeNotSatisfiable, a.code == "NoSuchKey":
		return nil, errChanged(o.loc)
	case err != nil:
		return nil, err
	}
	if err := o.checkAnswer(out, start, end); err != nil {
		_ = out.Body.Close() // only read from
		return nil, err
	}
	return out.Body, nil
}

// checkAnswer guards against a store, or a proxy, that ignores If-Match or Range.
func (o *Object) checkAnswer(out *s3.GetObjectOutput, wantStart, wantEnd int64) error {
	start, end, size := rangeIn(out)
	switch {
	case aws.ToString(out.ETag) != o.etag || size != o.size:
		return errChanged(o.loc)
	case start != wantStart || end != wantEnd || size < 0:
		return errorAt(o.loc, nil, ": the store did not send the range of bytes that was requested; it, or a proxy, must support ranges")
	}
	return nil
}

// byteRange returns the Range header for the bytes from start up to end.
func byteRange(start, end int64) *string { return aws.String(fmt.Sprintf("bytes=%d-%d", start, end-1)) }

// rangeIn returns which bytes an answer holds, and the size of the whole
// object. The size is negative if the answer does not say.
func rangeIn(out *s3.GetObjectOutput) (start, end, size int64) {
	if aws.ToString(out.ContentRange) == "" {
		if out.ContentLength == nil {
			return 0, 0, -1
		}
		return 0, *out.ContentLength, *out.ContentLength
	}
	var last int64
	if _, err := fmt.Sscanf(*out.ContentRange, "bytes %d-%d/%d", &start, &last, &size); err != nil {
		return 0, 0, -1
	}
	return start, last + 1, size
}
