package s3store

import (
	"bytes"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/internal/testenv/s3test"
)

const smallestPart = 5 << 20

// A fixture is a bucket, and a Store that gives up sooner than a user's.
type fixture struct {
	*s3test.Bucket
	t      *testing.T
	tuning tuning
}

func newFixture(t *testing.T, bucket *s3test.Bucket) *fixture {
	bucket.Setenv()
	f := &fixture{Bucket: bucket, t: t, tuning: defaultTuning}
	f.tuning.attempts, f.tuning.firstDelay = 5, time.Millisecond
	f.tuning.partSizes = []partTier{{1, smallestPart}, {2, smallestPart + 1<<20}}
	return f
}

// run runs a subtest with a bucket of its own. Every fault that it injects must have been met.
func run(t *testing.T, server *s3test.Server, name string, test func(*testing.T, *fixture)) {
	t.Run(name, func(t *testing.T) {
		f := newFixture(t, server.NewBucket(t))
		test(t, f)
		if n := f.UnusedFaults(); n > 0 {
			t.Errorf("%d faults met no request", n)
		}
	})
}

func (f *fixture) store() *Store          { return testenv.Must(connect(f.t.Context(), f.tuning)) }
func (f *fixture) at(key string) Location { return Location{f.Name, key} }

// always makes every attempt at the next request meet the fault.
func (f *fixture) always(operation s3test.Operation, fault s3test.Fault) {
	f.Inject(operation, slices.Repeat([]s3test.Fault{fault}, f.tuning.attempts)...)
}

func (f *fixture) list(folder string) (entries []Entry, err error) {
	for entry, err := range f.store().List(f.t.Context(), f.at(folder)) {
		if err != nil {
			return entries, err
		}
		entries = append(entries, entry)
	}
	slices.SortFunc(entries, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	return entries, nil
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	testenv.Must(rand.NewChaCha8([32]byte{byte(n), byte(n >> 8), byte(n >> 16)}).Read(b))
	return b
}

// wantError checks that err says all the phrases, and gives no secret away.
func wantError(t *testing.T, err error, phrases ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want one that says %q", phrases)
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			t.Errorf("the error does not say %q: %v", phrase, err)
		}
	}
	if strings.Contains(err.Error(), s3test.SecretKey) {
		t.Errorf("the error holds the secret key: %v", err)
	}
}

func wantKind(t *testing.T, err, kind error) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Errorf("got %v, want %v", err, kind)
	}
}

func TestParse(t *testing.T) {
	for url, want := range map[string]Location{
		"s3://cases":                {"cases", ""},
		"S3://cases/42/":            {"cases", "42/"},
		"s3://Old_1/a b%20?#@:é.cs": {"Old_1", "a b%20?#@:é.cs"},
	} {
		if got, err := Parse(url); err != nil || got != want {
			t.Errorf("%s: got %v, %v", url, got, err)
		}
	}
	for url, want := range map[string]string{
		"s3://":                  "names no bucket",
		"s3:///key":              "names no bucket",
		"s3://../key":            "names no bucket",
		"s3://host:9000/cases/a": "AWS_ENDPOINT_URL",
		"s3://cases/\xff":        "UTF-8",
		"s3://cases/" + strings.Repeat("k", 1025):    "1,024 bytes",
		"s3://id:" + s3test.SecretKey + "@cases/a":   "cannot hold credentials",
		"s3://id:a/" + s3test.SecretKey + "@cases/a": "cannot hold credentials",
	} {
		_, err := Parse(url)
		wantError(t, err, want)
	}
}

func TestFolders(t *testing.T) {
	server := s3test.Start(t)

	run(t, server, "a listing spans pages and keeps odd names", func(t *testing.T, f *fixture) {
		f.tuning.listPageSize = 2
		for _, key := range []string{"a+b", "a b", "100%", "é&<", "sub 1/x", "sub 1/y/z", "sub2/x", "z"} {
			f.Put("case 4+2/"+key, []byte("abc"))
		}
		f.Put("case 4+2/", nil)
		f.Put("case 4+20/beside", nil)
		f.Inject(s3test.List, s3test.Pass, s3test.Throttle, s3test.Halfway(s3test.Drop))
		want := []Entry{
			{"100%", 3, false}, {"a b", 3, false}, {"a+b", 3, false}, {"sub 1", 0, true}, {"sub2", 0, true}, {"z", 3, false}, {"é&<", 3, false},
		}
		if diff := cmp.Diff(want, testenv.Must(f.list("case 4+2"))); diff != "" {
			t.Error(diff)
		}
		if got := testenv.Must(f.list("")); len(got) != 2 {
			t.Errorf("the bucket lists %v", got)
		}
		if got := testenv.Must(f.list("none")); len(got) != 0 {
			t.Errorf("a missing folder lists %v", got)
		}
	})

	run(t, server, "part of a listing never passes for all of it", func(t *testing.T, f *fixture) {
		for body, want := range map[string]string{
			"": "not a listing",
			"<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>":                                     "only part of the listing",
			"<ListBucketResult><IsTruncated>false</IsTruncated><Contents><Key>b/x</Key></Contents></ListBucketResult>": "not in that folder",
		} {
			f.Inject(s3test.List, s3test.Answer(http.StatusOK, body))
			_, err := f.list("a")
			wantError(t, err, want)
		}
	})

	run(t, server, "check and remove", func(t *testing.T, f *fixture) {
		s := f.store()
		for key, content := range map[string]string{"full": "abc", "empty": ""} {
			f.Put(key, []byte(content))
			wantKind(t, s.CheckAbsent(t.Context(), f.at(key)), fs.ErrExist)
			wantKind(t, s.Remove(t.Context(), f.at(key)), nil)
			wantKind(t, s.CheckAbsent(t.Context(), f.at(key)), nil)
			wantKind(t, s.Remove(t.Context(), f.at(key)), nil)
		}
	})
}

func TestErrors(t *testing.T) {
	server := s3test.Start(t)
	// everyAction checks the error of each kind of request.
	everyAction := func(f *fixture, loc Location, phrases ...string) {
		f.t.Helper()
		s := f.store()
		_, openErr := s.Open(f.t.Context(), loc)
		errs := []error{openErr, s.CheckAbsent(f.t.Context(), loc), s.Remove(f.t.Context(), loc), upload(f.t, s, loc, IfAbsent(), []byte("abc"))}
		for _, err := range s.List(f.t.Context(), loc) {
			errs = append(errs, err)
		}
		for _, err := range errs {
			wantError(f.t, err, append(phrases, loc.String())...)
			if errors.Is(err, fs.ErrNotExist) {
				f.t.Errorf("this passes for a missing object: %v", err)
			}
		}
	}
	connectError := func(f *fixture) error {
		_, err := Connect(f.t.Context())
		return err
	}
	useProfile := func(f *fixture, config string) {
		f.t.Setenv("AWS_ACCESS_KEY_ID", "")
		f.t.Setenv("AWS_SECRET_ACCESS_KEY", "")
		f.t.Setenv("AWS_PROFILE", "lab")
		testenv.Do(os.WriteFile(os.Getenv("AWS_CONFIG_FILE"), []byte(config), 0o600))
	}

	run(t, server, "no such object", func(t *testing.T, f *fixture) {
		_, err := f.store().Open(t.Context(), f.at("none"))
		wantKind(t, err, fs.ErrNotExist)
	})
	run(t, server, "no such bucket", func(_ *testing.T, f *fixture) {
		everyAction(f, Location{"no-such-bucket", "a"}, `there is no bucket "no-such-bucket"`, "create it")
	})
	run(t, server, "wrong region", func(t *testing.T, f *fixture) {
		t.Setenv("AWS_REGION", "ap-south-1")
		everyAction(f, f.at("a"), "not in the region ap-south-1", "set AWS_REGION to "+s3test.Region)
	})
	run(t, server, "wrong region, as AWS says it", func(t *testing.T, f *fixture) {
		f.Inject(s3test.Get, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			w.Header().Set("X-Amz-Bucket-Region", "sa-east-1")
			s3test.Refuse(http.StatusMovedPermanently, "PermanentRedirect", "Use the specified endpoint.")(w, r, server)
		})
		_, err := f.store().Open(t.Context(), f.at("a"))
		wantError(t, err, "set AWS_REGION to sa-east-1")
	})
	run(t, server, "wrong secret", func(t *testing.T, f *fixture) {
		t.Setenv("AWS_SECRET_ACCESS_KEY", s3test.SecretKey+"x")
		everyAction(f, f.at("a"), "does not accept the credentials (SignatureDoesNotMatch)")
	})
	run(t, server, "unknown key", func(t *testing.T, f *fixture) {
		t.Setenv("AWS_ACCESS_KEY_ID", s3test.SecretKey) // the two are easily swapped
		everyAction(f, f.at("a"), "does not accept the credentials")
	})
	run(t, server, "access denied", func(t *testing.T, f *fixture) {
		f.AllowOnly("s3:GetBucketLocation")
		f.Setenv()
		s := f.store()
		_, err := s.Open(t.Context(), f.at("a"))
		wantKind(t, err, fs.ErrPermission)
		wantError(t, err, "access is denied", "s3:GetObject")
		wantError(t, upload(t, s, f.at("a"), IfAbsent(), nil), "access is denied", "s3:PutObject")
		_, err = f.list("")
		wantError(t, err, "access is denied", "s3:ListBucket")
	})
	run(t, server, "nothing listens", func(t *testing.T, f *fixture) {
		t.Setenv("AWS_ENDPOINT_URL", "http://"+s3test.UnusedAddress(t))
		everyAction(f, f.at("a"), "the connection to http://127.0.0.1:", "AWS_ENDPOINT_URL")
	})
	run(t, server, "an answer that holds a secret and an escape", func(t *testing.T, f *fixture) {
		f.Inject(s3test.Get, s3test.Refuse(http.StatusBadRequest, "Odd", "got "+s3test.SecretKey+"\u202e\n"))
		_, err := f.store().Open(t.Context(), f.at("a"))
		wantError(t, err, `Odd: got (secret)\u202e`)
	})
	run(t, server, "a web server", func(t *testing.T, f *fixture) {
		f.Inject(s3test.Get, s3test.Answer(http.StatusOK, "<html>Welcome</html>"))
		_, err := f.store().Open(t.Context(), f.at("a"))
		wantError(t, err, "does not seem to be an S3 store")
	})
	run(t, server, "AWS_MAX_ATTEMPTS", func(t *testing.T, f *fixture) {
		t.Setenv("AWS_MAX_ATTEMPTS", "2")
		f.Inject(s3test.Get, s3test.Throttle, s3test.Throttle)
		_, err := f.store().Open(t.Context(), f.at("a"))
		wantError(t, err, "still busy after 2 attempts")
	})
	run(t, server, "TLS and AWS_CA_BUNDLE", func(t *testing.T, f *fixture) {
		secure := httptest.NewUnstartedServer(f.Proxy)
		secure.Config.ErrorLog = log.New(io.Discard, "", 0)
		secure.StartTLS()
		defer secure.Close()
		t.Setenv("AWS_ENDPOINT_URL", secure.URL)
		wantError(t, f.store().CheckAbsent(t.Context(), f.at("a")), "is not trusted", "AWS_CA_BUNDLE")

		bundle := filepath.Join(t.TempDir(), "ca.pem")
		testenv.Do(os.WriteFile(bundle, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw}), 0o600))
		t.Setenv("AWS_CA_BUNDLE", bundle)
		content := randomBytes(smallestPart + 1)
		wantKind(t, upload(t, f.store(), f.at("a"), IfAbsent(), content), nil)
		if !bytes.Equal(f.Get("a"), content) {
			t.Error("the object differs")
		}
	})

	run(t, server, "no credentials", func(t *testing.T, f *fixture) {
		t.Setenv("AWS_ACCESS_KEY_ID", "")
		wantError(t, connectError(f), "found no credentials", "AWS_ACCESS_KEY_ID", "AWS_PROFILE")
	})
	run(t, server, "a profile", func(t *testing.T, f *fixture) {
		useProfile(f, "")
		wantError(t, connectError(f), `there is no AWS profile "lab"`)
		useProfile(f, fmt.Sprintf("[profile lab]\naws_secret_access_key = %s\n", s3test.SecretKey))
		wantError(t, connectError(f), "credentials")
		useProfile(f, fmt.Sprintf("[profile lab]\naws_access_key_id = %s\naws_secret_access_key = %s\n", s3test.AccessKey, s3test.SecretKey))
		wantKind(t, f.store().CheckAbsent(t.Context(), f.at("a")), nil)
	})
	run(t, server, "a credential process that prints a bare secret", func(t *testing.T, f *fixture) {
		if runtime.GOOS == "windows" {
			t.Skip("needs a Unix shell")
		}
		useProfile(f, "[profile lab]\ncredential_process = echo "+s3test.SecretKey+"\n")
		wantError(t, connectError(f), "credential_process")
	})
	run(t, server, "a bad endpoint", func(t *testing.T, f *fixture) {
		address := strings.TrimPrefix(f.Endpoint, "http://")
		for _, endpoint := range []string{address, "http://id:" + s3test.SecretKey + "@" + address} {
			t.Setenv("AWS_ENDPOINT_URL", endpoint)
			wantError(t, connectError(f), "set AWS_ENDPOINT_URL to https://HOST")
		}
	})
}
