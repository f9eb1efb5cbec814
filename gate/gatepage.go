package gate

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/rules"
	"github.com/caddy-agegate/agegate/internal/page"
)

// serveGatePage stores nothing and calls no provider. Only with a ticket in
// its address, as when it reloads to show progress, does it read the store.
func (x *Exchange) serveGatePage(string) {
	query := x.query()
	t, genuine := openTicket(x.site(), query.Get("t"))
	if genuine && t.kind == onGatePage {
		if x.owns(t.browser) && x.showStanding(&t) {
			return
		}
	} else {
		t = ticket{returnTo: x.returnAddress(query.Get("return"))}
	}

	a, action := &t.ask, rules.Verify
	if !a.Named {
		a, action = x.wanted(t.returnTo)
	}
	browsers := x.browsers()
	switch {
	case action == rules.Block:
		x.showBlocked(t.returnTo)
	case action == rules.Allow || x.admitted(&a.Requirement):
		x.promote(&a.Requirement)
		x.redirect(t.returnTo)
	case len(browsers) == 0 && query.Has("cookie"):
		x.showMessage(http.StatusOK, page.Cookies, x.gateURL(t.returnTo, a))
	case len(browsers) == 0 && query.Has("t"):
		// The page has come back without its cookie. Either cookies are off, or its
		// address was opened in another browser: one more hop tells which.
		x.setBrowserCookie()
		x.language()
		x.redirect(x.gateURL(t.returnTo, a) + "&cookie=test")
	default:
		if len(browsers) == 0 {
			browsers = append(browsers, x.setBrowserCookie())
		}
		if !query.Has("t") {
			x.g.cfg.Observer.Shown(a.Location)
		}
		t = ticket{ask: *a, id: newID(), browser: browsers[0], returnTo: t.returnTo}.validFor(x.g.cfg.Limits.Ticket, x.now)
		x.showGatePage(&t, waiting)
	}
}

// returnAddress vets where a link says to go after the check.
func (x *Exchange) returnAddress(target string) string {
	target = safeReturn(target)
	route, _, _ := strings.Cut(target, "?")
	if base := x.base(); under(route, base) && route != base+"/done" {
		return "/"
	}
	return target
}

// wanted works out what the link to the gate page asks of this visitor.
func (x *Exchange) wanted(returnTo string) (*ask, rules.Action) {
	query := x.query()
	if a, ok := openAsk(x.site(), query.Get("need"), x.now); ok {
		return &a, rules.Verify
	}
	// Whoever comes here wants to be checked, whether or not the page that they
	// go back to is covered.
	var c Coverage
	if u, err := url.Parse(returnTo); err == nil {
		mounted := strings.TrimSuffix(x.base(), x.g.cfg.Path)
		c = x.g.cfg.Scope.coverPaths(u.Path, strings.TrimPrefix(u.Path, mounted))
	}
	c.Covered = true
	d := x.decide(c, false)
	a, action := askOf(&d, false), d.Rule.Action

	// The shop's script asks for a level by name.
	level, err := pass.ParseLevel(query.Get("level"))
	if shop := x.g.cfg.Scope.Shop; err == nil && shop != nil && shop.Offers(level) {
		a.Requirement.Level, a.Named = level, true
		if level == pass.Human && action == rules.Allow {
			action = rules.Verify // it guards a form against bots, wherever they are
		}
	}
	if action == rules.Block {
		x.decision = d
	}
	return a, action
}

// showStanding shows what has become of a gate page's ticket. It reports false
// if the ticket ran out unused, and a new one is due.
func (x *Exchange) showStanding(t *ticket) bool {
	s, err := x.await(t, true, "")
	if err != nil {
		x.logUnavailable(err)
		s = standing{progress: unavailable}
	}
	switch s.progress {
	case unused:
		return false
	case passed:
		x.collect(s.proof, &t.Requirement)
		x.redirect(t.returnTo)
	case waiting, checking, needDocument:
		x.showGatePage(t, s.progress)
	default:
		// The page goes on watching, since the phone may try again.
		d := x.endingPage(s.progress, t)
		x.watch(d, t, s.progress, x.standingURL(t))
		x.render(http.StatusOK, d)
	}
	return true
}

func (x *Exchange) standingURL(t *ticket) string { return x.base() + "/?t=" + t.seal(x.site()) }

func (x *Exchange) phoneURL(t *ticket) string {
	return x.base() + "/phone?t=" + t.as(inQRCode).seal(x.site())
}

func (x *Exchange) showGatePage(t *ticket, p progress) {
	d := x.newPage(page.Gate)
	if !x.offer(d, t, t.Requirement.FirstTier(), "") {
		return
	}
	self := x.base() + "/?t=" + d.Ticket
	if d.ForceQR = x.query().Has("qr"); d.ForceQR {
		self += "&qr=1"
	}
	x.watch(d, t, p, self)
	d.Status = d.T(progressText[p])
	if d.Phone {
		// A phone comes back by itself, and a reload would reset its form.
		d.Refresh = ""
	} else {
		code := t.as(inQRCode).seal(x.site()) + x.languageQuery()
		d.Link, d.QR = x.origin()+x.base()+"/phone?t="+code, x.base()+"/qr?t="+code
	}
	x.render(http.StatusOK, d)
}

// servePhonePage is the page behind the QR code. It needs no cookie.
func (x *Exchange) servePhonePage(string) {
	t, ok := openTicket(x.site(), x.query().Get("t"))
	if !ok || t.kind != inQRCode || x.now.After(t.expires) {
		x.showMessage(http.StatusGone, page.CodeExpired, "")
		return
	}
	d := x.newPage(page.Phone)
	d.Self = x.phoneURL(&t)
	d.OtherDevice = !x.owns(t.browser)
	if !d.OtherDevice && t.returnTo == "" {
		t.returnTo = x.referringReturn()
	}
	// A code scanned in its last second still leaves time to read the page.
	t = t.as(inForm).validFor(x.g.cfg.Limits.Ticket, x.now)
	if x.offer(d, &t, t.Requirement.FirstTier(), "") {
		x.render(http.StatusOK, d)
	}
}

// referringReturn recovers a return address that was too long for the QR code,
// when the code's link is followed on the gate page itself.
func (x *Exchange) referringReturn() string {
	_, rawQuery, _ := strings.Cut(x.referrer(), "?")
	query, _ := url.ParseQuery(rawQuery)
	t, _ := openTicket(x.site(), query.Get("t"))
	return x.returnAddress(cmp.Or(t.returnTo, query.Get("return")))
}

// retryURL returns where to begin again. Another device gets a new code for the
// same browser, whose page is still watching.
func (x *Exchange) retryURL(t *ticket) string {
	if x.owns(t.browser) {
		return x.gateURL(cmp.Or(t.returnTo, "/"), &t.ask)
	}
	next := t.validFor(x.g.cfg.Limits.Ticket, x.now)
	next.id = newID()
	return x.phoneURL(&next)
}

func (x *Exchange) servePhoneQR(string) {
	t, ok := openTicket(x.site(), x.query().Get("t"))
	if !ok || t.kind != inQRCode {
		x.notFound()
		return
	}
	link := x.origin() + x.base() + "/phone?t=" + x.query().Get("t")
	if lang := x.query().Get("lang"); x.g.pages.Speaks(lang) {
		link += "&lang=" + lang
	}
	x.writeQR(link)
}
