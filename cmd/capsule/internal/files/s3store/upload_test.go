package s3store

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"example.com/capsule/crypt"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/internal/testenv/s3test"
)

func upload(t *testing.T, s *Store, loc Location, condition Condition, content []byte) error {
	u := s.Create(t.Context(), loc, condition)
	// Writes of an odd size straddle pages and parts.
	_, err := io.CopyBuffer(u, io.LimitReader(bytes.NewReader(content), int64(len(content))), make([]byte, 100_003))
	if err == nil {
		err = u.Commit()
	}
	return errors.Join(err, u.Abort())
}

// wantStored checks what is at the key "a", where nil means nothing, and that no parts are left.
func (f *fixture) wantStored(content []byte) {
	f.t.Helper()
	if content == nil && len(f.Keys()) > 0 || content != nil && !bytes.Equal(f.Get("a"), content) {
		f.t.Errorf("the bucket does not hold the %d bytes that it should", len(content))
	}
	if n := f.UnfinishedUploads("a"); n > 0 {
		f.t.Errorf("%d uploads are left unfinished", n)
	}
}

func TestPartSizesKeepToTheLimitsOfS3(t *testing.T) {
	var total int64
	number := 1
	for ; partSize(partSizes, number) > 0; number++ {
		size := partSize(partSizes, number)
		if size < 5<<20 || size > 5<<30 || total < crypt.MaxContentSize+1<<30 && size > uploadMemory {
			t.Fatalf("part %d, after %d GiB, has %d MiB", number, total>>30, size>>20)
		}
		total += size
	}
	if number-1 > 10_000 || total < 5<<40 {
		t.Errorf("%d parts hold %d GiB", number-1, total>>30)
	}
}

func TestWriting(t *testing.T) {
	server := s3test.Start(t)
	const mostThatFits = 3*smallestPart + 2<<20
	large := randomBytes(mostThatFits + 1)
	theirs := []byte("someone else's")
	damage := func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		body := testenv.Must(io.ReadAll(r.Body))
		body[0] ^= 1
		r.Body = io.NopCloser(bytes.NewReader(body))
		server.ServeHTTP(w, r)
	}

	run(t, server, "sizes around the parts", func(t *testing.T, f *fixture) {
		for size, requests := range map[int]int{0: 1, 1: 1, smallestPart: 1, smallestPart + 1: 4, mostThatFits: 5} {
			wantKind(t, upload(t, f.store(), f.at("a"), Always(), large[:size]), nil)
			f.wantStored(large[:size])
			if got := f.TakeTraffic(); got.Requests != requests {
				t.Errorf("%d bytes took %v, want %d requests", size, got.ByOperation, requests)
			}
		}
	})
	run(t, server, "more than the last part holds", func(t *testing.T, f *fixture) {
		wantError(t, upload(t, f.store(), f.at("a"), IfAbsent(), large), "--volume-size")
		f.wantStored(nil)
	})

	// What follows must hold for an object of one request and for one of several parts.
	for _, kind := range []struct {
		name         string
		content      []byte
		send, commit s3test.Operation
	}{
		{"whole", large[:1000], s3test.Put, s3test.Put},
		{"parts", large[:smallestPart+1], s3test.PutPart, s3test.Complete},
	} {
		content := kind.content
		write := func(f *fixture, condition Condition) error {
			return upload(f.t, f.store(), f.at("a"), condition, content)
		}

		run(t, server, kind.name+"/another writer comes first", func(t *testing.T, f *fixture) {
			f.Inject(kind.commit, s3test.After(func() { f.Put("a", theirs) }))
			wantKind(t, write(f, IfAbsent()), fs.ErrExist)
			f.wantStored(theirs)
		})
		run(t, server, kind.name+"/replace one version only", func(t *testing.T, f *fixture) {
			f.Put("a", []byte("first"))
			first := f.open(f.store(), "a")
			f.Put("a", theirs)
			wantKind(t, write(f, IfUnchanged(first)), ErrChanged)
			f.wantStored(theirs)
			wantKind(t, write(f, IfUnchanged(f.open(f.store(), "a"))), nil)
			f.wantStored(content)
		})
		run(t, server, kind.name+"/a bad network", func(t *testing.T, f *fixture) {
			f.tuning.attempts = 20
			f.Inject(kind.send, s3test.Throttle, s3test.Drop, damage)
			f.Inject(kind.commit, s3test.Refuse(http.StatusOK, "InternalError", "We encountered an internal error."))
			wantKind(t, write(f, IfAbsent()), nil)
			f.wantStored(content)
		})
		run(t, server, kind.name+"/a stall", func(t *testing.T, f *fixture) {
			if testing.Short() {
				t.Skip("waits for a timeout")
			}
			f.tuning.attempts, f.tuning.stallTimeout = 20, time.Second
			f.Inject(kind.send, s3test.Stall)
			wantKind(t, write(f, IfAbsent()), nil)
			if !bytes.Equal(f.Get("a"), content) {
				t.Error("the object differs")
			}
		})
		run(t, server, kind.name+"/the answer to the commit is lost", func(t *testing.T, f *fixture) {
			f.Inject(kind.commit, s3test.LoseAnswer)
			wantKind(t, write(f, IfAbsent()), nil)
			f.wantStored(content)
		})
		run(t, server, kind.name+"/an error inside a 200", func(t *testing.T, f *fixture) {
			f.always(kind.commit, s3test.Refuse(http.StatusOK, "InternalError", "We encountered an internal error."))
			wantError(t, write(f, IfAbsent()), "InternalError")
			f.Inject(kind.commit, s3test.Answer(http.StatusOK, ""))
			wantError(t, write(f, IfAbsent()), "did not confirm")
			f.wantStored(nil)
		})
		run(t, server, kind.name+"/a conflict", func(t *testing.T, f *fixture) {
			f.Inject(kind.commit, s3test.Refuse(http.StatusConflict, "ConditionalRequestConflict", "A conflicting operation occurred."))
			err := write(f, IfAbsent())
			if kind.commit == s3test.Put {
				wantKind(t, err, nil)
				f.wantStored(content)
			} else {
				wantError(t, err, "at the same moment")
				f.wantStored(nil)
			}
		})
		run(t, server, kind.name+"/credentials that can only write", func(t *testing.T, f *fixture) {
			f.AllowOnly("s3:PutObject", "s3:AbortMultipartUpload")
			f.Setenv()
			wantKind(t, f.store().CheckAbsent(t.Context(), f.at("a")), nil)
			f.Inject(kind.commit, s3test.LoseAnswer)
			wantError(t, write(f, IfAbsent()), "may have been written all the same")
			err := write(f, IfAbsent())
			if !errors.Is(err, fs.ErrExist) || strings.Contains(err.Error(), "may have been") {
				t.Errorf("a second upload: %v", err)
			}
			f.wantStored(content)
		})
		run(t, server, kind.name+"/an interrupt", func(t *testing.T, f *fixture) {
			ctx, interrupt := context.WithCancel(t.Context())
			u := f.store().Create(ctx, f.at("a"), IfAbsent())
			testenv.Must(u.Write(content))
			interrupt()
			wantKind(t, u.Commit(), context.Canceled)
			wantKind(t, u.Abort(), nil)
			f.wantStored(nil)

			// Once the commit is on its way, the caller must learn that it succeeded.
			ctx, interrupt = context.WithCancel(t.Context())
			f.Inject(kind.commit, s3test.After(interrupt))
			f.tuning.gracePeriod = time.Minute
			u = f.store().Create(ctx, f.at("a"), IfAbsent())
			testenv.Must(u.Write(content))
			wantKind(t, u.Commit(), nil)
			f.wantStored(content)
		})
		for _, checksums := range []string{"when_supported", "when_required"} {
			t.Run(kind.name+"/object lock, with checksums "+checksums, func(t *testing.T) {
				f := newFixture(t, server.NewBucket(t, func(b *s3.CreateBucketInput) { b.ObjectLockEnabledForBucket = aws.Bool(true) }))
				testenv.Must(server.Client.PutObjectLockConfiguration(t.Context(), &s3.PutObjectLockConfigurationInput{
					Bucket: &f.Name, ObjectLockConfiguration: &types.ObjectLockConfiguration{
						ObjectLockEnabled: types.ObjectLockEnabledEnabled,
						Rule:              &types.ObjectLockRule{DefaultRetention: &types.DefaultRetention{Mode: types.ObjectLockRetentionModeGovernance, Days: aws.Int32(1)}},
					},
				}))
				t.Setenv("AWS_REQUEST_CHECKSUM_CALCULATION", checksums)
				f.Inject(kind.send, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
					if hasMD5 := r.Header.Get("Content-MD5") != ""; hasMD5 != (checksums == "when_required") || hasMD5 == (r.Header.Get("X-Amz-Checksum-Crc32") != "") {
						t.Errorf("the wrong checksum is among %v", r.Header)
					}
					damage(w, r, server)
				})
				wantKind(t, write(f, IfAbsent()), nil)
				f.wantStored(content)
			})
		}
	}

	run(t, server, "the store can refuse a small object before its content is sent", func(t *testing.T, f *fixture) {
		f.Put("a", theirs)
		f.Inject(s3test.Put, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			if got := r.Header.Get("Expect"); got != "100-continue" {
				t.Errorf("the request has the header Expect: %q", got)
			}
			server.ServeHTTP(w, r)
		})
		wantKind(t, upload(t, f.store(), f.at("a"), IfAbsent(), []byte("small")), fs.ErrExist)
		f.wantStored(theirs)
	})
	run(t, server, "a part is refused, and so is the abort", func(t *testing.T, f *fixture) {
		full := s3test.Refuse(http.StatusBadRequest, "QuotaExceeded", "The bucket is full.")
		f.Inject(s3test.PutPart, full)
		wantError(t, upload(t, f.store(), f.at("a"), IfAbsent(), large[:smallestPart+1]), "The bucket is full")
		f.wantStored(nil)

		f.Inject(s3test.PutPart, full)
		f.Inject(s3test.Abort, s3test.Refuse(http.StatusForbidden, "AccessDenied", "Access Denied"))
		wantError(t, upload(t, f.store(), f.at("a"), IfAbsent(), large[:smallestPart+1]), "s3:AbortMultipartUpload", "its parts stay in the bucket")
	})
}
