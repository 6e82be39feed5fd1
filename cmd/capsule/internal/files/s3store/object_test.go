package s3store

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/internal/testenv/s3test"
)

func (f *fixture) open(s *Store, key string) *Object {
	o := testenv.Must(s.Open(f.t.Context(), f.at(key)))
	f.t.Cleanup(func() { testenv.Do(o.Close()) })
	return o
}

// wantRange reads from start up to end in steps, and compares.
func wantRange(t *testing.T, o *Object, content []byte, start, end, step int) {
	t.Helper()
	got := make([]byte, step)
	for at := start; at < end; at += step {
		want := content[at:min(at+step, end)]
		if _, err := o.ReadAt(got[:len(want)], int64(at)); err != nil || !bytes.Equal(got[:len(want)], want) {
			t.Errorf("the bytes at %d differ, with the error %v", at, err)
			return
		}
	}
}

func TestReading(t *testing.T) {
	server := s3test.Start(t)
	content := randomBytes(4*pageSize + 17)
	readEnd := func(o *Object) error {
		_, err := o.ReadAt(make([]byte, 1), o.Size()-1)
		return err
	}

	run(t, server, "sizes around a page", func(t *testing.T, f *fixture) {
		s := f.store()
		for _, size := range []int{0, 1, pageSize - 1, pageSize, pageSize + 1} {
			f.Put("a", content[:size])
			o := f.open(s, "a")
			if err := iotest.TestReader(io.NewSectionReader(o, 0, o.Size()), content[:size]); err != nil {
				t.Errorf("%d bytes: %.200s", size, err)
			}
			if n, err := o.ReadAt(make([]byte, size+1), 0); n != size || !errors.Is(err, io.EOF) {
				t.Errorf("past the end of %d bytes: %d, %v", size, n, err)
			}
		}
	})

	run(t, server, "requests and memory", func(t *testing.T, f *fixture) {
		if testing.Short() {
			t.Skip("needs an object larger than the cache")
		}
		const size = 128 << 20
		large := randomBytes(size)
		f.Put("large", large)
		s := f.store()
		inParallel := func(n int, work func(i int)) {
			var group sync.WaitGroup
			for i := range n {
				group.Go(func() { work(i) })
			}
			group.Wait()
		}
		for _, c := range []struct {
			name         string
			read         func(o *Object)
			requests     int
			mostDownload int64
		}{
			// Read-ahead that Close cuts off may count towards the next case, so the strict ones come first.
			{"headers far apart", func(o *Object) {
				for at := 16 << 20; at < size; at += 16 << 20 {
					wantRange(t, o, large, at-16, at+100, 16)
				}
			}, 15, 4 << 20},
			{"from start to end", func(o *Object) { wantRange(t, o, large, 0, size, 64<<10) }, 25, size},
			{"headers close together", func(o *Object) {
				for at := 0; at < size; at += 1 << 20 {
					wantRange(t, o, large, at, at+100, 100)
				}
			}, 30, size},
			{"four streams in turns", func(o *Object) {
				for at := 0; at < size/4; at += 1 << 20 {
					for start := at; start < size; start += size / 4 {
						wantRange(t, o, large, start, start+1<<20, 256<<10)
					}
				}
			}, 70, size * 4 / 3},
			{"sixteen streams at once", func(o *Object) {
				inParallel(16, func(i int) { wantRange(t, o, large, i*size/16, (i+1)*size/16, 256<<10) })
			}, 250, 2 * size},
		} {
			o := f.open(s, "large")
			c.read(o)
			s.cache.mu.Lock()
			held := len(s.cache.pages)
			s.cache.mu.Unlock()
			testenv.Do(o.Close())
			traffic := f.TakeTraffic()
			t.Logf("%s: %d requests for %d MiB", c.name, traffic.Requests, traffic.Downloaded>>20)
			if traffic.Requests > c.requests || traffic.Downloaded > c.mostDownload {
				t.Errorf("%s: want at most %d requests for %d MiB", c.name, c.requests, c.mostDownload>>20)
			}
			if held > cacheSize || len(s.cache.pages)+s.cache.byAge.Len()+len(s.cache.streams) > 0 {
				t.Errorf("%s: %d pages were held, and %d are left after Close", c.name, held, len(s.cache.pages))
			}
		}
	})

	run(t, server, "random reads of two objects at once", func(t *testing.T, f *fixture) {
		s := f.store()
		var group sync.WaitGroup
		for key, content := range map[string][]byte{"a": randomBytes(6 << 20), "b": content} {
			f.Put(key, content)
			o := f.open(s, key)
			for range 4 {
				group.Go(func() {
					for range 30 {
						start := rand.N(len(content))
						wantRange(t, o, content, start, min(start+rand.N(2*pageSize), len(content)), 2*pageSize)
					}
				})
			}
		}
		group.Wait()
	})

	run(t, server, "a bad network", func(t *testing.T, f *fixture) {
		f.Put("a", content)
		f.tuning.stallTimeout, f.tuning.attempts = 300*time.Millisecond, 20
		f.Inject(s3test.Get, s3test.Throttle, s3test.Drop, s3test.Halfway(s3test.Drop), s3test.Stall, s3test.Pass,
			s3test.Halfway(s3test.Stall), s3test.Answer(http.StatusBadGateway, "<html>"), s3test.Halfway(s3test.Drop))
		wantRange(t, f.open(f.store(), "a"), content, 0, len(content), len(content))
	})

	run(t, server, "a lost store is not a short object", func(t *testing.T, f *fixture) {
		f.Put("a", content)
		o := f.open(f.store(), "a")
		f.always(s3test.Get, s3test.Halfway(s3test.Drop))
		err := readEnd(o)
		wantError(t, err, "broke off")
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("this passes for the end of the object: %v", err)
		}
		f.TakeTraffic()
		_, err = o.ReadAt(make([]byte, 1), 2*pageSize)
		wantError(t, err, "broke off")
		if n := f.TakeTraffic().Requests; n > 0 {
			t.Errorf("%d more requests after the failure", n)
		}
	})

	run(t, server, "the object changes between two reads", func(t *testing.T, f *fixture) {
		other := bytes.Repeat([]byte{1}, len(content))
		for name, change := range map[string]func(){
			"replaced":  func() { f.Put("a", other) },
			"shortened": func() { f.Put("a", other[:10]) },
			"removed":   func() { f.Remove("a") },
			"replaced, in a store that ignores If-Match": func() {
				f.Inject(s3test.Get, func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
					if r.Header.Get("If-Match") == "" {
						t.Error("the request has no If-Match")
					}
					r.Header.Del("If-Match")
					w.Header().Set("ETag", `"other"`)
					http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(other))
				})
			},
		} {
			f.Put("a", content)
			o := f.open(f.store(), "a")
			change()
			if err := readEnd(o); !errors.Is(err, ErrChanged) {
				t.Errorf("%s: got %v", name, err)
			}
		}
	})

	run(t, server, "a store that ignores Range", func(t *testing.T, f *fixture) {
		f.Put("a", content)
		o := f.open(f.store(), "a")
		f.Inject(s3test.Get, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.Header().Set("ETag", o.etag)
			http.ServeContent(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil), "", time.Time{}, bytes.NewReader(content))
		})
		wantError(t, readEnd(o), "must support ranges")
	})

	run(t, server, "Close ends a read that waits", func(t *testing.T, f *fixture) {
		f.Put("a", content)
		o := f.open(f.store(), "a")
		f.Inject(s3test.Get, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			testenv.Do(o.Close())
			s3test.Stall(w, r, server)
		})
		if readEnd(o) == nil {
			t.Error("the read succeeded")
		}
		wantKind(t, readEnd(o), fs.ErrClosed)
	})
}
