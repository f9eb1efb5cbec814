package gate

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/rules"
)

const (
	defaultInterval = 3 * time.Second

	// callTimeout bounds a call to a provider, whatever its own client does.
	callTimeout = 15 * time.Second

	// asideTime is how long a failing provider goes last and is not offered.
	asideTime = 30 * time.Second
)

// A Provider is one of a gate's providers, with the gate's settings for it.
type Provider struct {
	provider.Provider

	// Name identifies it in rules, proofs, routes and logs.
	Name string

	// Title replaces the name that visitors see.
	Title string

	// Policy is the default one if it is zero.
	Policy provider.Policy

	// Credits is the cost of a session at tier 1 and at tier 2. Nil means 1 and
	// 2, or nothing if the provider is free.
	Credits *[2]int

	// Interval replaces the provider's own time between polls.
	Interval time.Duration

	// KeepData leaves sessions at the vendor after the verdict.
	KeepData bool

	// Account tells this provider's vendor account from that of a provider of the
	// same name on another site. It must not reveal the key.
	Account string
}

type liveProvider struct {
	Provider
	info         provider.Info
	loopbackOnly bool
	fault        atomic.Pointer[fault]
}

// A fault is a provider's latest failure, until a call succeeds.
type fault struct {
	err  error
	time time.Time
}

func newProviders(configured []Provider) ([]*liveProvider, error) {
	if len(configured) == 0 {
		return nil, errors.New("no provider is configured: add one, such as `provider kid` with an api_key in its block, " +
			"or `provider sandbox` to try the gate without verifying anybody")
	}
	var providers []*liveProvider
	for i, c := range configured {
		p := &liveProvider{Provider: c, info: c.Info()}
		p.Title = cmp.Or(c.Title, p.info.Title, c.Name)
		p.Policy = cmp.Or(c.Policy, provider.DefaultPolicy())
		p.Interval = cmp.Or(c.Interval, p.info.Interval, defaultInterval)
		if p.Credits == nil {
			p.Credits = &[2]int{1, 2}
			if p.info.Free {
				p.Credits = &[2]int{}
			}
		}
		if local, ok := c.Provider.(interface{ LoopbackOnly() bool }); ok {
			p.loopbackOnly = local.LoopbackOnly()
		}
		var problem string
		switch policy := p.Policy; {
		case !validName(c.Name):
			problem = nameRule
		case c.Name == vouchedBy:
			problem = "the name is taken by passes that the site vouches for; choose another"
		case slices.ContainsFunc(configured[:i], func(o Provider) bool { return o.Name == c.Name }):
			problem = "the name is used twice; give one of them another, as in `provider <module> <name>`"
		case p.Credits[0] < 0 || p.Credits[1] < 0 || p.Interval < 0:
			problem = "credits and poll_interval cannot be negative"
		case policy.Margin < 0 || policy.Margin > 30:
			problem = "margin must be 0 to 30 years"
		case !(policy.PassBelow > 0 && policy.PassBelow <= policy.FailAbove && policy.FailAbove <= 1): // so that NaN fails
			problem = "minor_probability takes two rising numbers between 0 and 1, such as 0.1 0.9"
		default:
			providers = append(providers, p)
			continue
		}
		return nil, fmt.Errorf("provider %q: %s", c.Name, problem)
	}
	return providers, nil
}

// provider returns the provider of a name, or nil.
func (g *Gate) provider(name string) *liveProvider {
	for _, p := range g.providers {
		if p.Name == name {
			return p
		}
	}
	return nil
}

// askedAge is the minimum age that a check is made for.
func askedAge(req *rules.Requirement) int {
	if req.Level == pass.Human {
		return 0
	}
	return req.MinAge
}

func (p *liveProvider) meets(req *rules.Requirement, tier pass.Tier) bool {
	return req.Allows(p.Name) && p.Can(req.Level, askedAge(req), tier)
}

func (g *Gate) anyMeets(req *rules.Requirement, tier pass.Tier) bool {
	return slices.ContainsFunc(g.providers, func(p *liveProvider) bool { return p.meets(req, tier) })
}

func (p *liveProvider) aside(now time.Time) bool {
	f := p.fault.Load()
	return f != nil && now.Sub(f.time) < asideTime
}

// eligible returns the providers that can serve this visitor, best first: those
// that are working before those that are not, and within each the preferred one.
func (x *Exchange) eligible(req *rules.Requirement, tier pass.Tier, preferred string) []*liveProvider {
	var found []*liveProvider
	for _, p := range x.g.providers {
		if p.meets(req, tier) && (!p.loopbackOnly || x.loopback()) {
			found = append(found, p)
		}
	}
	rank := func(p *liveProvider) (n int) {
		if p.aside(x.now) {
			n += 2
		}
		if p.Name != preferred {
			n++
		}
		return n
	}
	slices.SortStableFunc(found, func(a, b *liveProvider) int { return rank(a) - rank(b) })
	return found
}

// called notes how a call to a provider went.
func (g *Gate) called(p *liveProvider, call string, began time.Time, err error) {
	now := g.cfg.Now()
	g.cfg.Observer.Called(p.Name, call, now.Sub(began), err)
	switch {
	case err == nil:
		// Polls go on working when the credit has run out.
		if f := p.fault.Load(); f != nil && (call == "start" || errors.Is(f.err, provider.ErrDown)) {
			p.fault.CompareAndSwap(f, nil)
		}
		return
	case errors.Is(err, provider.ErrBusy) && call != "start":
		return
	case errors.Is(err, provider.ErrDown), errors.Is(err, provider.ErrNoCredit), errors.Is(err, provider.ErrCredentials):
		p.fault.Store(&fault{err, now})
	}
	g.cfg.Log.Warn("provider call failed", zap.String("provider", p.Name), zap.String("call", call), zap.Error(err))
}

// CanMeet reports a rule of the set that no provider of this gate could serve,
// alone or as raised by a protected area or the shop.
func (g *Gate) CanMeet(set *rules.Set) error {
	for _, rule := range set.All() {
		if rule.Action != rules.Verify {
			continue
		}
		where := fmt.Sprintf("the rule for %s (%s)", rule.Name(), rule.Origin)
		if err := g.canMeet(where, &rule.Requirement, &rules.Requirement{}); err != nil {
			return err
		}
		for _, area := range g.cfg.Scope.Protect {
			if area.Raise == nil {
				continue
			}
			if err := g.canMeet(where+" under protect "+strings.Join(area.Paths, " "), &rule.Requirement, area.Raise); err != nil {
				return err
			}
		}
		if g.cfg.Scope.Shop == nil {
			continue
		}
		for _, level := range g.cfg.Scope.Shop.Levels() {
			atLevel := rule.Requirement
			atLevel.Level = level
			if err := g.canMeet(where+" in the shop", &atLevel, &rules.Requirement{}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (g *Gate) canMeet(where string, base, raise *rules.Requirement) error {
	for _, name := range slices.Concat(base.Providers, raise.Providers) {
		if g.provider(name) == nil {
			return fmt.Errorf("%s names the provider %q, which is not configured; add it or correct the name", where, name)
		}
	}
	if len(raise.Providers) > 0 && !slices.ContainsFunc(raise.Providers, base.Allows) {
		return fmt.Errorf("%s allows no provider: the two lists of providers have none in common", where)
	}
	if req := base.Raise(raise); !g.anyMeets(&req, req.FirstTier()) {
		return fmt.Errorf("%s needs level %s, minimum age %d, tier %d, which no provider that it allows can check; "+
			"add a provider that can, or change the rule", where, req.Level, req.MinAge, req.FirstTier())
	}
	return nil
}
