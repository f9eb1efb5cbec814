package upstream

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/caddy-agegate/agegate/gate/provider"
)

func TestClientsWithOneKeyShareAPauseAndNoOtherKeyDoes(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/busy" {
			w.Header().Set("Retry-After", "240")
			w.WriteHeader(http.StatusTooManyRequests)
		}
	}))
	defer server.Close()
	key := rand.Text()
	client := func(key string) *Client {
		c, err := New(Options{Base: server.URL, Key: key, Timeout: time.Minute})
		if err != nil {
			t.Fatal(err)
		}
		return c
	}
	before, reloaded := client(key), client(key)
	_, _ = before.Create(t.Context(), Get(server.URL+"/busy"))
	if _, err := reloaded.Create(t.Context(), Get(server.URL)); !errors.Is(err, provider.ErrBusy) {
		t.Errorf("the same key: %v", err)
	}
	if _, err := reloaded.Poll(t.Context(), provider.Check{}, Get(server.URL)); err != nil {
		t.Errorf("a poll while creates are paused: %v", err)
	}
	if _, err := client(key+"2").Create(t.Context(), Get(server.URL)); err != nil {
		t.Errorf("another key: %v", err)
	}
}

func TestPauses(t *testing.T) {
	now := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	busy, down := provider.ErrBusy, provider.ErrDown
	for _, c := range []struct {
		name       string
		answers    []error
		retryAfter string
		want       time.Duration
	}{
		{"a 429", []error{busy}, "", time.Second},
		{"429s double", []error{busy, busy, busy}, "nonsense", 4 * time.Second},
		{"up to a cap", []error{busy, busy, busy, busy, busy, busy, busy}, "", maxBackoff},
		{"seconds", []error{busy}, "90", 90 * time.Second},
		{"a date", []error{busy}, now.Add(time.Minute).Format(http.TimeFormat), time.Minute},
		{"a year", []error{busy}, "31536000", maxRetryAfter},
		{"a 503 with a time", []error{down}, "20", 20 * time.Second},
		{"two failures", []error{down, down}, "", 0},
		{"three failures", []error{down, down, down}, "", time.Second},
		{"a success between", []error{down, down, nil, down}, "", 0},
	} {
		var l lane
		at := now
		for _, answer := range c.answers {
			if l.resume.After(at) {
				at = l.resume
			}
			l.record(answer, c.retryAfter, at)
		}
		last := c.answers[len(c.answers)-1]
		if err := l.open(Limit{}, at.Add(c.want-1)); c.want > 0 && !errors.Is(err, last) {
			t.Errorf("%s: just before %v: %v", c.name, c.want, err)
		}
		if err := l.open(Limit{}, at.Add(c.want)); err != nil {
			t.Errorf("%s: after %v: %v", c.name, c.want, err)
		}
	}
}

func TestPauseAfterA429NeverReadsAsDown(t *testing.T) {
	var l lane
	now := time.Now()
	l.record(provider.ErrBusy, "60", now)
	l.record(provider.ErrDown, "", now)
	if err := l.open(Limit{}, now.Add(30*time.Second)); !errors.Is(err, provider.ErrBusy) {
		t.Errorf("got %v", err)
	}
}

func TestCreatesQueueBrieflyThenAreBusy(t *testing.T) {
	var l lane
	now := time.Now()
	served := 0
	for range 100 {
		wait, err := l.reserve(Limit{300, time.Minute}, now)
		switch {
		case err == nil && wait <= maxQueueWait:
			served++
		case !errors.Is(err, provider.ErrBusy):
			t.Fatalf("%v, %v", wait, err)
		}
	}
	if served != 52 { // a burst of 30, and five seconds at 4.5 a second
		t.Errorf("%d were served", served)
	}
}

func TestCallersShortDeadlineIsNotAnOutage(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
	defer server.Close()
	c, _ := New(Options{Key: rand.Text(), Timeout: time.Hour})
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := c.Create(ctx, Get(server.URL)); !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, provider.ErrDown) {
		t.Errorf("got %v", err)
	}
}

func TestOwnShortageOfSocketsIsNotAnOutage(t *testing.T) {
	dial := func(errno syscall.Errno) error {
		return &net.OpError{Op: "dial", Err: os.NewSyscallError("socket", errno)}
	}
	for err, want := range map[error]bool{
		dial(syscall.ECONNREFUSED):                           true,
		&net.DNSError{Err: "no such host"}:                   true,
		dial(syscall.EMFILE):                                 false,
		dial(syscall.EADDRNOTAVAIL):                          false,
		&net.DNSError{Err: fmt.Sprint(dial(syscall.EMFILE))}: false,
	} {
		if got := errors.Is(connectionError(err), provider.ErrDown); got != want {
			t.Errorf("%v: down is %t", err, got)
		}
	}
}

func TestBaseURLs(t *testing.T) {
	for value, want := range map[string]string{
		"https://api.example.com/v1/":    "",
		"HTTPS://api.example.com":        "",
		"http://127.0.0.1:8080":          "",
		"http://[::1]:8080":              "",
		"http://localhost":               "",
		"https://contest.example.com":    "",
		"https://vendor.test":            "",
		"http://api.example.com":         "https://",
		"http://localhost.example.com":   "https://",
		"http://127.0.0.1@example.com":   "https://",
		"api.example.com":                "https://",
		"https://":                       "https://",
		"https://me:hunter2@example.com": "remove it",
		"https://example.com?k=hunter2":  "remove it",
		"https://api-test.example.com":   "allow_test",
		"https://example.com/sandbox/v1": "allow_test",
	} {
		got, err := Base("base_url", value, false)
		switch {
		case want == "" && (err != nil || got != strings.TrimSuffix(value, "/")),
			want != "" && (err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2")):
			t.Errorf("%s: %q, %v", value, got, err)
		}
	}
}

func TestKeysAreReadAsPeopleSaveThem(t *testing.T) {
	if got, err := Required("api_key", "\ufeffkey\r\n"); got != "key" {
		t.Errorf("%q, %v", got, err)
	}
	if _, err := Required("api_key", "two\nlines"); err == nil {
		t.Error("two lines were accepted")
	}
}

func TestSessionsNeedAnIDAndASafeLink(t *testing.T) {
	const link = "https://vendor.example/s"
	for _, c := range [][2]string{
		{"", link}, {"..", link}, {"a\n", link}, {strings.Repeat("a", maxID+1), link},
		{"a", ""}, {"a", "/relative"}, {"a", "javascript:alert(1)"}, {"a", "http://vendor.example"},
	} {
		if _, err := Session(c[0], c[1]); !errors.Is(err, ErrReply) {
			t.Errorf("%.20q: %v", c, err)
		}
	}
}
