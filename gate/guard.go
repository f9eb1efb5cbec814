package gate

import (
	"net/http"

	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/rules"
	"github.com/caddy-agegate/agegate/internal/request"
)

// guard decides on a request for the site, and admits or refuses it.
func (x *Exchange) guard(site Handler) error {
	x.coverage = x.cover()
	admitted := x.admits()
	x.noteLocated()
	switch {
	case !admitted && x.coverage.public != "":
		x.redirectToBare()
		return nil
	case !admitted:
		x.refuse()
		return nil
	case x.g.cfg.ReportOnly:
		x.coverage.public = ""
	case x.screened() || x.decision.Reason == Preflight:
		x.r.StripOverrides()
	}
	x.setSignals(x.r.HTTP.Header)
	return x.serveSite(site)
}

// cover places the request. One that the server makes for a page of its own, such as
// an included fragment, takes that page's coverage unless an area names it.
func (x *Exchange) cover() Coverage {
	scope := &x.g.cfg.Scope
	c := scope.Cover(x.r.HTTP, x.r.URL)
	switch parent := x.parent; {
	case parent == nil:
	case len(scope.Protect) == 0 && scope.Shop == nil && parent.g == x.g:
		c = Coverage{Covered: parent.coverage.Covered}
	case c.Covered || c.varies:
		parent.coverage.varies = true
	}
	return c
}

// admits decides under the present coverage and reports whether to go on.
func (x *Exchange) admits() bool {
	x.decision = x.decide(x.coverage, false)
	d, cfg := &x.decision, &x.g.cfg
	// Checking a crawler can take a DNS query, so it waits until it matters.
	if d.Reason.Action() == rules.Verify && cfg.IsCrawler != nil && x.r.Reads() &&
		cfg.IsCrawler(x.r.HTTP.Context(), x.r.Header("User-Agent"), x.r.Addr) {
		x.decision = x.decide(x.coverage, true)
	}
	switch {
	case d.Reason.Action() == rules.Allow:
		return true
	case x.r.HTTP.Method == http.MethodOptions && !x.forwarded && x.r.Kind() == request.Preflight:
		// It never has cookies, so refusing it would stop verified visitors too.
		d.Reason = Preflight
		return true
	case cfg.ReportOnly:
		cfg.Log.Info("report only: the gate would have stopped this request",
			zap.String("decision", string(d.Reason.Action())), zap.Stringer("reason", d.Reason),
			zap.String("location", string(d.Location)), zap.String("rule", d.Rule.Name()))
	}
	return cfg.ReportOnly
}

func (x *Exchange) decide(c Coverage, crawler bool) Decision {
	query := geo.Query{Addr: x.r.Addr}
	if x.r.Proxied {
		query.Header = x.r.HTTP.Header
	}
	return Decide(x.g.cfg.Rules(), &Facts{
		Coverage: c,
		Findings: x.g.cfg.Locator.Locate(query, x.finding[:0]),
		Passes:   x.jar.Passes(x.shown[:0]),
		Crawler:  crawler,
		Now:      x.now,
	})
}

// renewals returns the cookies that an admitted request sets, the most urgent first.
// Any covered request counts as activity, also outside the area with the idle limit.
func (x *Exchange) renewals() []*http.Cookie {
	d := &x.decision
	if !x.coverage.Covered || d.admitted == nil || x.parent != nil || x.g.cfg.ReportOnly {
		return nil
	}
	return x.jar.Renewals(d.admitted, d.Requirement, shorter(d.Requirement.Idle, x.g.areaIdle), x.now)
}
