package gate

import (
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/pass"
)

// A Visit is what the server knows of a request beyond the request itself.
type Visit struct {
	// Addr is the client's address, after trusted proxies. It may be invalid.
	Addr netip.Addr

	// Proxied is set if the peer is a trusted proxy.
	Proxied bool

	// URL and RequestURI are as the visitor sent them, before any rewrite.
	URL        *url.URL
	RequestURI string
}

// An Exchange is one request on its way through a gate.
type Exchange struct {
	g     *Gate
	w     http.ResponseWriter
	r     *http.Request
	visit Visit
	now   time.Time

	// keys, params and lang are worked out when first needed.
	keys   *pass.Site
	params url.Values
	lang   string

	decision Decision
	coverage Coverage
	response response

	// These back the headers that the gate sets and a usual request's facts, so
	// that admitting one takes no further allocation.
	values  [5]string
	finding [1]geo.Finding
	shown   [1]*pass.Pass
}

// A Handler is the site behind a gate.
type Handler interface {
	ServeHTTP(http.ResponseWriter, *http.Request) error
}

// Begin takes in a request. Call Serve next.
func (g *Gate) Begin(w http.ResponseWriter, r *http.Request, v Visit) *Exchange {
	v.Addr = v.Addr.Unmap().WithZone("")
	return &Exchange{g: g, w: w, r: r, visit: v, now: g.cfg.Now()}
}

// Serve answers the request, or hands it to site. Only site's errors are
// returned: a refusal is written here, out of reach of the server's error pages.
func (x *Exchange) Serve(site Handler) error {
	x.screenHeaders()
	if route, ok := x.route(); ok {
		x.serveRoute(route)
		return nil
	}
	return x.guard(site)
}

// Decision returns the decision so far, or nil if there is none, as on the
// gate's own routes.
func (x *Exchange) Decision() *Decision {
	if x.decision.Rule == nil {
		return nil
	}
	return &x.decision
}

func (x *Exchange) decide(c Coverage, crawler bool) Decision {
	query := geo.Query{Addr: x.visit.Addr}
	if x.visit.Proxied {
		query.Header = x.r.Header
	}
	return Decide(x.g.cfg.Rules(), &Facts{
		Coverage: c,
		Findings: x.g.cfg.Locator.Locate(query, x.finding[:0]),
		Passes:   x.passes(x.shown[:0]),
		Crawler:  crawler,
		Now:      x.now,
	})
}

// header returns the first value of a header whose name is in canonical form.
func (x *Exchange) header(name string) string {
	if values := x.r.Header[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

// host returns the request's host name in lower case, without port.
func (x *Exchange) host() string {
	host := x.r.Host
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		host = host[:colon]
	}
	const longestHost = 253 // so that a made-up one cannot bloat the cache of keys
	return strings.ToLower(strings.TrimSuffix(host[:min(len(host), longestHost)], "."))
}

// site returns the keys of the cookie's domain if the host is in it, and
// otherwise of the host.
func (x *Exchange) site() *pass.Site {
	if x.keys == nil {
		name, domain := x.host(), x.g.cookies.domain
		if sub, ok := strings.CutSuffix(name, domain); ok && domain != "" && strings.HasSuffix(sub, ".") {
			name = domain
		}
		x.keys = x.g.cfg.Keys.Site(name)
	}
	return x.keys
}

// secure reports whether the visitor is on HTTPS.
func (x *Exchange) secure() bool {
	if x.r.TLS != nil || !x.visit.Proxied {
		return x.r.TLS != nil
	}
	first, _, _ := strings.Cut(x.header("X-Forwarded-Proto"), ",")
	return strings.EqualFold(strings.TrimSpace(first), "https") || x.header("Cloudfront-Forwarded-Proto") == "https"
}

// origin returns the site's origin as browsers write it.
func (x *Exchange) origin() string {
	if x.secure() {
		return "https://" + strings.TrimSuffix(x.r.Host, ":443")
	}
	return "http://" + strings.TrimSuffix(x.r.Host, ":80")
}

// base returns the prefix of the gate's routes as the browser sees it, which
// inside handle_path includes the prefix that was stripped.
func (x *Exchange) base() string {
	asked, own := x.visit.URL.Path, x.g.cfg.Path
	if asked == x.r.URL.Path || under(asked, own) {
		return own
	}
	prefix := mount(asked, x.r.URL.Path)
	if prefix == "" || under(own, prefix) {
		return own
	}
	return (&url.URL{Path: prefix}).EscapedPath() + own
}

// route returns the rest of the path if the request is for one of the gate's.
func (x *Exchange) route() (string, bool) {
	own := x.g.cfg.Path
	for _, p := range [...]string{x.visit.URL.Path, x.r.URL.Path} {
		if under(p, own) {
			return strings.TrimPrefix(p[len(own):], "/"), true
		}
	}
	return "", false
}

func under(p, prefix string) bool {
	rest, ok := strings.CutPrefix(p, prefix)
	return ok && (rest == "" || rest[0] == '/')
}

// navigation reports whether the request is a browser loading a page.
func (x *Exchange) navigation() bool {
	if x.r.Method != http.MethodGet {
		return false
	}
	if mode := x.header("Sec-Fetch-Mode"); mode != "" {
		return mode == "navigate"
	}
	return strings.Contains(x.header("Accept"), "text/html")
}

// loopback reports whether the visitor is on this machine. A proxy on this
// machine that Caddy was not told to trust makes everybody look so, and gives
// itself away by its headers.
func (x *Exchange) loopback() bool {
	if !x.visit.Addr.IsLoopback() {
		return false
	}
	for name, values := range x.r.Header {
		if forwarding(name) && (!x.visit.Proxied || !allLoopback(values)) {
			return false
		}
	}
	return true
}

func allLoopback(values []string) bool {
	for item := range strings.SplitSeq(strings.Join(values, ","), ",") {
		if addr, err := netip.ParseAddr(strings.TrimSpace(item)); err != nil || !addr.IsLoopback() {
			return false
		}
	}
	return true
}

// forwarding reports whether a header is one in which proxies name the client.
func forwarding(name string) bool {
	switch name {
	case "X-Forwarded-For", "Forwarded", "X-Real-Ip", "Cf-Connecting-Ip", "True-Client-Ip", "Cloudfront-Viewer-Address":
		return true
	}
	return false
}
