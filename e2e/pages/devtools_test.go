package pages

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	h "github.com/caddy-agegate/agegate/e2e/harness"
)

func sendHeader(t *testing.T, tab *h.Tab, name, value string) {
	t.Helper()
	_, err := chromedp.Call(tab.Ctx, network.SetExtraHTTPHeaders, network.SetExtraHTTPHeadersParams{Headers: network.Headers{name: value}})
	h.Must(t, err)
}

func withholdScript(t *testing.T, tab *h.Tab) {
	t.Helper()
	_, err := chromedp.Call(tab.Ctx, network.SetBlockedURLs, network.SetBlockedURLsParams{
		URLPatterns: []*network.BlockPattern{{URLPattern: "*://*:*/*/gate.js", Block: true}},
	})
	h.Must(t, err)
}

// setHidden minimises or restores the tab's window.
func setHidden(t *testing.T, tab *h.Tab, hidden bool) {
	t.Helper()
	window, err := chromedp.Call(tab.Ctx, browser.GetWindowForTarget, browser.GetWindowForTargetParams{})
	h.Must(t, err)
	state := browser.WindowStateNormal
	if hidden {
		state = browser.WindowStateMinimized
	}
	_, err = chromedp.Call(tab.Ctx, browser.SetWindowBounds, browser.SetWindowBoundsParams{WindowID: window.WindowID, Bounds: &browser.Bounds{WindowState: state}})
	h.Must(t, err)
	if hidden {
		tab.Await("document.hidden")
	}
}

// A recording is what a tab has asked for, and what the browser objected to.
type recording struct {
	mu               sync.Mutex
	urls, complaints []string
	bytes            int

	// code is the request for a QR code until its bytes are counted.
	code network.RequestID
}

func record(t *testing.T, tab *h.Tab) *recording {
	t.Helper()
	r := &recording{}
	h.Must(t, chromedp.Listen(tab.Ctx, func(event any) {
		r.mu.Lock()
		defer r.mu.Unlock()
		switch e := event.(type) {
		case *network.EventRequestWillBeSent:
			r.urls = append(r.urls, e.Request.URL)
			if strings.Contains(e.Request.URL, "/qr?") {
				r.code = e.RequestID
			}
		case *network.EventLoadingFinished:
			r.bytes += int(e.EncodedDataLength)
			if e.RequestID == r.code {
				r.code = ""
			}
		case *runtime.EventExceptionThrown:
			r.complaints = append(r.complaints, e.ExceptionDetails.Text)
		case *log.EventEntryAdded:
			if e.Entry.Source == "security" {
				r.complaints = append(r.complaints, e.Entry.Text)
			}
		}
	}))
	return r
}

// requests returns the addresses that hold a text.
func (r *recording) requests(part string) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.urls), func(url string) bool { return !strings.Contains(url, part) })
}

// awaitHeldPoll waits until the gate page has been told that no check is under way.
func (r *recording) awaitHeldPoll(t *testing.T) {
	t.Helper()
	h.Eventually(t, "a held poll", func() bool { return len(r.requests("seen=waiting")) > 0 })
}

// received counts headers too.
func (r *recording) received() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.bytes
}

// objections returns script errors and breaches of the content security policy.
func (r *recording) objections() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return strings.Join(r.complaints, "\n")
}

func disableCache(t *testing.T, tab *h.Tab) {
	t.Helper()
	_, err := chromedp.Call(tab.Ctx, network.SetCacheDisabled, network.SetCacheDisabledParams{CacheDisabled: true})
	h.Must(t, err)
}

func setLatency(t *testing.T, tab *h.Tab, latency time.Duration) {
	t.Helper()
	_, err := chromedp.Call(tab.Ctx, network.EmulateNetworkConditionsByRule, network.EmulateNetworkConditionsByRuleParams{
		MatchedNetworkConditions: []*network.Conditions{{Latency: float64(latency.Milliseconds()), DownloadThroughput: -1, UploadThroughput: -1}},
	})
	h.Must(t, err)
}

func (r *recording) countedCode() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.code == ""
}
