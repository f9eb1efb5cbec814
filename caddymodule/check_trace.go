package caddymodule

import (
	"cmp"
	"crypto/tls"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/fileserver"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	"github.com/caddy-agegate/agegate/gate"
)

// A trace follows a made-up request through a server's routes. It runs the real
// matchers and rewrites, and no handler that could answer or call out.
type trace struct {
	site   site
	r      *http.Request
	groups map[string]bool
	open   []*caddyhttp.Route

	// gated is set once the request has passed the site's gate.
	gated bool

	// answer is the handler that would respond, or nil if none would.
	answer caddyhttp.MiddlewareHandler
}

// request makes up one from an outsider. It is never sent.
func (s site) request(method, host, path string) *http.Request {
	r := &http.Request{
		Method: method, URL: &url.URL{Path: path}, RequestURI: path, Host: host, Header: http.Header{},
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, RemoteAddr: "192.0.2.1:1",
	}
	if s.server != nil && len(s.server.TLSConnPolicies) > 0 {
		r.TLS = &tls.ConnectionState{HandshakeComplete: true, ServerName: host}
	}
	return caddyhttp.PrepareRequest(r, caddy.NewReplacer(), nil, s.server)
}

// hostNames returns a name for each of the site's hosts.
func (s site) hostNames() []string {
	if len(s.hosts) == 0 {
		return []string{"unnamed.invalid"}
	}
	var names []string
	for _, host := range s.hosts {
		names = append(names, strings.ReplaceAll(caddy.NewReplacer().ReplaceKnown(host, ""), "*", "any"))
	}
	return names
}

// trace follows a request on the first of the site's hosts that does not redirect it.
func (s site) trace(method, path string) (t *trace) {
	for _, host := range s.hostNames() {
		t = &trace{site: s, r: s.request(method, host, path), groups: map[string]bool{}}
		if t.walk(pointers(s.server.Routes)); !redirects(t.answer) {
			break
		}
	}
	return t
}

// walk reports whether the request ends in the routes.
func (t *trace) walk(routes []*caddyhttp.Route) bool {
	for _, route := range routes {
		if t.groups[route.Group] || slices.Contains(t.open, route) || !t.matches(route) {
			continue
		}
		t.groups[route.Group] = route.Group != ""
		t.open = append(t.open, route)
		if slices.ContainsFunc(route.Handlers, t.run) || route.Terminal {
			return true
		}
		t.open = t.open[:len(t.open)-1]
	}
	return false
}

// matches takes the visitor to be one whom the gate is for: on the way to the
// gate, only what is asked for can turn the request away.
func (t *trace) matches(route *caddyhttp.Route) bool {
	sets := route.MatcherSets
	if slices.Contains(t.site.within, route) {
		sets = nil
		for _, set := range route.MatcherSets {
			sets = append(sets, slices.DeleteFunc(slices.Clone(set), func(m any) bool { return !looksAtTarget(m) }))
		}
	}
	match, err := sets.AnyMatchWithError(t.r)
	return match && err == nil
}

func looksAtTarget(matcher any) bool {
	switch m := matcher.(type) {
	case *caddyhttp.MatchPath, *caddyhttp.MatchPathRE, *caddyhttp.MatchMethod, *fileserver.MatchFile:
		return true
	case *caddyhttp.MatchExpression:
		return strings.Contains(m.Expr, "path")
	case *caddyhttp.MatchNot:
		return slices.ContainsFunc(slices.Concat(m.MatcherSets...), looksAtTarget)
	}
	return false
}

// run reports whether the request ends at a handler.
func (t *trace) run(handler caddyhttp.MiddlewareHandler) bool {
	if h, ok := handler.(*Handler); ok {
		t.gated = t.gated || h == t.site.Handler
		own := h.ownPath() + "/"
		if !strings.HasPrefix(t.r.URL.Path, own) && !strings.HasPrefix(visit(t.r).URL.Path, own) {
			return false
		}
		t.answer = h
		return true
	}
	switch name := caddy.GetModuleName(handler); {
	case name == "vars" || name == "map" || name == "rewrite":
		// These only change the request.
		_ = handler.ServeHTTP(nil, t.r, caddyhttp.HandlerFunc(func(http.ResponseWriter, *http.Request) error { return nil }))
	case name == "static_response" || name == "error" || name == dashboardName || content(handler) != "" && !passesOn(handler):
		t.answer = handler
		return true
	}
	return t.walk(innerRoutes(t.site.server, handler))
}

func (h *Handler) ownPath() string { return strings.TrimSuffix(cmp.Or(h.Path, gate.DefaultPath), "/") }

// content returns the directive of a handler that serves the site, or "".
func content(handler caddyhttp.MiddlewareHandler) string {
	switch h := handler.(type) {
	case *fileserver.FileServer:
		return "file_server"
	case *reverseproxy.Handler:
		if forwardAuth := h.Rewrite != nil && len(h.HandleResponse) > 0; !forwardAuth {
			return "reverse_proxy"
		}
	case *caddyhttp.StaticResponse:
		if status := string(h.StatusCode); h.Body != "" && (status == "" || status[0] == '2') && !redirects(h) {
			return "respond"
		}
	}
	return ""
}

func passesOn(handler caddyhttp.MiddlewareHandler) bool {
	files, ok := handler.(*fileserver.FileServer)
	return ok && files.PassThru
}

func redirects(handler caddyhttp.MiddlewareHandler) bool {
	response, ok := handler.(*caddyhttp.StaticResponse)
	return ok && response.Headers.Get("Location") != ""
}

// always reports whether s runs for every request that would get to other.
func (s step) always(other step) bool {
	return !slices.ContainsFunc(s.within, func(r *caddyhttp.Route) bool {
		return (len(r.MatcherSets) > 0 || r.Group != "" && other.inGroup(r.Group)) && !slices.Contains(other.within, r)
	})
}

func (s step) inGroup(group string) bool {
	return slices.ContainsFunc(s.within, func(r *caddyhttp.Route) bool { return r.Group == group })
}

// excludes reports whether no request can go through s and on to other, as with
// two handle blocks.
func (s step) excludes(other step) bool {
	return slices.ContainsFunc(s.within, func(r *caddyhttp.Route) bool {
		return (r.Terminal || r.Group != "" && other.inGroup(r.Group)) && !slices.Contains(other.within, r)
	})
}

// sharesHost reports whether a step is part of the site.
func (s site) sharesHost(other step) bool {
	return len(other.hosts) == 0 || slices.ContainsFunc(other.hosts, func(h string) bool { return slices.Contains(s.hosts, h) })
}

// sample returns a path that matches a pattern, and is unlikely to be a file.
func sample(pattern string) string {
	return "/" + strings.TrimPrefix(strings.ReplaceAll(pattern, "*", "no-such-page"), "/")
}

// covers reports whether the gate is meant for a path.
func (s site) covers(path string) bool {
	r := s.request(http.MethodGet, s.hostNames()[0], path)
	asked := *r.URL
	r.URL.Path = strings.TrimPrefix(path, s.prefix)
	return s.takes(path) && s.policy.Scope.Cover(r, &asked).Covered
}

// coversSome reports whether the gate is meant for any path that gets to a step.
func (s site) coversSome(other step) bool {
	patterns := slices.Concat(other.paths, s.paths)
	for _, area := range s.Protect {
		for _, path := range area.Paths {
			patterns = append(patterns, path, s.prefix+path)
		}
	}
	return len(other.paths) == 0 || slices.ContainsFunc(patterns, func(p string) bool { return other.takes(sample(p)) && s.covers(sample(p)) })
}
