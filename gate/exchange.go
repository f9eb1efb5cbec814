package gate

import (
	"net/http"
	"net/netip"
	"net/url"
	"time"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/internal/jar"
	"github.com/caddy-agegate/agegate/gate/internal/reply"
	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/internal/request"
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

	// Parent is set for a request that the server makes itself while it answers
	// another, such as for an included fragment. The visitor is then the parent's.
	Parent *Exchange

	// Gated is set if the request has come through another gate.
	Gated bool
}

// An Exchange is one request on its way through a gate.
type Exchange struct {
	g   *Gate
	w   reply.Writer
	r   request.Request
	jar jar.Jar
	now time.Time

	// parent and gated are those of the Visit.
	parent *Exchange
	gated  bool

	// forwarded is set if a proxy asks about the request, and will answer it itself.
	forwarded bool

	// edgeProof is the request's edgeHeader.
	edgeProof string

	decision Decision
	coverage Coverage
	response response

	// These back a usual request's facts, which then take no allocation.
	finding [2]geo.Finding
	shown   [1]*pass.Pass
}

// A Handler is the site behind a gate.
type Handler interface {
	ServeHTTP(http.ResponseWriter, *http.Request) error
}

// Begin takes in a request. Call Serve next.
func (g *Gate) Begin(w http.ResponseWriter, r *http.Request, v Visit) *Exchange {
	x := &Exchange{g: g, w: reply.Writer{ResponseWriter: w, Symptoms: g.symptoms}, now: g.cfg.Now()}
	x.r = request.Request{HTTP: r, Addr: v.Addr.Unmap().WithZone(""), Proxied: v.Proxied, URL: v.URL, URI: v.RequestURI, Strips: g.cfg.Scope.Strips}
	if x.parent, x.gated = v.Parent, v.Gated; v.Parent != nil {
		x.r.Addr, x.r.Proxied = v.Parent.r.Addr, v.Parent.r.Proxied
	}
	x.jar = g.jars.Open(w, &x.r)
	return x
}

// Serve answers the request, or hands it to site. Only site's errors are
// returned: a refusal is written here, out of reach of the server's error pages.
func (x *Exchange) Serve(site Handler) error {
	x.dropForgedSignals()
	switch route, own := x.r.Route(x.g.cfg.Path); {
	case !own:
		return x.guard(site)
	case route == "auth":
		x.serveForwardAuth()
	default:
		x.serveRoute(route)
	}
	return nil
}

// Decision returns the decision so far, or nil if there is none, as on the
// gate's own routes.
func (x *Exchange) Decision() *Decision {
	if x.decision.Rule == nil {
		return nil
	}
	return &x.decision
}
