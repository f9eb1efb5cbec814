package wallet

import (
	"cmp"
	"context"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/provider/wallet/internal/trustlist"
)

const (
	productionList = "https://trust.tech.ec.europa.eu/lists/age-verification/av-tl.xml"
	testListSigner = "0ccf87a5abf4db89bde4e10202e2523296bea7d835ba6a5a41054b9e1e6b8949"

	defaultRefresh = 6 * time.Hour
	firstRetry     = 15 * time.Second
	fetchTimeout   = 30 * time.Second
	maxList        = 8 << 20

	// justFetched is how long a copy on disk stands in for a download, so that a
	// hundred sites, or a hundred reloads, make one.
	justFetched = time.Minute
)

// productionSigners are the signers that sequence 5 of the production list names.
var productionSigners = []string{
	"e0a620fbb6747362bb933ac44169d676a553444716cf5f31605f12a22b8396b1",
	"d2064fdd70f6982dcc516b86d9d5c56aea939417c624b2e478c0b29de54f8474",
	"c0641c4f7d56c431b1c924742db7fce9c1eef7d7fd212113a2768486b3abcdc5",
	"df7e29360c34b2b8d6d5f40325c1d4d12c9922cecd33b7407674a74b2b3ca1e5",
	"b63d416744e7098bf9ec2caa596a93bc2468e37f8284ba65ecc061711bcbaa18",
	"236103f03a8031ae8f47f9059bf8de38564cdbfebedde4a597d50f8980aa653b",
}

// ListConfig says where a trusted list is, and who may sign it.
type ListConfig struct {
	// URL is HTTPS, or HTTP on loopback. Empty means the Commission's list.
	URL string

	// Signers are SHA-256 fingerprints of certificates, in hex. Empty means the
	// Commission's.
	Signers []string

	// Refresh is the time between downloads. Zero means six hours.
	Refresh time.Duration

	// Folder keeps a copy of the list, which serves after a restart and stops an
	// older list from being accepted. It is required, and created when needed.
	Folder string

	// Report, if not nil, hears why a refresh failed.
	Report func(error)
}

// A TrustedList keeps the EU's list of issuers current.
type TrustedList struct {
	config ListConfig
	cache  cache

	held    atomic.Pointer[trustlist.List]
	failure atomic.Pointer[error] // of the last refresh
}

// NewTrustedList reads the copy on disk, if there is one. It fetches and writes
// nothing.
func NewTrustedList(c ListConfig) (*TrustedList, error) {
	c.URL, c.Refresh = cmp.Or(c.URL, productionList), cmp.Or(c.Refresh, defaultRefresh)
	if u, err := url.Parse(c.URL); err != nil || !allowed(u) {
		return nil, errors.New("url must start with https://, or with http:// on loopback, and hold no password")
	}
	if c.Refresh < time.Second {
		return nil, errors.New("refresh must be at least a second")
	}
	if c.Folder == "" {
		return nil, errors.New("a folder for the list's copy is required")
	}
	if len(c.Signers) == 0 {
		c.Signers = productionSigners
	}
	c.Signers = slices.Clone(c.Signers)
	for i, signer := range c.Signers {
		sum, err := hex.DecodeString(strings.ReplaceAll(signer, ":", ""))
		if err != nil || len(sum) != 32 {
			return nil, fmt.Errorf("signers: %q is not a SHA-256 fingerprint of 64 hex digits", signer)
		}
		c.Signers[i] = hex.EncodeToString(sum)
	}
	if c.Report == nil {
		c.Report = func(error) {}
	}
	l := &TrustedList{config: c, cache: cacheFor(c.Folder, c.URL)}
	if saved, err := l.cache.read(); err == nil { // Run reports what is wrong with it
		l.adopt(saved)
	}
	return l, nil
}

func allowed(u *url.URL) bool {
	ip, _ := netip.ParseAddr(u.Hostname())
	loopback := ip.IsLoopback() || u.Hostname() == "localhost"
	return u.Host != "" && u.User == nil && (u.Scheme == "https" || u.Scheme == "http" && loopback)
}

func (l *TrustedList) isTest() bool { return slices.Contains(l.config.Signers, testListSigner) }

// anchors returns the issuers, or why there are none.
func (l *TrustedList) anchors(now time.Time) ([]*x509.Certificate, error) {
	list, failure := l.held.Load(), l.failure.Load()
	current := list != nil && now.Before(list.Expires)
	switch {
	case current && len(list.Anchors) > 0:
		return list.Anchors, nil
	case current:
		return nil, errors.New("the trusted list names none")
	case failure != nil && *failure != nil:
		return nil, *failure
	case list != nil:
		return nil, errors.New("the trusted list has expired")
	}
	return nil, errors.New("the trusted list has not been fetched yet")
}

// Run refreshes the list, at once and then regularly, until ctx ends.
func (l *TrustedList) Run(ctx context.Context) {
	for retry := firstRetry; ; {
		err := l.refresh(ctx)
		if ctx.Err() != nil {
			return
		}
		wait := l.config.Refresh
		if err == nil {
			retry = firstRetry
		} else {
			err = fmt.Errorf("trusted list %s: %w", l.config.URL, err)
			wait = min(wait, retry)
			retry = 2 * wait
		}
		if l.failure.Store(&err); err != nil {
			l.config.Report(err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

func (l *TrustedList) refresh(ctx context.Context) error {
	unlock, err := l.cache.lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()

	saved, err := l.cache.read()
	if err != nil {
		l.config.Report(err)
	}
	age := time.Since(saved.fetched)
	if l.adopt(saved) && age >= 0 && age < min(justFetched, l.config.Refresh) {
		return nil
	}
	data, err := fetch(ctx, l.config.URL)
	if err != nil {
		return err
	}
	list, err := trustlist.Parse(data, l.config.Signers, time.Now())
	if err != nil {
		return err
	}
	// Another process may have saved a newer one meanwhile.
	latest, _ := l.cache.read()
	if floor := max(l.sequence(), saved.sequence, latest.sequence); list.Sequence < floor {
		return fmt.Errorf("it has gone back from sequence %d to %d; if that is meant, stop Caddy and delete %s", floor, list.Sequence, l.cache)
	}
	// Even an expired list replaces the one before, whose issuers it may withdraw.
	l.held.Store(list)
	if err := l.cache.write(savedList{list.Sequence, time.Now(), data}); err != nil {
		return fmt.Errorf("saving a copy: %w", err)
	}
	if !time.Now().Before(list.Expires) {
		return errors.New("it has expired, so its issuers are not trusted")
	}
	return nil
}

func (l *TrustedList) sequence() uint64 {
	if list := l.held.Load(); list != nil {
		return list.Sequence
	}
	return 0
}

// adopt takes a saved list that still verifies and is not older than the one
// held. It reports whether it took one that is current.
func (l *TrustedList) adopt(saved savedList) bool {
	list, err := trustlist.Parse(saved.data, l.config.Signers, time.Now())
	if err != nil || list.Sequence < l.sequence() {
		return false
	}
	l.held.Store(list)
	return time.Now().Before(list.Expires)
}

func fetch(ctx context.Context, address string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	req.Close = true // the next download is hours away
	client := http.Client{Timeout: fetchTimeout, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if len(via) > 5 || next.URL.Scheme != req.URL.Scheme || !allowed(next.URL) {
			return http.ErrUseLastResponse
		}
		return nil
	}}
	resp, err := client.Do(req)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", provider.ErrDown, errors.Unwrap(err))
	}
	defer resp.Body.Close()
	switch {
	case resp.StatusCode >= http.StatusInternalServerError:
		return nil, fmt.Errorf("%w: status %d", provider.ErrDown, resp.StatusCode)
	case resp.StatusCode != http.StatusOK:
		return nil, fmt.Errorf("status %d; check the url", resp.StatusCode)
	}
	data, err := io.ReadAll(io.LimitReader(resp.Body, maxList+1))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", provider.ErrDown, err)
	}
	if len(data) > maxList {
		return nil, fmt.Errorf("it has more than %d bytes", maxList)
	}
	return data, nil
}
