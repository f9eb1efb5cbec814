package gate

import (
	"maps"
	"net/http"
	"strings"

	"github.com/caddy-agegate/agegate/gate/shop"
)

// forbidCaching marks a response of the gate's own. A stored copy of one would
// keep everybody out, or let everybody in.
func (x *Exchange) forbidCaching(h http.Header) {
	screen(h, "no-store")
	h["Cache-Control"] = []string{"no-store"}
}

// makePrivate keeps a response of the site's out of shared caches, and leaves
// what the site told browsers as it was. It drops the labels too.
func (x *Exchange) makePrivate(h http.Header) {
	value := "private"
	for _, line := range screen(h, value) {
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

// screen drops the labels, rewrites the headers that a CDN obeys in place of
// Cache-Control, and returns that one. It is one pass, as every response takes it.
func screen(h http.Header, directive string) (cacheControl []string) {
	for name, values := range h {
		switch {
		case name == "Cache-Control":
			cacheControl = values
		case strings.HasSuffix(name, "-Cache-Control"):
			h[name] = []string{directive}
		case name == "Surrogate-Control", name == "Edge-Control":
			h[name] = []string{"no-store"}
		case name == "X-Accel-Expires":
			h[name] = []string{"0"}
		case isLabel(name):
			delete(h, name)
		}
	}
	return cacheControl
}

func isLabel(name string) bool {
	name = strings.TrimPrefix(name, http.TrailerPrefix)
	return name == shop.TagsHeader || name == shop.RequireHeader
}

func dropLabels(h http.Header) {
	maps.DeleteFunc(h, func(name string, _ []string) bool { return isLabel(name) })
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
