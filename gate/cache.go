package gate

import (
	"net/http"
	"strings"

	"github.com/caddy-agegate/agegate/gate/shop"
)

// forbidCaching marks a response of the gate's own. A stored copy of one would
// keep everybody out, or let everybody in.
func (x *Exchange) forbidCaching(h http.Header) {
	overrideCDNs(h, "no-store")
	dropLabels(h)
	h["Cache-Control"] = []string{"no-store"}
}

// makePrivate keeps a response of the site's out of shared caches, and leaves
// what the site told browsers as it was.
func (x *Exchange) makePrivate(h http.Header) {
	overrideCDNs(h, "private")
	value := "private"
	for _, line := range h["Cache-Control"] {
		for _, directive := range splitDirectives(line) {
			name, _, _ := strings.Cut(directive, "=")
			switch strings.ToLower(strings.TrimSpace(name)) {
			case "", "public", "private", "s-maxage", "proxy-revalidate":
			default:
				value += ", " + directive
			}
		}
	}
	x.setHeader(h, "Cache-Control", 0, value)
}

// splitDirectives splits at the commas outside quotes.
func splitDirectives(line string) []string {
	quoted := false
	directives := strings.FieldsFunc(line, func(c rune) bool {
		quoted = quoted != (c == '"')
		return c == ',' && !quoted
	})
	for i := range directives {
		directives[i] = strings.TrimSpace(directives[i])
	}
	return directives
}

// overrideCDNs rewrites the headers that a CDN obeys in place of Cache-Control.
func overrideCDNs(h http.Header, directive string) {
	for name := range h {
		switch {
		case strings.HasSuffix(name, "-Cache-Control"):
			h[name] = []string{directive}
		case name == "Surrogate-Control", name == "Edge-Control":
			h[name] = []string{"no-store"}
		case name == "X-Accel-Expires":
			h[name] = []string{"0"}
		}
	}
}

func dropLabels(h http.Header) {
	delete(h, shop.TagsHeader)
	delete(h, shop.RequireHeader)
	delete(h, http.TrailerPrefix+shop.TagsHeader)
	delete(h, http.TrailerPrefix+shop.RequireHeader)
}

// writeHeader sends a header whose Cache-Control the gate has set. A handler
// further out can still change that, which the gate can only report.
func (x *Exchange) writeHeader(status int) {
	x.w.WriteHeader(status)
	sent := x.w.Header()["Cache-Control"]
	if len(sent) == 1 && (strings.HasPrefix(sent[0], "private") || strings.Contains(sent[0], "no-store")) {
		return
	}
	if !x.g.warnedOfCache.Swap(true) {
		x.g.cfg.Log.Error("a handler before age_gate changed Cache-Control after the gate had set it, so a shared cache " +
			"could serve covered content to anybody; set Cache-Control in a header directive of its own, without defer, > or -")
	}
}
