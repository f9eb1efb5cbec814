// Package gate decides who may see a site, and takes the others through an age
// check. It works on plain net/http values; package caddymodule puts it in Caddy.
//
// [Decide] is the judgement, a pure function. A [Gate] gathers its facts from a
// request, acts on the decision, and serves the visitor's pages.
package gate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/rules"
	"github.com/caddy-agegate/agegate/gate/shop"
	"github.com/caddy-agegate/agegate/gate/store"
	"github.com/caddy-agegate/agegate/internal/page"
)

// Defaults of [Config].
const (
	DefaultName = "default"
	DefaultPath = "/.age-gate"
)

// A Policy says who is checked. It is all that a decision needs.
type Policy struct {
	// Rules returns the rules in force. It is called on every request.
	Rules func() *rules.Set

	Locator geo.Locator
	Scope   Scope
}

// Pages holds the branding, texts and templates of the visitor's pages.
type Pages = page.Options

// Config describes a gate. Rules, Keys, Store and one provider are required.
type Config struct {
	Policy

	// Name separates credits, limits and history from those of other gates that
	// use the same store.
	Name string

	// Path is the prefix of the gate's own routes.
	Path string

	Keys      *pass.Keyring
	Store     store.Store
	Providers []Provider
	Cookie    Cookie
	Limits    Limits
	Budget    Budget
	Revoked   []Revocation
	Pages     Pages

	// OpenOnFailure grants a grace pass when every eligible provider is down,
	// and OpenOnNoCredit when the budget or the providers' credit is spent.
	OpenOnFailure, OpenOnNoCredit bool

	// ReportOnly logs decisions and stops nobody.
	ReportOnly bool

	// SharedCache leaves the site's cache headers alone.
	SharedCache bool

	// Retention is how long the history is kept. Zero keeps none.
	Retention time.Duration

	// IsCrawler reports whether a visitor is a search crawler to be admitted.
	IsCrawler func(ctx context.Context, agent string, addr netip.Addr) bool

	// CheckoutKey turns on the checkout API, which needs Scope.Shop.
	CheckoutKey string

	// Voucher turns on the exchange of a site's own tokens for passes.
	Voucher *shop.Voucher

	Observer Observer
	Log      *zap.Logger

	// Now is the clock.
	Now func() time.Time
}

// A Gate guards one site. It is safe for concurrent use.
type Gate struct {
	cfg       Config
	providers []*liveProvider
	pages     *page.Renderer
	cookies   cookieNames

	held, slot atomic.Int64
	longest    atomic.Pointer[longestLifetime]

	warnedOfProxy, warnedOfCache atomic.Bool

	// loggedUnavailable is the second of the latest such log line.
	loggedUnavailable atomic.Int64

	erasable chan struct{}
	draining chan struct{}
	drain    func()
}

// New checks a configuration and returns its gate. It does no I/O beyond
// reading the operator's page files.
func New(c Config) (*Gate, error) {
	if c.Rules == nil || c.Keys == nil || c.Store == nil {
		return nil, errors.New("a gate needs rules, keys and a store")
	}
	c.Name = cmp.Or(c.Name, DefaultName)
	c.Path = strings.TrimSuffix(cmp.Or(c.Path, DefaultPath), "/")
	c.Log = cmp.Or(c.Log, zap.NewNop())
	c.Limits = c.Limits.withDefaults()
	if c.Observer == nil {
		c.Observer = nobody{}
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	if !validName(c.Name) {
		return nil, fmt.Errorf("name %q: %s", c.Name, nameRule)
	}
	if !plain(c.Path) || strings.ContainsFunc(c.Path, func(r rune) bool { return !nameChar(r) && r != '/' && r != '.' }) {
		return nil, fmt.Errorf("path %q: use a prefix of letters, digits and -_. such as %s", c.Path, DefaultPath)
	}
	if err := errors.Join(c.Scope.Validate(), c.Limits.validate(), c.Budget.validate()); err != nil {
		return nil, err
	}

	g := &Gate{cfg: c, erasable: make(chan struct{}, 1), draining: make(chan struct{})}
	g.drain = sync.OnceFunc(func() { close(g.draining) })
	var err error
	if g.cookies, err = c.Cookie.names(); err != nil {
		return nil, err
	}
	if g.providers, err = newProviders(c.Providers); err != nil {
		return nil, err
	}
	for _, r := range c.Revoked {
		if r.Before.IsZero() && (g.provider(r.Provider) != nil || r.Provider == vouchedBy && c.Voucher != nil) {
			return nil, fmt.Errorf("revoke provider %s: it is still configured, so each new pass would be void too; "+
				"add `before <time>`, or remove the provider", r.Provider)
		}
	}
	if err = g.CanMeet(c.Rules()); err != nil {
		return nil, err
	}
	if g.pages, err = page.New(c.Pages); err != nil {
		return nil, err
	}
	return g, nil
}

// Drain answers the held polls and holds no more, so that a server can stop.
// The gate goes on working.
func (g *Gate) Drain() { g.drain() }

// key names something in the store that belongs to this gate.
func (g *Gate) key(parts ...string) string {
	return g.cfg.Name + ":" + strings.Join(parts, ":")
}

const nameRule = "use 1 to 32 letters, digits, hyphens and underscores"

func validName(name string) bool {
	return name != "" && len(name) <= 32 && !strings.ContainsFunc(name, func(r rune) bool { return !nameChar(r) })
}

func nameChar(r rune) bool {
	return r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' || r >= '0' && r <= '9' || r == '-' || r == '_'
}
