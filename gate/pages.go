package gate

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/rules"
	"github.com/caddy-agegate/agegate/internal/page"
)

// progressText holds the keys of what the gate page says while it waits.
var progressText = map[progress]string{
	waiting:      "status.waiting",
	checking:     "status.pending",
	needDocument: "status.document",
	passed:       "status.passed",
}

var endings = map[progress]page.State{
	tooYoung:    page.TooYoung,
	failed:      page.Failed,
	expired:     page.Expired,
	unavailable: page.Unavailable,
}

// language returns the tag of the visitor's language, and remembers it if they
// have just chosen it.
func (x *Exchange) language() string {
	if x.lang != "" {
		return x.lang
	}
	x.lang = cmp.Or(x.chosenLanguage(), x.g.pages.Negotiate(x.header("Accept-Language")))
	if _, own := x.route(); own {
		if asked := x.query().Get("lang"); asked != x.lang && x.g.pages.Speaks(asked) {
			x.lang = asked
			http.SetCookie(x.w, x.flowCookie(x.g.cookies.language, asked))
		}
	}
	return x.lang
}

// chosenLanguage returns what the visitor once picked in this browser, or "".
func (x *Exchange) chosenLanguage() string {
	for name, value := range x.cookies {
		if name == x.g.cookies.language && x.g.pages.Speaks(value) {
			return value
		}
	}
	return ""
}

// languageQuery carries the page's language to another device. The site's
// default, shown for want of a better one, leaves that device to its own.
func (x *Exchange) languageQuery() string {
	lang, pages := x.language(), x.g.pages
	if lang == pages.Negotiate("") && lang == pages.Negotiate(x.header("Accept-Language")) {
		return ""
	}
	return "&lang=" + lang
}

// phone reports whether the visitor holds the device that they would scan with.
func (x *Exchange) phone() bool {
	agent := x.header("User-Agent")
	return x.header("Sec-Ch-Ua-Mobile") == "?1" || strings.Contains(agent, "Mobi") ||
		strings.Contains(agent, "Android") || strings.Contains(agent, "iPhone")
}

func (x *Exchange) newPage(state page.State) *page.Data {
	d := x.g.pages.NewData(state, x.language(), x.host(), x.base())
	d.Phone = x.phone()
	d.DBIP = slices.ContainsFunc(x.g.cfg.Locator.Sources, func(s geo.Source) bool { return s.Info().DBIP })
	return d
}

// describe says why the page appears and what it asks for.
func (x *Exchange) describe(d *page.Data, a *ask) {
	req, rule := &a.Requirement, x.g.cfg.Rules().Resolve(a.Location, x.now)
	d.Level, d.MinAge = req.Level.String(), req.MinAge
	d.Lifetime, d.Idle, d.Session = d.Duration(req.Lifetime), d.Duration(req.Idle), req.Session
	d.Assumed = rule.Assumed && a.Rule != "*"
	if !rule.Assumed && rule.Name() == a.Rule {
		d.Place, d.Law, d.LawURL = d.PlaceName(rule.Region), rule.Law.Name, rule.Law.Source
	}
	if a.Named && a.Location != x.decide(Coverage{Covered: true}, false).Location {
		d.Place, d.Assumed = "", false // a checkout's location is where the order goes
	}
	if rule.Name() == a.Rule {
		d.Notice = rule.Notice
	}
}

// offer fills in the form that starts a check. If nobody can serve the visitor
// it shows that instead, and reports false.
func (x *Exchange) offer(d *page.Data, t *ticket, tier pass.Tier, preferred string) bool {
	providers := x.eligible(&t.Requirement, tier, preferred)
	if len(providers) == 0 {
		x.showRefusedStart(t, nil, x.whyNoProvider(&t.Requirement, tier))
		return false
	}
	x.describe(d, &t.ask)
	d.Ticket, d.Tier, d.Return = t.seal(x.site()), int(tier), t.returnTo
	for i, p := range providers {
		if i > 0 && p.aside(x.now) {
			break
		}
		method, privacy := p.wording(&t.Requirement, tier)
		if method == "face" && !x.g.anyMeets(&t.Requirement, pass.Document) {
			method = "face_only"
		}
		title := p.Title
		if p.info.Kind == provider.Wallet && title == p.info.Title {
			title = d.T("wallet.name") // a description, where others have a brand
		}
		d.Offer(p.Name, title, method, privacy)
		d.Sandbox = d.Sandbox || p.info.Kind == provider.Sandbox
	}
	return true
}

func (x *Exchange) whyNoProvider(req *rules.Requirement, tier pass.Tier) error {
	if x.g.anyMeets(req, tier) {
		return errSandboxLocal
	}
	x.g.cfg.Log.Error("no configured provider can make the check that the site asks for", zap.Stringer("requirement", req))
	return errNoProvider
}

// wording names what the provider will ask for, and who sees what.
func (p *liveProvider) wording(req *rules.Requirement, tier pass.Tier) (method, privacy string) {
	privacy = "result"
	if p.info.Personal {
		privacy = "details"
	}
	switch {
	case p.info.Kind == provider.Sandbox:
		return "sandbox", "sandbox"
	case p.info.Kind == provider.Wallet:
		return "wallet", "wallet"
	case p.info.SignIn:
		return "sign_in", "sign_in"
	case req.Level == pass.Identity:
		return "identity", privacy
	case tier == pass.Document || p.info.DocumentOnly:
		return "document", privacy
	case req.Level == pass.Human:
		return "human", privacy
	}
	return "face", privacy
}

// watch makes a page follow a ticket, and load self when its progress changes.
func (x *Exchange) watch(d *page.Data, t *ticket, p progress, self string) {
	d.Poll = x.base() + "/status?t=" + cmp.Or(d.Ticket, t.seal(x.site()))
	d.Step, d.Self, d.Return = p.step(), self, t.returnTo
	if d.Paused = x.query().Has("pause"); !d.Paused {
		d.Refresh = self
	}
}

func (x *Exchange) endingPage(p progress, t *ticket) *page.Data {
	d := x.newPage(endings[p])
	x.describe(d, &t.ask)
	if p != tooYoung {
		d.Retry = x.retryURL(t)
	}
	return d
}

// showMessage shows a page that says what happened. retry may be empty.
func (x *Exchange) showMessage(status int, state page.State, retry string) {
	d := x.newPage(state)
	if d.Retry, d.Self = retry, retry; x.r.Method == http.MethodGet {
		d.Self = x.askedURL()
	}
	x.render(status, d)
}

func (x *Exchange) showBlocked(returnTo string) {
	d := x.newPage(page.Blocked)
	x.describe(d, askOf(&x.decision, false))
	d.Self = x.gateURL(returnTo, &ask{})
	x.render(http.StatusUnavailableForLegalReasons, d)
}

func (x *Exchange) showUnavailable(err error, retry string) {
	x.logUnavailable(err)
	x.w.Header().Set("Retry-After", "30")
	x.showMessage(http.StatusServiceUnavailable, page.Unavailable, retry)
}

// logUnavailable logs once a second at most, since every waiting page polls.
func (x *Exchange) logUnavailable(err error) {
	if now := x.g.cfg.Now().Unix(); !errors.Is(err, context.Canceled) && x.g.loggedUnavailable.Swap(now) != now {
		x.g.cfg.Log.Error("a visitor cannot be checked", zap.Error(err))
	}
}

func (x *Exchange) render(status int, d *page.Data) {
	body, err := x.g.pages.Render(d)
	if err != nil {
		x.g.cfg.Log.Error("a template failed, so the built-in one is shown", zap.Error(err))
	}
	h := x.w.Header()
	// There is no form-action, which would also forbid the redirect to the provider.
	h.Set("Content-Security-Policy", "default-src 'self'; base-uri 'none'; frame-ancestors 'self'")
	// A provider has no business knowing which page was asked for.
	h.Set("Referrer-Policy", "same-origin")
	h.Set("X-Robots-Tag", "noindex")
	h.Set("Content-Language", d.Lang)
	x.write(status, "text/html; charset=utf-8", body)
}

func (x *Exchange) serveAsset(name string) {
	asset, ok := x.g.pages.Asset(name)
	if !ok {
		x.notFound()
		return
	}
	h := x.w.Header()
	h.Set("Content-Type", asset.Type)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'") // an SVG logo can hold scripts
	h.Set("Cache-Control", "public, max-age=300")
	if x.query().Get("v") == x.g.pages.Version() {
		h.Set("Cache-Control", "public, max-age=31536000, immutable")
	}
	_, _ = x.w.Write(asset.Body)
}

// showAside shows a page beside the flow, with a way back to where it was opened.
func (x *Exchange) showAside(state page.State, route string) {
	d := x.newPage(state)
	d.Self = x.base() + "/" + route
	d.Return = safeReturn(cmp.Or(x.query().Get("back"), x.referrer()))
	if d.Return != "/" {
		d.Self += "?back=" + url.QueryEscape(d.Return)
	}
	x.render(http.StatusOK, d)
}

func (x *Exchange) serveHelp(string)  { x.showAside(page.Help, "help") }
func (x *Exchange) serveLeave(string) { x.showAside(page.Left, "leave") }

// serveForget takes the pass off a shared computer.
func (x *Exchange) serveForget(string) {
	if x.r.Method == http.MethodGet {
		x.showAside(page.Forget, "forget")
		return
	}
	if _, ok := x.readOwnForm(); !ok {
		return
	}
	// Forgetting must not be a way out of a cool-down.
	cooling := slices.ContainsFunc(x.browsers(), func(browser string) bool {
		age, _ := x.g.coolingAt(x.r.Context(), browser)
		return age > 0
	})
	x.clearCookies(cooling)
	x.w.Header().Set("Clear-Site-Data", `"cache"`)
	x.showMessage(http.StatusOK, page.Forgotten, "")
}
