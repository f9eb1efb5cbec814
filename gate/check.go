package gate

import (
	"cmp"
	"net/http"

	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/internal/page"
)

func (x *Exchange) checkURL(id string) string { return x.base() + "/check/" + id }

// serveReturn is where a provider sends the visitor back. It believes nothing
// in the URL, and asks the provider.
func (x *Exchange) serveReturn(id string) {
	a, err := x.attempt(id)
	if err == nil && a != nil && a.Stage == stagePending {
		var news bool
		if news, err = x.g.markReturned(x.r.Context(), a); news {
			x.pollBriefly(a, true, nil)
		}
	}
	if err != nil {
		x.showUnavailable(err, x.checkURL(id))
		return
	}
	x.serveCheck(id)
}

// serveCheck shows how an attempt stands, on the device that is making it.
func (x *Exchange) serveCheck(id string) {
	a, err := x.attempt(id)
	if err == nil && a != nil && a.Stage == stagePending {
		x.pollBriefly(a, false, nil)
		a, err = x.attempt(id)
	}
	if err != nil {
		x.showUnavailable(err, x.checkURL(id))
		return
	}
	if a == nil {
		x.showMessage(http.StatusGone, page.Expired, x.gateURL("/", &ask{}))
		return
	}

	if x.chosenLanguage() == "" && !x.query().Has("lang") && x.g.pages.Speaks(a.Check.Language) {
		x.lang = a.Check.Language // a provider can send the visitor back in another browser
	}
	t, owner := a.ticket(), x.owns(a.Browser)
	if owner {
		t.returnTo = a.ReturnTo
	}
	var d *page.Data
	switch p := x.progressOf(a, &t.Requirement); {
	case p == passed && owner:
		if !x.admitted(&t.Requirement) {
			x.collect(&a.Proof, &t.Requirement)
		}
		x.goOn(cmp.Or(a.ReturnTo, "/"), a.Fragment)
		return
	case p == passed:
		d = x.newPage(page.GoBack)
	case a.Stage == stageReady && p != expired:
		if d = x.newPage(page.Phone); a.Escalated {
			d.State = page.Document
		}
		d.OtherDevice = !owner
		if !x.offer(d, &t, a.tier(), a.Provider) {
			return
		}
	case p.state == "pending":
		d = x.pendingPage(a, &t, p)
	default:
		if d = x.endingPage(p, &t); a.Stage != stageEnded {
			x.watch(d, &t, p, x.checkURL(id))
		}
	}
	d.Self = x.checkURL(id)
	x.render(http.StatusOK, d)
}

// pendingPage returns the page of a check that has no result yet.
func (x *Exchange) pendingPage(a *attempt, t *ticket, p progress) *page.Data {
	d := x.newPage(page.Checking)
	x.describe(d, &a.Ask)
	d.Retry, d.Tier = x.retryURL(t), int(a.tier())
	by := x.g.provider(a.Provider)
	if by != nil && a.Stage == stagePending {
		d.Callback = x.base() + "/callback/" + by.Name + "/" + a.Check.Reference
		switch by.info.Kind {
		case provider.Sandbox:
			d.State, d.Sandbox, d.Return = page.Sandbox, true, t.returnTo
			return d
		case provider.Wallet:
			d.State, d.Digital = page.Wallet, string(a.Session.Digital)
			d.WalletLink, d.QR = page.TrustedURL(a.Session.URL), x.base()+"/qr/"+a.ID
		default:
			d.Link = a.Session.URL
		}
	}
	x.watch(d, t, p, x.checkURL(a.ID))
	return d
}

func (x *Exchange) serveWalletQR(id string) {
	a, err := x.attempt(id)
	if err != nil || a == nil || a.Stage != stagePending || a.Session.URL == "" {
		x.notFound()
		return
	}
	x.writeQR(a.Session.URL)
}

// goOn sends a verified visitor to the page that they asked for. A fragment
// never reached the server, so only a script can put it back.
func (x *Exchange) goOn(returnTo string, fragment bool) {
	if !fragment {
		x.redirect(returnTo)
		return
	}
	d := x.newPage(page.Continue)
	d.Return, d.Refresh = returnTo, returnTo
	x.render(http.StatusOK, d)
}
