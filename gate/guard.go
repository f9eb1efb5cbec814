package gate

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/gate/rules"
)

// guard decides on a request for the site, and admits or refuses it.
func (x *Exchange) guard(site Handler) error {
	x.coverage = x.g.cfg.Scope.Cover(x.r, x.visit.URL)
	if !x.admits() {
		x.refuse()
		return nil
	}
	x.setSignals()
	return x.pass(site)
}

// admits decides under the present coverage and reports whether to go on.
func (x *Exchange) admits() bool {
	x.decision = x.decide(x.coverage, false)
	d, cfg := &x.decision, &x.g.cfg
	// Checking a crawler can take a DNS query, so it waits until it matters.
	if d.Reason.Action() == rules.Verify && cfg.IsCrawler != nil &&
		(x.r.Method == http.MethodGet || x.r.Method == http.MethodHead) &&
		cfg.IsCrawler(x.r.Context(), x.header("User-Agent"), x.visit.Addr) {
		x.decision = x.decide(x.coverage, true)
	}
	if d.Reason.Action() == rules.Allow {
		return true
	}
	if cfg.ReportOnly {
		cfg.Log.Info("report only: the gate would have stopped this request",
			zap.String("decision", string(d.Reason.Action())), zap.Stringer("reason", d.Reason),
			zap.String("location", string(d.Location)), zap.String("rule", d.Rule.Name()))
	}
	return cfg.ReportOnly
}

// refusal is the body that a request other than a page load gets.
type refusal struct {
	Error string `json:"error"`
	URL   string `json:"url,omitempty"`
}

func (x *Exchange) refuse() {
	blocked, navigation := x.decision.Reason == Blocked, x.navigation()
	switch {
	case blocked && navigation:
		x.showBlocked(x.askedURL())
	case blocked:
		x.writeJSON(http.StatusUnavailableForLegalReasons, refusal{Error: "unavailable_in_your_location"})
	case navigation:
		x.redirect(x.gateURL(x.askedURL(), askOf(&x.decision, x.coverage.byRequest)))
	default:
		// A link back to a form's target or an image would strand the visitor.
		target := x.referrer()
		if target == "" && x.r.Method == http.MethodGet {
			target = x.askedURL()
		}
		x.writeJSON(http.StatusForbidden, refusal{
			Error: "age_verification_required",
			URL:   x.gateURL(safeReturn(target), askOf(&x.decision, x.coverage.byRequest || x.coverage.Raise != nil)),
		})
	}
}

// gateURL returns the address of the gate page. It names the requirement only if
// the page could not work that out from returnTo.
func (x *Exchange) gateURL(returnTo string, a *ask) string {
	target := x.base() + "/?return=" + url.QueryEscape(returnTo)
	if a.Named {
		target += "&need=" + a.link(x.site(), x.now)
	}
	return target
}

// askedURL returns the path and query that the visitor sent, byte for byte.
func (x *Exchange) askedURL() string {
	if strings.HasPrefix(x.visit.RequestURI, "/") {
		return safeReturn(x.visit.RequestURI)
	}
	return safeReturn(x.visit.URL.RequestURI())
}

// referrer returns the path and query of the referring page if it is on this site.
func (x *Exchange) referrer() string {
	if rest, ok := strings.CutPrefix(x.header("Referer"), x.origin()); ok && strings.HasPrefix(rest, "/") {
		return rest
	}
	return ""
}

// keepAlive renews the pass's idle time, and reports whether it did. It lets a
// little of it go by first, so that few responses carry a cookie.
func (x *Exchange) keepAlive() bool {
	d := &x.decision
	idle := d.Requirement.Idle
	if d.Reason != Verified || idle == 0 || x.now.Sub(d.Pass.Seen) < min(idle/10, time.Minute) {
		return false
	}
	renewed := *d.Pass
	renewed.Seen = x.now
	x.setPass(renewed)
	return true
}

// redirect does not use http.Redirect, which would clean the path.
func (x *Exchange) redirect(target string) {
	h := x.w.Header()
	x.forbidCaching(h)
	x.setHeader(h, "Location", 0, target)
	x.writeHeader(http.StatusSeeOther)
}

func (x *Exchange) writeJSON(status int, body any) {
	data, err := json.Marshal(body)
	if err != nil {
		x.g.cfg.Log.Error("encoding a reply", zap.Error(err))
		status, data = http.StatusInternalServerError, []byte(`{"error":"internal"}`)
	}
	x.write(status, "application/json", append(data, '\n'))
}

// write sends a response of the gate's own, which nothing may cache.
func (x *Exchange) write(status int, contentType string, body []byte) {
	h := x.w.Header()
	x.forbidCaching(h)
	h.Set("Content-Type", contentType)
	h.Set("Content-Length", strconv.Itoa(len(body)))
	h.Set("X-Content-Type-Options", "nosniff")
	x.writeHeader(status)
	_, _ = x.w.Write(body) // a visitor who has left needs no answer
}
