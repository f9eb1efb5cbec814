package gate

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/rules"
	"github.com/caddy-agegate/agegate/gate/shop"
	"github.com/caddy-agegate/agegate/internal/page"
)

// vouchedBy is the provider in a proof that the site vouched for.
const vouchedBy = "site"

// serveDecide is the checkout API.
func (x *Exchange) serveDecide(string) {
	// Some HTTP libraries ask for HTML by default, and would get errors as pages.
	x.r.Header.Del("Accept")
	scheme, key, _ := strings.Cut(x.header("Authorization"), " ")
	given, want := sha256.Sum256([]byte(strings.TrimSpace(key))), sha256.Sum256([]byte(x.g.cfg.CheckoutKey))
	if subtle.ConstantTimeCompare(given[:], want[:]) != 1 || !strings.EqualFold(scheme, "Bearer") {
		x.w.Header().Set("WWW-Authenticate", "Bearer")
		x.writeJSON(http.StatusUnauthorized, refusal{Error: "send the shop's api_key as Authorization: Bearer <key>"})
		return
	}
	body, ok := x.readBody(shop.MaxCheckoutSize)
	if !ok {
		return
	}
	checkout, err := shop.ParseCheckout(body)
	if err != nil {
		x.writeJSON(http.StatusBadRequest, refusal{Error: err.Error()})
		return
	}
	x.writeJSON(http.StatusOK, x.g.cfg.Scope.Shop.Decide(checkout, checkoutGate{x}, x.now))
}

// checkoutGate is the gate as the checkout sees it. Its rules come from Decide,
// so a place gets the same one at the till as at the door.
type checkoutGate struct{ x *Exchange }

func (c checkoutGate) decide(findings []geo.Finding) Decision {
	return Decide(c.x.g.cfg.Rules(), &Facts{Coverage: Coverage{Covered: true}, Findings: findings, Now: c.x.now})
}

func (c checkoutGate) Rule(l geo.Location) *rules.Rule {
	return c.decide([]geo.Finding{{Location: l}}).Rule
}

func (c checkoutGate) Locate(addr netip.Addr) (geo.Location, *rules.Rule) {
	d := c.decide(c.x.g.cfg.Locator.Locate(geo.Query{Addr: addr.Unmap()}, nil))
	return d.Location, d.Rule
}

func (c checkoutGate) Pass(token string) (pass.Pass, bool) {
	p := c.x.site().Decode(token)
	if p == nil || !c.x.g.honours(&p.Proof) {
		return pass.Pass{}, false
	}
	return *p, true
}

func (c checkoutGate) VerifyURL(req rules.Requirement, l geo.Location, returnPath string) string {
	return c.x.gateURL(safeReturn(returnPath), &ask{Requirement: req, Location: l, Rule: c.Rule(l).Name(), Named: true})
}

// serveVouch exchanges a token that the site signed for a pass, once.
func (x *Exchange) serveVouch(string) {
	form, ok := x.readForm(maxFormSize)
	if !ok {
		return
	}
	g, ctx, returnTo := x.g, x.r.Context(), x.returnAddress(form.Get("return"))
	v, err := g.cfg.Voucher.Read(form.Get("token"), x.host(), x.now)
	if err != nil {
		g.cfg.Log.Warn("a site's token was refused", zap.Error(err))
		x.fail(http.StatusForbidden, err.Error())
		return
	}
	// The margin covers nodes whose clocks differ.
	ttl := max(v.Expires.Sub(x.now), 0) + 5*time.Minute
	key := g.key("vouched", g.cfg.Keys.Tag([]byte(x.host()+" "+v.ID)))
	first, err := g.cfg.Store.Swap(ctx, key, nil, []byte{recordVersion}, ttl)
	if err != nil {
		x.showUnavailable(err, x.gateURL(returnTo, &ask{}))
		return
	}
	if !first {
		x.fail(http.StatusForbidden, "the token has been used; make a new one with a new jti")
		return
	}
	a, _ := x.wanted(returnTo)
	// A site that vouches at every sign-in must not replace a newer check with its record of an old one.
	stale := x.now.Sub(v.Proof.Time) >= g.longestLifetime()
	if !stale && (!x.admitted(&a.Requirement) || !x.holdsNewer(&v.Proof)) {
		x.setPass(pass.Pass{Proof: v.Proof, Seen: x.now, Session: a.Requirement.Session})
	}
	g.record(ctx, &attempt{Ask: *a, Provider: vouchedBy, Proof: v.Proof}, OutcomeVouched, 0)
	x.redirect(returnTo)
}

// holdsNewer reports whether the visitor has a pass from a later check that
// proved no less.
func (x *Exchange) holdsNewer(than *pass.Proof) bool {
	return slices.ContainsFunc(x.passes(nil), func(p *pass.Pass) bool {
		return !p.Grace && p.Time.After(than.Time) && p.Level >= than.Level && p.Age >= than.Age && p.Tier >= than.Tier
	})
}

// promote moves the pass that satisfies req into the cookie that a shop sends as
// its token. Otherwise checkout would keep asking for a check that the gate page
// sees no need for.
func (x *Exchange) promote(req *rules.Requirement) {
	if x.g.cfg.CheckoutKey == "" {
		return
	}
	for name, value := range x.cookies {
		if name != x.g.cookies.pass {
			continue
		}
		if p, ok := (checkoutGate{x}).Pass(value); ok && req.Judge(&p, x.now) == rules.Satisfied {
			return
		}
	}
	if reason, p := judge(req, x.passes(nil), x.now); reason == Verified {
		x.setPass(*p)
	}
}

func (x *Exchange) serveShopScript(string) { x.serveAsset("shop.js") }

// serveVerified tells the shop's script whether the gate page, opened with the
// same query, would let the visitor straight through.
func (x *Exchange) serveVerified(string) {
	var reply struct {
		Verified bool `json:"verified"`
	}
	a, action := x.wanted("/")
	reply.Verified = action == rules.Allow || action == rules.Verify && x.admitted(&a.Requirement)
	x.promote(&a.Requirement)
	x.writeJSON(http.StatusOK, reply)
}

// serveDone is where a check in the shop's popup ends.
func (x *Exchange) serveDone(string) { x.showMessage(http.StatusOK, page.Done, "") }
