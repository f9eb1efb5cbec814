package caddymodule

import (
	"encoding/json"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/rules"
)

// Policy says who is checked. With no preset, rules file or region, everybody
// verifies at 18; otherwise a location that nothing covers is allowed.
type Policy struct {
	// A built-in set of rules: `adult-content`, `alcohol`, `tobacco` or `cannabis`.
	Preset string `json:"preset,omitempty"`

	// The path of a rules file, which beats the preset. It is reloaded when it changes.
	Rules string `json:"rules,omitempty"`

	// Rules that beat the preset and the file.
	Regions []Region `json:"regions,omitempty"`

	// What a visitor gets whose location is not known well enough: `strictest`,
	// `default`, `allow`, `block` or `verify`. Default: `strictest`.
	UnknownLocation rules.Unknown `json:"unknown_location,omitempty"`

	// Where locations come from, in order. Default: the embedded data.
	Geo []Geo `json:"geo,omitempty"`

	// `first` takes the first source that knows; `strictest` applies the
	// strictest rule among all their answers. Default: `first`.
	GeoCombine string `json:"geo_combine,omitempty"`

	// What is covered. Default: the whole site.
	Protect []Protect `json:"protect,omitempty"`

	// What reaches the site whatever is sent, such as webhooks and APIs. For pages
	// and files use `public`.
	Except []Area `json:"except,omitempty"`

	// Path patterns of pages and files that anybody may read. An unverified visitor's
	// query and body never reach the site, and an error page or a fallback is withheld.
	Public []string `json:"public,omitempty"`

	// Covers /robots.txt too. Default: it is public.
	CoverRobots bool `json:"cover_robots,omitempty"`

	// Covers ACME challenges and security.txt too. Default: they are public.
	CoverWellKnown bool `json:"cover_well_known,omitempty"`

	// Gates by product, and turns on the checkout API.
	Shop *Shop `json:"shop,omitempty"`
}

// Requirement is what a proof must show. A field left out is inherited.
type Requirement struct {
	// In years. Default: 18.
	MinAge int `json:"min_age,omitempty"`

	// `human`, `age` or `identity`. Default: `age`.
	Level string `json:"level,omitempty"`

	// 1 for a face check, 2 for a document or wallet. Default: 1.
	Tier int `json:"tier,omitempty"`

	// How long a proof counts after its check. Default: 30 days.
	Lifetime *caddy.Duration `json:"lifetime,omitempty"`

	// How long a proof counts after the visitor's last request; 0 is no limit.
	// Default: no limit.
	Idle *caddy.Duration `json:"idle,omitempty"`

	// Whether the pass ends with the browser session. Default: no.
	Session *bool `json:"session,omitempty"`

	// Whether a return with a passkey counts as a new check. If not, the pass that
	// it gives is as old as the original check. Default: yes.
	Passkey *bool `json:"passkey,omitempty"`

	// The names of the providers that may make a new check. Default: all.
	Providers []string `json:"providers,omitempty"`
}

// Region is a rule for some locations.
type Region struct {
	// ISO 3166 codes such as `GB` and `US-TX`, or `*` for everywhere else.
	Codes []string `json:"codes,omitempty"`

	// `allow`, `block` or `verify`.
	Action rules.Action `json:"action,omitempty"`

	Requirement

	// The rule applies from the first of these and before the second: a date,
	// meaning midnight UTC, or an RFC 3339 time. Default: always.
	From  string `json:"from,omitempty"`
	Until string `json:"until,omitempty"`

	// Text for the gate page.
	Notice string `json:"notice,omitempty"`

	// The law behind the rule, and the address of its text.
	Law       string `json:"law,omitempty"`
	LawSource string `json:"law_source,omitempty"`

	// False makes the checkout API refuse to ship there. Default: true.
	ShipTo *bool `json:"ship_to,omitempty"`

	// Where the rule was written, for messages. The Caddyfile adapter sets it.
	Origin string `json:"origin,omitempty"`
}

// Area is the requests that match any of its paths or matcher sets.
type Area struct {
	// Patterns as in the `path` matcher, compared with the path as the visitor
	// sent it.
	Paths []string `json:"paths,omitempty"`

	MatcherSetsRaw caddyhttp.RawMatcherSets `json:"match,omitempty" caddy:"namespace=http.matchers"`

	// sets are loaded from MatcherSetsRaw, which Caddy then clears.
	sets caddyhttp.MatcherSets
}

// Protect is a covered area. Its requirement raises that of a verify rule, and
// never lowers it.
type Protect struct {
	Area
	Requirement
}

// ProviderModule is what a module in the namespace
// http.handlers.age_gate.providers must implement. If it also has a method
// Run(context.Context), that runs for as long as the configuration does.
type ProviderModule interface {
	// Provider is called once the module is provisioned.
	Provider() provider.Provider
}

// ProviderConfig is a provider with the gate's settings for it.
type ProviderConfig struct {
	// Identifies the provider in rules, routes and passes. Default: the module's name.
	Name string `json:"name,omitempty"`

	// The name that visitors see. Default: the vendor's.
	Title string `json:"title,omitempty"`

	// The credits that a tier 1 and a tier 2 check cost. Default: 1 and 2, and
	// nothing for a wallet.
	Credits []int `json:"credits,omitempty"`

	// How many years an estimated age must lie above the minimum to pass without
	// a document. Default: 7.
	Margin *int `json:"margin,omitempty"`

	// A probability of a minor below the first number passes, one above the
	// second is too young, and between them a document decides. Default: 0.1, 0.9.
	MinorProbability []float64 `json:"minor_probability,omitempty"`

	// The least time between two polls of one check. Default: the provider's, or 3s.
	PollInterval caddy.Duration `json:"poll_interval,omitempty"`

	// Leaves a check's data at the vendor. Default: it is deleted after the
	// verdict, where the vendor allows.
	KeepData bool `json:"keep_data,omitempty"`

	// The provider module.
	UsingRaw json.RawMessage `json:"using,omitempty" caddy:"namespace=http.handlers.age_gate.providers inline_key=module"`
}

// Failure is what happens when no check is possible: `closed` or `open`.
type Failure string

// The values of [Failure].
const (
	Closed Failure = "closed"
	Open   Failure = "open"
)

// Budget caps credits by calendar month and day, in UTC.
type Budget struct {
	Monthly int `json:"monthly,omitempty"`
	Daily   int `json:"daily,omitempty"`
}

// Rate is so many times in a window.
type Rate struct {
	Count  int            `json:"count,omitempty"`
	Window caddy.Duration `json:"window,omitempty"`
}

// Limits bound what visitors can use up.
type Limits struct {
	// Starts per IPv4 address or IPv6 /64. Default: 120 an hour.
	Client Rate `json:"client,omitzero"`

	// Attempts per browser. Default: 5 an hour.
	Tries Rate `json:"tries,omitzero"`

	// How long a browser waits after "too young". Default: 24h.
	CoolDown caddy.Duration `json:"cool_down,omitempty"`

	// How long a QR code is valid. Default: 10m.
	Ticket caddy.Duration `json:"ticket,omitempty"`

	// How long a visitor has for a check. Default: 30m.
	Attempt caddy.Duration `json:"attempt,omitempty"`

	// Attempts in the store at once. Default: 100,000.
	Attempts int `json:"attempts,omitempty"`

	// Polls held open at once; other pages poll at intervals. Default: 500.
	HeldPolls int `json:"held_polls,omitempty"`

	// The gate's pages and QR codes per IPv4 address or IPv6 /64, on each node.
	// Default: 1,200 a minute.
	Pages Rate `json:"pages,omitzero"`
}

// Cookie configures the pass's cookie.
type Cookie struct {
	// Default: `age_gate`.
	Name string `json:"name,omitempty"`

	// Shares the pass among a domain and its subdomains. Default: the one host.
	Domain string `json:"domain,omitempty"`
}

// Passkeys holds the limits on a passkey.
type Passkeys struct {
	// How long a passkey counts after its check. Default: 365 days.
	Lifetime caddy.Duration `json:"lifetime,omitempty"`

	// How many passes one passkey gives in 24 hours. Default: 10.
	DailyUses int `json:"daily_uses,omitempty"`
}

// Revocation voids passes. Where several fields are given, all must match.
type Revocation struct {
	// Passes whose check ended before this date (midnight UTC) or RFC 3339 time.
	Before string `json:"before,omitempty"`

	// Passes from the provider of this name; `site` for those vouched for, and
	// `staff` for invitations.
	Provider string `json:"provider,omitempty"`

	// Staff invitations with this name, used or not.
	Invite string `json:"invite,omitempty"`
}

// Edge lets a CDN cache covered media and still gate it.
type Edge struct {
	// Path patterns of the media.
	Paths []string `json:"paths,omitempty"`

	// The secrets that sign the edge's tokens, each of at least 32 bytes. The first
	// signs and all verify. Placeholders such as {env.KEY} are expanded.
	Keys []string `json:"keys,omitempty"`
}

// Store says where the gate keeps its records.
type Store struct {
	// `local` or `redis`. Default: `local`.
	Type string `json:"type,omitempty"`

	// For `local`. Default: age_gate/store.db in Caddy's data folder.
	File string `json:"file,omitempty"`

	// For `redis`. Placeholders such as {env.REDIS_URL} are expanded.
	URL string `json:"url,omitempty"`
}
