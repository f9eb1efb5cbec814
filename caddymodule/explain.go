package caddymodule

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddy-agegate/agegate/gate"
	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/rules"
)

// A question asks what a visitor without a pass would get.
type question struct {
	// subject is an address, a location's code, or "unknown".
	subject string
	path    string
	host    string
	place   place

	// own is the prefix of the gate's own routes.
	own string

	// header is taken to come from a trusted proxy.
	header http.Header
	at     time.Time
}

// An explanation is a decision, with where each part of it came from.
type explanation struct {
	Site     string       `json:"site,omitempty"`
	Path     string       `json:"path"`
	At       time.Time    `json:"at"`
	Location geo.Location `json:"location"`
	Place    string       `json:"place,omitempty"`

	// Source is the source that gave the location, or "given".
	Source    string `json:"source,omitempty"`
	Anonymous bool   `json:"anonymous,omitempty"`

	// private is set for an address that is not on the internet.
	private bool

	Decision rules.Action `json:"decision"`
	Reason   string       `json:"reason"`
	Rule     ruleView     `json:"rule"`

	// Requirement is the rule's, as raised for the path.
	Requirement *requirementView `json:"requirement,omitempty"`
}

type ruleView struct {
	Region      string           `json:"region"`
	Action      rules.Action     `json:"action"`
	Requirement *requirementView `json:"requirement,omitempty"`
	NoShipping  bool             `json:"no_shipping,omitempty"`
	Notice      string           `json:"notice,omitempty"`
	Law         rules.Law        `json:"law,omitzero"`
	From        time.Time        `json:"from,omitzero"`
	Until       time.Time        `json:"until,omitzero"`
	Origin      string           `json:"origin"`

	// Assumed is set if the unknown-location policy chose the rule.
	Assumed bool `json:"assumed,omitempty"`
}

type requirementView struct {
	Level           string   `json:"level"`
	MinAge          int      `json:"min_age"`
	Tier            int      `json:"tier"`
	LifetimeSeconds int64    `json:"lifetime_seconds"`
	IdleSeconds     int64    `json:"idle_seconds,omitempty"`
	Session         bool     `json:"session,omitempty"`
	Providers       []string `json:"providers,omitempty"`

	// NewCheckTier is the tier at which a new check begins.
	NewCheckTier int    `json:"new_check_tier"`
	Summary      string `json:"summary"`
}

func viewRule(r *rules.Rule) ruleView {
	v := ruleView{
		Region: r.Name(), Action: r.Action, NoShipping: r.NoShipping, Notice: r.Notice, Law: r.Law,
		From: r.From, Until: r.Until, Origin: r.Origin, Assumed: r.Assumed,
	}
	if r.Action == rules.Verify {
		v.Requirement = viewRequirement(&r.Requirement)
	}
	return v
}

func viewRequirement(r *rules.Requirement) *requirementView {
	return &requirementView{
		Level: r.Level.String(), MinAge: r.MinAge, Tier: int(r.Tier),
		LifetimeSeconds: int64(r.Lifetime.Seconds()), IdleSeconds: int64(r.Idle.Seconds()),
		Session: r.Session, Providers: r.Providers, NewCheckTier: int(r.FirstTier()), Summary: r.String(),
	}
}

// explain answers a question through the same function that decides on requests.
func (p *policy) explain(q question) (explanation, error) {
	path := cmp.Or(q.path, "/")
	target, err := url.ParseRequestURI(path)
	if err != nil {
		return explanation{}, fmt.Errorf("%q is not a path; begin it with a slash, as in /shop/gin", q.path)
	}
	findings, addr, err := p.locate(q)
	if err != nil {
		return explanation{}, err
	}
	inner := *target
	inner.Path = strings.TrimPrefix(target.Path, q.place.prefix)
	r := caddyhttp.PrepareRequest(&http.Request{
		Method: http.MethodGet, URL: &inner, RequestURI: path, Host: q.host, Header: q.header,
		RemoteAddr: netip.AddrPortFrom(addr, 0).String(),
	}, caddy.NewReplacer(), nil, nil)
	caddyhttp.SetVar(r.Context(), caddyhttp.ClientIPVarKey, addr.String())

	var coverage gate.Coverage
	own := strings.HasPrefix(target.Path+"/", q.own+"/") || strings.HasPrefix(inner.Path+"/", q.own+"/")
	if q.place.takes(target.Path) && !own {
		coverage = p.Scope.Cover(r, target)
	}
	d := gate.Decide(p.Rules(), &gate.Facts{Coverage: coverage, Findings: findings, Now: q.at})
	e := explanation{
		Path: path, At: q.at.UTC().Truncate(time.Second), Location: d.Location, Anonymous: d.Anonymous,
		Decision: d.Reason.Action(), Reason: d.Reason.String(), Rule: viewRule(d.Rule),
	}
	e.private = addr.IsPrivate() || addr.IsLoopback()
	if d.Location != "" {
		e.Place, e.Source = d.Location.Name(), "given"
	}
	if d.Source != nil {
		e.Source = d.Source.Info().Name
	}
	if e.Decision == rules.Verify {
		e.Requirement = viewRequirement(d.Requirement)
	}
	return e, nil
}

func (p *policy) locate(q question) ([]geo.Finding, netip.Addr, error) {
	subject := strings.TrimSpace(q.subject)
	if withPort, err := netip.ParseAddrPort(subject); err == nil {
		subject = withPort.Addr().String() // as copied from a log
	}
	if addr, err := netip.ParseAddr(strings.Trim(subject, "[]")); err == nil {
		addr = addr.Unmap().WithZone("")
		return p.Locator.Locate(geo.Query{Addr: addr, Header: q.header}, nil), addr, nil
	}
	// Matchers on the client's address need one; this is nobody's.
	addr := netip.IPv4Unspecified()
	if strings.EqualFold(subject, "unknown") {
		return nil, addr, nil
	}
	location, err := geo.Parse(subject)
	if err != nil && strings.ContainsAny(subject, ".:/") {
		err = fmt.Errorf("%q is not an IP address, a code such as US-TX, or the word unknown", subject)
	}
	return []geo.Finding{{Location: location}}, addr, err
}

// A fact is a line of an explanation.
type fact struct{ Name, Value string }

// facts puts the explanation in words.
func (e *explanation) facts() []fact {
	location := "unknown"
	switch {
	case e.Anonymous:
		location = "unknown: a VPN, proxy or Tor address"
	case e.Location != "":
		location = fmt.Sprintf("%s (%s)", e.Location, e.Place)
	case e.private:
		location = "unknown: a private address; if it is a proxy's, list it in trusted_proxies"
	}
	rule := fmt.Sprintf("%s %s", e.Rule.Region, e.Rule.Action)
	if e.Rule.Assumed {
		rule += ", chosen by unknown_location"
	}
	decision := string(e.Decision)
	if e.Reason == gate.NotCovered.String() {
		decision += ": the path is not covered"
	}
	facts := []fact{
		{"Site", e.Site}, {"Path", e.Path}, {"Location", location}, {"Source", e.Source},
		{"Rule", rule}, {"Written at", e.Rule.Origin}, {"In force", dates(e.Rule.From, e.Rule.Until)}, {"Decision", decision},
	}
	if r := e.Requirement; r != nil {
		facts = append(facts, fact{"Requirement", r.Summary}, fact{"New check", fmt.Sprintf("begins at tier %d", r.NewCheckTier)})
	}
	if e.Rule.NoShipping {
		facts = append(facts, fact{"Checkout", "no shipping"})
	}
	law := e.Rule.Law
	facts = append(facts, fact{"Law", law.Name}, fact{"Law's source", law.Source}, fact{"Uncertain", law.Uncertain}, fact{"Notice", e.Rule.Notice})
	if !law.Checked.IsZero() {
		facts = append(facts, fact{"Checked", law.Checked.Format(time.DateOnly)})
	}
	var stated []fact
	for _, f := range facts {
		if f.Value != "" {
			stated = append(stated, f)
		}
	}
	return stated
}

func dates(from, until time.Time) string {
	var parts []string
	if !from.IsZero() {
		parts = append(parts, "from "+from.Format(time.DateOnly))
	}
	if !until.IsZero() {
		parts = append(parts, "until "+until.Format(time.DateOnly))
	}
	return strings.Join(parts, " ")
}
