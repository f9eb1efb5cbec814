package crawler

import (
	"context"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

const agent = "Mozilla/5.0 (compatible; Googlebot/2.1)"

// zone is a resolver that never leaves the process.
type zone struct {
	reverse, forward map[string]string
	lookups          atomic.Int64

	// hold makes lookups wait until it is closed, after they report on entered.
	hold, entered chan struct{}
}

func (z *zone) LookupAddr(_ context.Context, addr string) ([]string, error) {
	z.lookups.Add(1)
	if z.hold != nil {
		z.entered <- struct{}{}
		<-z.hold
	}
	return strings.Fields(z.reverse[addr]), nil
}

func (z *zone) LookupNetIP(_ context.Context, _, host string) ([]netip.Addr, error) {
	addr, err := netip.ParseAddr(z.forward[host])
	return []netip.Addr{addr}, err
}

func googlebot(t *testing.T) (*Checker, *zone) {
	z := &zone{
		reverse: map[string]string{
			"192.0.2.1": "other.test. crawl-1.GoogleBot.com.", "192.0.2.2": "crawl-1.GoogleBot.com.",
			"192.0.2.3": "notgooglebot.com.", "192.0.2.4": "googlebot.com.other.test.",
		},
		forward: map[string]string{
			"crawl-1.GoogleBot.com.": "::ffff:192.0.2.1", "notgooglebot.com.": "192.0.2.3", "googlebot.com.other.test.": "192.0.2.4",
		},
	}
	c, err := New([]Crawler{{Name: "Googlebot"}}, z)
	if err != nil {
		t.Fatal(err)
	}
	return c, z
}

func TestNameMustBeTheCrawlersAndResolveBack(t *testing.T) {
	c, z := googlebot(t)
	for range 3 {
		for addr, want := range map[string]bool{"192.0.2.1": true, "192.0.2.2": false, "192.0.2.3": false, "192.0.2.4": false, "192.0.2.5": false} {
			if got := c.Is(t.Context(), agent, netip.MustParseAddr(addr)); got != want {
				t.Errorf("%s: got %v", addr, got)
			}
		}
	}
	if c.Is(t.Context(), "Firefox", netip.MustParseAddr("192.0.2.1")) || c.Is(t.Context(), agent, netip.Addr{}) {
		t.Error("the address or the agent string was enough alone")
	}
	if n := z.lookups.Load(); n != 5 {
		t.Errorf("%d lookups for 5 addresses", n)
	}
}

func impostor(i int) netip.Addr {
	return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 14: byte(i >> 8), 15: byte(i)})
}

func TestImpostorsNeitherFillTheCacheNorPushTheCrawlerOut(t *testing.T) {
	c, z := googlebot(t)
	genuine := netip.MustParseAddr("192.0.2.1")
	c.Is(t.Context(), agent, genuine)
	for i := range 3 * maxCached {
		c.Is(t.Context(), agent, impostor(i))
	}
	before := z.lookups.Load()
	if !c.Is(t.Context(), agent, genuine) || z.lookups.Load() != before || len(c.answers) > maxCached {
		t.Errorf("%d answers kept, %d new lookups", len(c.answers), z.lookups.Load()-before)
	}
}

func TestSlowDNSHoldsOnlySoManyRequests(t *testing.T) {
	c, z := googlebot(t)
	z.hold, z.entered = make(chan struct{}), make(chan struct{}, maxLookups+1)
	var wg sync.WaitGroup
	for i := range maxLookups {
		wg.Go(func() { c.Is(t.Context(), agent, impostor(i)) })
		<-z.entered
	}
	genuine := netip.MustParseAddr("192.0.2.1")
	if c.Is(t.Context(), agent, genuine) {
		t.Error("admitted with no lookup")
	}
	close(z.hold)
	wg.Wait()
	if !c.Is(t.Context(), agent, genuine) {
		t.Error("the refusal was remembered")
	}
}

func TestCrawlerThatAnybodyCouldClaimToBeIsRefused(t *testing.T) {
	for want, c := range map[string]Crawler{
		"give domains or ranges": {Name: "mybot"},
		"a whole one":            {Name: "mybot", Domains: []string{"*.com"}},
		`"0.0.0.0/0" is not`:     {Name: "mybot", Ranges: []string{"0.0.0.0/0"}},
		`"192.0.2" is not`:       {Name: "mybot", Ranges: []string{"192.0.2"}},
	} {
		if _, err := New([]Crawler{c}, &zone{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", c, err, want)
		}
	}
}
