// Package flow serves the gate's own routes and pages, which take a visitor from
// a refusal through a check and back to the page that they asked for.
//
// routes.go lists the routes, and each has a file of its own. A [Visit] is one
// request; its links build addresses, and its view draws pages.
package flow

import (
	"context"
	"errors"
	"net/netip"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/internal/attempt"
	"github.com/caddy-agegate/agegate/gate/internal/jar"
	"github.com/caddy-agegate/agegate/gate/internal/passkey"
	"github.com/caddy-agegate/agegate/gate/internal/reply"
	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/rules"
	"github.com/caddy-agegate/agegate/gate/shop"
	"github.com/caddy-agegate/agegate/internal/page"
	"github.com/caddy-agegate/agegate/internal/request"
)

// Config is what the routes of one gate share.
type Config struct {
	// Path is the prefix of the routes.
	Path string

	Attempts *attempt.Service
	Pages    *page.Renderer
	Rules    func() *rules.Set

	// Passkeys is nil if they are off.
	Passkeys *passkey.Registry

	// Honours reports whether a genuine proof still counts.
	Honours func(*pass.Proof) bool

	// CreditDBIP reports whether pages must name the source of the location data.
	CreditDBIP func() bool

	// These turn on the shop's routes. Each may be left out.
	Shop        *shop.Shop
	CheckoutKey string
	Voucher     *shop.Voucher

	// ReportOnly has the shop's routes and scripts stop nobody.
	ReportOnly bool

	// Previews is set if the operator has given a title or image for shared links.
	Previews bool

	Log *zap.Logger
	Now func() time.Time
}

// Routes are those of one gate. They are safe for concurrent use.
type Routes struct {
	Config

	holds holds
	pacer pacer

	// The throttles are made when first needed, as most sites of many see few visitors.
	pageThrottle, pollThrottle func() *throttle

	// foreignPolicy is the Content-Security-Policy that a handler further out last
	// gave a page in place of the gate's, or nil.
	foreignPolicy atomic.Pointer[string]

	// loggedUnavailable is the second of the latest such log line.
	loggedUnavailable atomic.Int64
}

// New returns a gate's routes.
func New(c Config) *Routes {
	return &Routes{Config: c, pageThrottle: sync.OnceValue(newThrottle), pollThrottle: sync.OnceValue(newThrottle)}
}

// A Policy answers with the guard's own decision, so that the pages, the checkout
// and the site never disagree.
type Policy interface {
	// ForPage returns what this visitor needs for a page, as if it were covered.
	// paths are the page's with and without a stripped prefix.
	ForPage(paths ...string) (*attempt.Goal, rules.Action)

	// Blocked notes that the visitor was told of a block.
	Blocked()

	// Rule returns the rule of a location.
	Rule(geo.Location) *rules.Rule

	// Locate returns the location and the rule of an address.
	Locate(netip.Addr) (geo.Location, *rules.Rule)
}

// A Visit is one request that the gate answers itself.
type Visit struct {
	routes *Routes
	w      reply.Writer
	r      *request.Request
	jar    *jar.Jar
	policy Policy
	now    time.Time

	// params and lang are worked out when first needed.
	params url.Values
	lang   string
}

// Visit takes in a request.
func (rs *Routes) Visit(w reply.Writer, r *request.Request, j *jar.Jar, p Policy, now time.Time) *Visit {
	return &Visit{routes: rs, w: w, r: r, jar: j, policy: p, now: now}
}

func (v *Visit) ctx() context.Context { return v.r.HTTP.Context() }

func (v *Visit) base() string { return v.r.Base(v.routes.Path) }

func (v *Visit) site() string { return v.jar.Site().Name() }

// admitted reports whether the request already carries a pass for a goal.
func (v *Visit) admitted(g *attempt.Goal) bool { return v.jar.Admits(&g.Requirement, g.After, v.now) }

// query returns the query as the visitor sent it, and the form once it is read.
func (v *Visit) query() url.Values {
	if v.params == nil {
		v.params = v.r.URL.Query()
	}
	return v.params
}

// logUnavailable logs once a second at most, since every waiting page polls.
func (rs *Routes) logUnavailable(err error) {
	if now := rs.Now().Unix(); !errors.Is(err, context.Canceled) && rs.loggedUnavailable.Swap(now) != now {
		rs.Log.Error("a visitor cannot be checked", zap.Error(err))
	}
}
