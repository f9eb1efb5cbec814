package caddymodule

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/rewrite"
)

// A place is what the routes around a handler say of the requests that reach it.
type place struct {
	listen, hosts []string

	// paths are patterns for the path as the visitor sent it. None means any.
	paths []string

	// prefix is what handle_path has taken off the path.
	prefix string
}

// inside returns the place within a route that matches on hosts or paths.
func (p place) inside(hosts, paths []string) place {
	if len(hosts) > 0 {
		p.hosts = hosts
	}
	if len(paths) > 0 {
		p.paths = nil
	}
	for _, path := range paths {
		if p.prefix != "" {
			path = p.prefix + "/" + strings.TrimPrefix(path, "/")
		}
		p.paths = append(p.paths, strings.ToLower(path))
	}
	return p
}

// address names the place as its operator would.
func (p place) address() string {
	where := p.hosts
	if len(where) == 0 {
		where = p.listen
	}
	return strings.TrimSpace(strings.Join(where, ", ") + " " + strings.Join(p.paths, " "))
}

// named reports whether word is one of the place's hosts or listen addresses.
func (p place) named(word string) bool {
	word = strings.ToLower(word)
	_, parent, _ := strings.Cut(word, ".")
	return slices.ContainsFunc(p.hosts, func(h string) bool { return strings.EqualFold(h, word) || h == "*."+parent }) ||
		slices.ContainsFunc(p.listen, func(l string) bool { return l == word || word != "" && word[0] == ':' && strings.HasSuffix(l, word) })
}

// takes reports whether a request for the path can get here.
func (p place) takes(path string) bool {
	r := caddyhttp.PrepareRequest(&http.Request{URL: &url.URL{Path: path}}, caddy.NewReplacer(), nil, nil)
	match, _ := caddyhttp.MatchPath(p.paths).MatchWithError(r) // a path matcher has no errors
	return match || len(p.paths) == 0
}

// A step is a handler in its place among a server's routes.
type step struct {
	place
	handler caddyhttp.MiddlewareHandler

	// within are the routes that lead to it, outermost first.
	within []*caddyhttp.Route
}

// appendSteps lists the handlers of routes in the order in which they would run.
func appendSteps(steps []step, server *caddyhttp.Server, routes []*caddyhttp.Route, outer step) []step {
	for _, route := range routes {
		if slices.Contains(outer.within, route) {
			continue // a named route that invokes itself
		}
		var hosts, paths []string
		for _, matcher := range slices.Concat(route.MatcherSets...) {
			switch m := matcher.(type) {
			case *caddyhttp.MatchHost:
				hosts = append(hosts, *m...)
			case *caddyhttp.MatchPath:
				paths = append(paths, *m...)
			}
		}
		here := step{place: outer.inside(hosts, paths), within: append(slices.Clip(outer.within), route)}
		for _, here.handler = range route.Handlers {
			steps = appendSteps(append(steps, here), server, innerRoutes(server, here.handler), here)
			if r, ok := here.handler.(*rewrite.Rewrite); ok {
				if here.prefix += strings.TrimSuffix(r.StripPathPrefix, "/"); len(route.MatcherSets) == 0 {
					outer.prefix = here.prefix
				}
			}
		}
	}
	return steps
}

// innerRoutes returns the routes that a handler hands requests to.
func innerRoutes(server *caddyhttp.Server, handler caddyhttp.MiddlewareHandler) []*caddyhttp.Route {
	switch h := handler.(type) {
	case *caddyhttp.Subroute:
		return pointers(h.Routes)
	case *caddyhttp.Invoke:
		if route := server.NamedRoutes[h.Name]; route != nil {
			return []*caddyhttp.Route{route}
		}
	}
	return nil
}

func pointers(routes caddyhttp.RouteList) []*caddyhttp.Route {
	all := make([]*caddyhttp.Route, len(routes))
	for i := range routes {
		all[i] = &routes[i]
	}
	return all
}

// A site is a gate in its place, which a handler is not told of.
type site struct {
	*Handler
	step

	// label is the address, made unique.
	label string

	// server is nil if the gate is somewhere that the search does not reach.
	server *caddyhttp.Server

	// earlier are the server's steps before the gate.
	earlier []step
}

// is reports whether an operator could mean the site by a word.
func (s site) is(word string) bool { return word == s.label || word == s.name() || s.named(word) }

// sites returns the configuration's gates, once for each place in which they
// run. Call it once the configuration is provisioned.
func (a *App) sites() []site {
	var sites []site
	if http, err := appOf[*caddyhttp.App](a.ctx.AppIfConfigured("http")); err == nil {
		for _, name := range slices.Sorted(maps.Keys(http.Servers)) {
			server := http.Servers[name]
			steps := appendSteps(nil, server, pointers(server.Routes), step{place: place{listen: server.Listen}})
			for i, s := range steps {
				if h, ok := s.handler.(*Handler); ok {
					sites = append(sites, site{h, s, s.address(), server, steps[:i]})
				}
			}
		}
	}
	for _, h := range a.handlers {
		if !slices.ContainsFunc(sites, func(s site) bool { return s.Handler == h }) {
			sites = append(sites, site{Handler: h, label: h.name()})
		}
	}
	seen := map[string]int{}
	for i, s := range sites {
		if seen[s.label]++; seen[s.label] > 1 {
			sites[i].label = fmt.Sprintf("%s (%d)", s.label, seen[s.label])
		}
	}
	return sites
}
