package attempt

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/rules"
	"github.com/caddy-agegate/agegate/gate/shop"
)

const (
	defaultInterval = 3 * time.Second

	// demoteTime is how long a failing provider goes last and is not offered.
	demoteTime = 30 * time.Second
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

// Providers are a gate's providers, in order of preference.
type Providers struct {
	all []*Active
	log *zap.Logger
}

func newProviders(cfg *Config) (*Providers, error) {
	configured := cfg.Providers
	if len(configured) == 0 {
		return nil, errors.New("no provider is configured: add one, such as `provider kid` with an api_key in its block, " +
			"or `provider sandbox` to try the gate without verifying anybody")
	}
	var providers []*Active
	for i, c := range configured {
		p := &Active{Provider: c, Traits: c.Info(), cfg: cfg}
		p.Title = cmp.Or(c.Title, p.Traits.Title, c.Name)
		p.Policy = cmp.Or(c.Policy, provider.DefaultPolicy())
		p.Interval = cmp.Or(c.Interval, p.Traits.Interval, defaultInterval)
		if p.Credits == nil {
			p.Credits = &[2]int{1, 2}
			if p.Traits.Free {
				p.Credits = &[2]int{}
			}
		}
		if local, ok := c.Provider.(provider.LoopbackOnly); ok {
			p.loopbackOnly = local.LoopbackOnly()
		}
		var problem string
		switch policy := p.Policy; {
		case !validName(c.Name):
			problem = nameRule
		case c.Name == shop.VouchProvider:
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
			if d, ok := c.Provider.(provider.Diagnoser); ok {
				if err := d.Diagnose(); err != nil {
					cfg.Log.Warn("no check by this provider can pass", zap.String("provider", c.Name), zap.Error(err))
				}
			}
			providers = append(providers, p)
			continue
		}
		return nil, fmt.Errorf("provider %q: %s", c.Name, problem)
	}
	return &Providers{providers, cfg.Log}, nil
}

// Named returns the provider of a name, or nil.
func (ps *Providers) Named(name string) *Active {
	for _, p := range ps.all {
		if p.Name == name {
			return p
		}
	}
	return nil
}

// Names returns the providers' names, in order.
func (ps *Providers) Names() []string {
	names := make([]string, len(ps.all))
	for i, p := range ps.all {
		names[i] = p.Name
	}
	return names
}

// askedAge is the minimum age that a check is made for.
func askedAge(req *rules.Requirement) int {
	if req.Level == pass.Human {
		return 0
	}
	return req.MinAge
}

// AnyMeets reports whether some provider can make such a check.
func (ps *Providers) AnyMeets(req *rules.Requirement, tier pass.Tier) bool {
	return slices.ContainsFunc(ps.all, func(p *Active) bool { return p.meets(req, tier) })
}

// Eligible returns the providers that can serve a visitor, best first: those that
// work before those that do not, and within each the preferred one. If there is
// none, the error says why.
func (ps *Providers) Eligible(req *rules.Requirement, tier pass.Tier, preferred string, local bool) ([]*Active, error) {
	var found []*Active
	for _, p := range ps.all {
		if p.meets(req, tier) && p.Serves(local) {
			found = append(found, p)
		}
	}
	if len(found) == 0 && ps.AnyMeets(req, tier) {
		return nil, ErrSandboxLocal
	}
	if len(found) == 0 {
		ps.log.Error("no configured provider can make the check that the site asks for", zap.Stringer("requirement", req))
		return nil, ErrNoProvider
	}
	rank := func(p *Active) (n int) {
		if p.Demoted() {
			n += 4
		}
		if p.Name != preferred && p.streak.failing(p.cfg.Now()) != "" {
			n += 2
		}
		if p.Name != preferred {
			n++
		}
		return n
	}
	slices.SortStableFunc(found, func(a, b *Active) int { return rank(a) - rank(b) })
	return found, nil
}

// CanMeet reports why no provider could serve base as raised by raise. where
// names the rule in the error.
func (ps *Providers) CanMeet(where string, base, raise *rules.Requirement) error {
	for _, name := range slices.Concat(base.Providers, raise.Providers) {
		if ps.Named(name) == nil {
			return fmt.Errorf("%s names the provider %q, which is not configured; add it or correct the name", where, name)
		}
	}
	if len(raise.Providers) > 0 && !slices.ContainsFunc(raise.Providers, base.Allows) {
		return fmt.Errorf("%s allows no provider: the two lists of providers have none in common", where)
	}
	if req := base.Raise(raise); !ps.AnyMeets(&req, req.FirstTier()) {
		return fmt.Errorf("%s needs level %s, minimum age %d, tier %d, which no provider that it allows can check; "+
			"add a provider that can, or change the rule", where, req.Level, req.MinAge, req.FirstTier())
	}
	return nil
}
