package pages

import (
	"net/http"
	"strings"
	"testing"
	"time"

	h "github.com/caddy-agegate/agegate/e2e/harness"
	"github.com/caddy-agegate/agegate/e2e/internal/audit"
	"github.com/caddy-agegate/agegate/internal/testing/fake"
)

func testExpiredCodeRenewsItselfInPlace(t *testing.T, s *stage) {
	tab := s.visit(h.Desktop, "brief").AwaitState("gate")
	first := link(tab)
	tabTo(t, tab, "#phone-link")
	tab.Await("document.getElementById('status').innerText.includes('renewed')")
	h.Equal(t, "the focus", h.Eval[string](tab, "document.activeElement.id"), "phone-link")
	h.Equal(t, "the old code", s.Visitor().Open(first).State(), "code_expired")

	// On a busy machine a code can run out again before it has been used.
	phone := s.Visitor()
	h.Eventually(t, "a check with a renewed code", func() bool {
		page := phone.Open(tab.ScanQR())
		if page.State() != "phone" {
			return false
		}
		hosted := phone.Follow(phone.Press(page))
		return hosted.State() == "" && phone.Follow(phone.Press(hosted, "outcome", string(fake.Adult))).State() == "go_back"
	})
	h.Equal(t, "the address", tab.AwaitSite(), s.site("brief")+"/page")
}

func testPageInACrowdWaitsItsTurn(t *testing.T, s *stage) {
	// Of two polls, one comes back at once. The other is held, and renewed when its time is up.
	other := s.Visitor()
	status := s.site("crowded") + "/.age-gate/status?seen=waiting&t=" + other.Open(s.site("crowded")+"/page").Ticket()
	answered := make(chan bool, 2)
	for range 2 {
		go func() {
			for t.Context().Err() == nil {
				if r, err := other.Try(http.MethodGet, status, ""); err != nil || strings.Contains(r.Body, `"wait":`) {
					answered <- err == nil
					return
				}
			}
		}()
	}
	h.Equal(t, "the poll that was not held", <-answered, true)

	tab := s.browser.Device(h.Desktop)
	seen, began := record(t, tab), time.Now()
	tab.Open(s.site("crowded") + "/page").AwaitState("gate")
	usual := h.Eval[string](tab, "document.getElementById('status').innerText")
	h.Eventually(t, "three polls", func() bool { return len(seen.requests("brief=1&seen=waiting")) >= 3 })
	if took := time.Since(began); took < 3600*time.Millisecond {
		t.Errorf("three polls came within %s, want two seconds between them, less jitter", took)
	}
	h.Equal(t, "the status", h.Eval[string](tab, "document.getElementById('status').innerText"), usual)
	h.Equal(t, "polls that began anew, as after an error", len(seen.requests("/status?"))-len(seen.requests("&seen=")), 1)

	// After two answers that take 400 ms each, the wait is ten times that.
	setLatency(t, tab, 400*time.Millisecond)
	polls := len(seen.requests("/status?"))
	h.Eventually(t, "a poll after two slow ones", func() bool {
		if len(seen.requests("/status?")) < polls+2 {
			began = time.Now()
		}
		return len(seen.requests("/status?")) >= polls+3
	})
	if took := time.Since(began); took < 3600*time.Millisecond {
		t.Errorf("a slow server was asked again after %s", took)
	}
	setLatency(t, tab, 0)
	s.elsewhere(tab, fake.Adult)
	h.Equal(t, "the address", tab.AwaitSite(), s.site("crowded")+"/page")
}

// ownWindow opens a page in a browser that can be minimised without harm to others.
func ownWindow(t *testing.T, url string) (*h.Tab, *recording) {
	tab := audit.NewBrowser(t).Device(h.Desktop)
	seen := record(t, tab)
	return tab.Open(url).AwaitState("gate"), seen
}

// backOff is a little under the time between a hidden tab's polls.
const backOff = 14 * time.Second

func testHiddenTabBacksOffAndCatchesUp(t *testing.T, s *stage) {
	tab, seen := ownWindow(t, s.site("shop")+"/page")
	seen.awaitHeldPoll(t)
	setHidden(t, tab, true)

	// The poll that was being held sees the check begin, and is the last for a while.
	began := time.Now()
	phone := s.Visitor()
	hosted := phone.Follow(phone.Press(phone.Open(link(tab))))
	awaitStep(tab, "pending")
	polls := len(seen.requests("/status?"))
	phone.Follow(phone.Press(hosted, "outcome", string(fake.Adult)))
	time.Sleep(1500 * time.Millisecond) // longer than a visible tab ever waits
	if more := len(seen.requests("/status?")) - polls; more > int(time.Since(began)/backOff) {
		t.Fatalf("the hidden tab polled %d more times", more)
	}

	// With its timers stopped, only being shown can wake the page.
	h.Eval[bool](tab, "for (let id = setTimeout(() => {}); id > 0; id--) clearTimeout(id); true")
	setHidden(t, tab, false)
	h.Equal(t, "the address", tab.AwaitSite(), s.site("shop")+"/page")
}

func testHiddenTabRenewsItsCodeOnlyWhenShown(t *testing.T, s *stage) {
	tab, _ := ownWindow(t, s.site("brief")+"/page")
	setHidden(t, tab, true)
	phone := s.Visitor()
	var stale string
	h.Eventually(t, "a code that stays although it has expired", func() bool {
		stale = link(tab)
		time.Sleep(500 * time.Millisecond)
		if phone.Open(stale).State() != "code_expired" {
			return false
		}
		time.Sleep(1500 * time.Millisecond) // a visible tab would have renewed it by now
		return link(tab) == stale
	})
	setHidden(t, tab, false)
	h.Eventually(t, "a new code", func() bool { return link(tab) != stale })
}
