package gate

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/publicsuffix"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/rules"
)

// DefaultCookieName is the name of the pass's cookie.
const DefaultCookieName = "age_gate"

const (
	// maxPasses bounds the signatures checked for one request.
	maxPasses = 8

	// browserSlots is how many names the browser cookie can have. Tabs that open
	// at once each get a cookie; under one name, the last would orphan the rest.
	browserSlots = 16
)

// Cookie configures the pass's cookie.
type Cookie struct {
	Name string

	// Domain shares the pass among a domain and its subdomains.
	Domain string
}

// A Revocation voids passes. Where both fields are set, both must match.
type Revocation struct {
	// Before voids passes whose check ended earlier.
	Before time.Time

	// Provider voids passes from the provider of this name.
	Provider string
}

type cookieNames struct {
	pass, earlier, grace, browser, language string
	domain                                  string

	// secure is set if the name's prefix makes browsers insist on Secure.
	secure bool
}

func (c Cookie) names() (cookieNames, error) {
	name := cmp.Or(c.Name, DefaultCookieName)
	domain := strings.ToLower(strings.Trim(c.Domain, "."))
	if err := (&http.Cookie{Name: name, Domain: domain}).Valid(); err != nil || len(name) > 40 {
		return cookieNames{}, fmt.Errorf("cookie: name %q or domain %q is not valid; use up to 40 letters, digits, - and _, and a bare domain such as example.com", name, domain)
	}
	if suffix, _ := publicsuffix.PublicSuffix(domain); domain != "" && suffix == domain {
		return cookieNames{}, fmt.Errorf("cookie: browsers drop cookies for the public suffix %q; name your own domain or none", domain)
	}
	stem, lower := name, strings.ToLower(name)
	hostOnly := strings.HasPrefix(lower, "__host-")
	if hostOnly && domain != "" {
		return cookieNames{}, fmt.Errorf("cookie: browsers drop %s if it has a domain; remove the domain or the prefix", name)
	}
	secure := hostOnly || strings.HasPrefix(lower, "__secure-") || strings.HasPrefix(lower, "__http-")
	if secure {
		// The cookies that stay under the gate's path cannot have such a prefix.
		_, stem, _ = strings.Cut(name, "-")
	}
	return cookieNames{
		pass: name, earlier: name + "_earlier", grace: name + "_grace",
		browser: stem + "_browser", language: stem + "_lang",
		domain: domain, secure: secure,
	}, nil
}

// cookies yields a request's cookies without the allocations of net/http.
func (x *Exchange) cookies(yield func(name, value string) bool) {
	for _, line := range x.r.Header["Cookie"] {
		for line != "" {
			var pair string
			pair, line, _ = strings.Cut(line, ";")
			name, value, _ := strings.Cut(strings.TrimSpace(pair), "=")
			if !yield(name, value) {
				return
			}
		}
	}
}

// passes appends the request's passes that the gate still honours.
func (x *Exchange) passes(found []*pass.Pass) []*pass.Pass {
	tried := 0
	for name, value := range x.cookies {
		if names := &x.g.cookies; name != names.pass && name != names.earlier && name != names.grace {
			continue
		}
		if p := x.site().Decode(value); p != nil && x.g.honours(&p.Proof) {
			found = append(found, p)
		}
		if tried++; tried == maxPasses {
			break
		}
	}
	return found
}

// honours reports whether a genuine proof still counts under this configuration.
func (g *Gate) honours(p *pass.Proof) bool {
	for _, r := range g.cfg.Revoked {
		if (r.Before.IsZero() || p.Time.Before(r.Before)) && (r.Provider == "" || r.Provider == p.Provider) {
			return false
		}
	}
	if p.Test {
		by := g.provider(p.Provider)
		return by != nil && by.info.Test
	}
	return !p.Grace || g.cfg.OpenOnFailure || g.cfg.OpenOnNoCredit
}

// setPass displaces no pass that is in some way worth more. Otherwise a visitor
// who moves between an area for 21 and one for identity would pay at every turn.
func (x *Exchange) setPass(p pass.Pass) {
	if p.Grace {
		x.writePass(x.g.cookies.grace, p, graceLifetime)
		return
	}
	lifetime := x.g.longestLifetime()
	x.writePass(x.g.cookies.pass, p, lifetime)
	for _, old := range x.passes(nil) {
		if !old.Grace && (old.Level > p.Level || old.Age > p.Age || old.Tier > p.Tier || p.Session && !old.Session) {
			x.writePass(x.g.cookies.earlier, *old, lifetime)
			return
		}
	}
}

func (x *Exchange) writePass(name string, p pass.Pass, lifetime time.Duration) {
	c := x.passCookie(name)
	c.Value = x.site().Encode(p)
	if !p.Session {
		c.MaxAge = max(int(p.Time.Add(lifetime).Sub(x.now)/time.Second), 1)
	}
	http.SetCookie(x.w, c)
}

type longestLifetime struct {
	of       *rules.Set
	lifetime time.Duration
}

// longestLifetime is how long a pass can be of use under any rule. The cookie
// lasts that long, or a check made for a strict page or place would be lost to
// the lenient ones too.
func (g *Gate) longestLifetime() time.Duration {
	set := g.cfg.Rules()
	if known := g.longest.Load(); known != nil && known.of == set {
		return known.lifetime
	}
	var longest time.Duration
	for _, rule := range set.All() {
		if rule.Action == rules.Verify {
			longest = max(longest, rule.Requirement.Lifetime)
		}
	}
	longest = cmp.Or(longest, rules.DefaultLifetime)
	g.longest.Store(&longestLifetime{set, longest})
	return longest
}

func (x *Exchange) passCookie(name string) *http.Cookie {
	c := x.flowCookie(name, "")
	c.Path, c.Secure = "/", c.Secure || x.g.cookies.secure
	if x.site().Name() == x.g.cookies.domain {
		c.Domain = x.g.cookies.domain
	}
	return c
}

// flowCookie returns a cookie that only the gate's routes see, and that ends
// with the browser session.
func (x *Exchange) flowCookie(name, value string) *http.Cookie {
	return &http.Cookie{
		Name: name, Value: value, Path: x.base(),
		HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: x.secure(),
	}
}

// browsers returns the tags of the request's browser cookies. A tag can go into
// tickets and the store, because the cookie cannot be worked out from it.
func (x *Exchange) browsers() []string {
	var tags []string
	for name, value := range x.cookies {
		if strings.HasPrefix(name, x.g.cookies.browser) && len(value) >= idSize && len(tags) < browserSlots {
			tags = append(tags, browserTag(value))
		}
	}
	return tags
}

func browserTag(cookie string) string {
	sum := sha256.Sum256([]byte(cookie))
	return base64.RawURLEncoding.EncodeToString(sum[:12])
}

// owns reports whether the request comes from the browser with the given tag.
func (x *Exchange) owns(browser string) bool { return slices.Contains(x.browsers(), browser) }

// setBrowserCookie returns the new cookie's tag.
func (x *Exchange) setBrowserCookie() string {
	slot, value := strconv.FormatInt(x.g.slot.Add(1)%browserSlots, 16), rand.Text()
	http.SetCookie(x.w, x.flowCookie(x.g.cookies.browser+slot, value))
	return browserTag(value)
}

// clearCookies removes the passes and, unless it is to be kept, the browser
// cookie, with which a recent check could be collected again.
func (x *Exchange) clearCookies(keepBrowser bool) {
	var stale []*http.Cookie
	for _, name := range []string{x.g.cookies.pass, x.g.cookies.earlier, x.g.cookies.grace} {
		c := x.passCookie(name)
		stale = append(stale, c)
		if c.Domain != "" {
			hostOnly := *c // from before the domain was configured
			hostOnly.Domain = ""
			stale = append(stale, &hostOnly)
		}
	}
	for name := range x.cookies {
		if name == x.g.cookies.language || !keepBrowser && strings.HasPrefix(name, x.g.cookies.browser) {
			stale = append(stale, x.flowCookie(name, ""))
		}
	}
	for _, c := range stale[:min(len(stale), 2*browserSlots)] {
		c.MaxAge = -1
		http.SetCookie(x.w, c)
	}
}
