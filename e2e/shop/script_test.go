package shop

import (
	"fmt"
	"io"
	"net/http"
	"testing"

	h "github.com/caddy-agegate/agegate/e2e/harness"
)

// storefront has a policy that forbids inline code, and shows what a form posts.
func storefront(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/html")
	w.Header().Set("Content-Security-Policy", "default-src 'self'")
	if r.URL.Path == "/sent" {
		_ = r.ParseForm() // a bad form shows as an empty one
		fmt.Fprintf(w, "<p>%s <pre>%s</pre>level %s", h.Marker, r.PostForm.Encode(), r.Header.Get("Age-Gate-Level"))
		return
	}
	_, _ = io.WriteString(w, `<!doctype html><script src="/.age-gate/shop.js" defer></script>
		<button id="verify" data-age-gate><b>Verify</b></button>
		<a id="link" href="/sent" data-age-gate="identity">Checkout</a>
		<button id="pay" data-age-gate-url="/.age-gate/?level=identity&return=%2Fsent">Pay</button>
		<form method="post" action="/sent" data-age-gate="human">
			<input name="requestSubmit" value="x"><button id="send" name="via" value="send">Send</button>
		</form>`)
}

func TestScriptOpensTheGateAndCarriesOn(t *testing.T) {
	t.Parallel()
	browser := h.NewBrowser(t)
	s := h.Start(t, h.Config{Gate: "provider sandbox\nshop {\nmode advanced\nchecks identity age human\n}"})
	s.Origin.Handle(storefront)
	tab := browser.Device(h.Desktop)
	open := func() *h.Tab {
		h.Eval[bool](tab.Open(s.URL+"/shop?a=b#part"), `window.events = [], addEventListener("age-gate:verified", e => events.push(e.target.id)), true`)
		return tab
	}

	// Giving up does nothing, and the next try works.
	popup := open().Popup("#send").AwaitState("gate")
	h.Eval[bool](popup, "setTimeout(() => window.close(), 100), true")
	tab.AwaitNoPopup()
	tab.Popup("#send").Click(startButton).Click("#adult")
	tab.AwaitSite()
	h.Contains(t, tab.Text(), "requestSubmit=x&via=send", "level 1")
	tab.AwaitNoPopup()

	// A pass that suffices opens no window.
	open().Click("#send").AwaitSite()

	// The page waits while the check goes on to a document.
	popup = open().Popup("#verify b").Click(startButton).Click("#inconclusive").AwaitState("document")
	h.Equal(t, "events so far", h.Eval[int](tab, "events.length"), 0)
	popup.Click(startButton).Click("#adult")
	tab.Await("events.join() == 'verify'")
	h.Equal(t, "from a script", h.Eval[bool](tab, "ageGate.verify('age')"), true)

	// With popups blocked, the page itself goes to the gate and comes back.
	h.Eval[bool](open(), "window.open = () => null, true")
	tab.Click("#link").AwaitState("gate").Click(startButton).Click("#adult").Await("location.pathname == '/shop'")
	h.Equal(t, "the address", h.Eval[string](tab, "location.href"), s.URL+"/shop?a=b#part")
	tab.Click("#link").AwaitSite()
	h.Contains(t, tab.Text(), "level 3")

	// A verify_url names its own way back.
	tab = browser.Device(h.Phone)
	h.Eval[bool](open(), "window.open = () => null, true")
	h.Equal(t, "the address", tab.Click("#pay").Click(startButton).Click("#adult").AwaitSite(), s.URL+"/sent")
}

func TestPageCannotAskForALevelThatTheShopHasNoUseFor(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Config{Gate: "provider sandbox\nshop"})
	for _, level := range []string{"human", "identity"} {
		v := s.Visitor().Verify("/.age-gate/?return=/&level=" + level)
		v.Admitted("/")
		h.Equal(t, level, s.Origin.Last().Header.Get("Age-Gate-Level"), "2")
	}
}
