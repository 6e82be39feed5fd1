package timestamp_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/seal/timestamp"
)

func TestRedirects(t *testing.T) {
	testenv.NeedSockets(t)
	tsa := testenv.NewAuthority(t, testenv.AuthorityOptions{})
	// The path /own takes the credentials, and no other place may be shown them.
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		var status int
		_, _ = fmt.Sscan(r.FormValue("status"), &status)
		switch {
		case status != 0:
			w.Header().Set("Location", r.FormValue("to"))
			w.WriteHeader(status)
		case r.Referer() != "" || (password == "hunter2") != (r.URL.Path == "/own"):
			w.WriteHeader(http.StatusForbidden)
		default:
			_, _ = w.Write(tsa.Reply(testenv.Must(io.ReadAll(r.Body))))
		}
	})
	plain, secure, otherSecure := httptest.NewServer(handler), httptest.NewTLSServer(handler), httptest.NewTLSServer(handler)
	defer plain.Close()
	defer secure.Close()
	defer otherSecure.Close()
	for _, tc := range []struct {
		from     string
		status   int
		to, want string
	}{
		{secure.URL, 307, "/own", ""},
		{secure.URL, 308, secure.URL + "/own", ""},
		{secure.URL, 308, otherSecure.URL, ""},
		{plain.URL, 307, secure.URL, ""},
		{plain.URL, 308, "/own", ""},
		{secure.URL, 307, plain.URL, "not followed from https to http"},
		{secure.URL, 301, "/own", "HTTP status 301"},
		{secure.URL, 302, "/own", "HTTP status 302"},
		{secure.URL, 307, "", "no address"},
		{secure.URL, 307, "file:///hunter2", "no address"},
		{secure.URL, 307, "http://[hunter2", "no address"},
	} {
		address := fmt.Sprintf("%s/?status=%d&to=%s", strings.Replace(tc.from, "//", "//user:hunter2@", 1), tc.status, tc.to)
		authority := testenv.Must(timestamp.NewAuthority(address))
		authority.Transport = secure.Client().Transport
		_, err := authority.Stamp(t.Context(), message)
		if got := fmt.Sprint(err); (err == nil) != (tc.want == "") || !strings.Contains(got, tc.want) || strings.Contains(got, "hunter2") {
			t.Errorf("%+v: %v", tc, err)
		}
	}
}

func TestABusyAuthorityIsTriedAgain(t *testing.T) {
	testenv.NeedSockets(t)
	tsa := testenv.NewAuthority(t, testenv.AuthorityOptions{})
	statuses := make(chan int, 2)
	statuses <- http.StatusTooManyRequests
	statuses <- http.StatusBadGateway
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case status := <-statuses:
			w.WriteHeader(status)
		default:
			_, _ = w.Write(tsa.Reply(testenv.Must(io.ReadAll(r.Body))))
		}
	}))
	defer server.Close()
	if token, err := fetch(t.Context(), server.URL); err != nil || !tsa.Accepts(token, message) {
		t.Errorf("got %v", err)
	}
}

// A refusal is a Transport that gives one answer to all, and notes when it was asked.
type refusal struct {
	status     int
	retryAfter string
	start      time.Time
	asked      []time.Duration
}

func (r *refusal) RoundTrip(*http.Request) (*http.Response, error) {
	r.asked = append(r.asked, time.Since(r.start))
	return &http.Response{StatusCode: r.status, Header: http.Header{"Retry-After": {r.retryAfter}}}, nil
}

func TestPausesKeepToTheTimeout(t *testing.T) {
	for _, tc := range []struct {
		status                  int
		retryAfter, asked, want string
	}{
		{503, "", "[0s 250ms 750ms 1.75s 3.75s 7.75s 11.75s 15.75s 19.75s]", "503 Service Unavailable on try 9"},
		{429, "8", "[0s 8s 16s]", "asks for a wait of 8s"},
		{429, "3600", "[0s]", "asks for a wait of 1h"},
		{503, "Sat, 01 Jan 2000 00:00:19 GMT", "[0s 19s 19.5s]", "on try 3"}, // the clock of synctest starts in 2000
		{400, "1", "[0s]", "HTTP status 400"},
	} {
		synctest.Test(t, func(t *testing.T) {
			transport := &refusal{status: tc.status, retryAfter: tc.retryAfter, start: time.Now()}
			authority := testenv.Must(timestamp.NewAuthority("https://tsa.invalid"))
			authority.Transport = transport
			_, err := authority.Stamp(t.Context(), message)
			wantError(t, err, tc.want)
			if got := fmt.Sprint(transport.asked); got != tc.asked {
				t.Errorf("%+v: asked at %s", tc, got)
			}
		})
	}
}

func TestCancellingEndsAPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		authority := testenv.Must(timestamp.NewAuthority("https://tsa.invalid"))
		authority.Transport = &refusal{status: 429, retryAfter: "10"}
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Second, cancel)
		if _, err := authority.Stamp(ctx, message); !errors.Is(err, context.Canceled) || time.Since(start) != time.Second {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
	})
}
