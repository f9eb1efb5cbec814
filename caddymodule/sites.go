package caddymodule

import (
	"maps"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

// A site is a gate in its place among a server's routes, which a handler is not
// told of.
type site struct {
	*Handler

	// server is nil if the gate is somewhere that the search does not reach.
	server *caddyhttp.Server
	hosts  []string
}

// address names the site as its operator would.
func (s site) address() string {
	if s.server == nil {
		return s.name()
	}
	return siteAddress(s.hosts, s.server.Listen)
}

func siteAddress(hosts, listen []string) string {
	if len(hosts) > 0 {
		return strings.Join(hosts, ", ")
	}
	return strings.Join(listen, ", ")
}

// sites returns the configuration's gates. Call it once that is provisioned.
func (a *App) sites() []site {
	placed := map[*Handler]site{}
	if http, err := appOf[*caddyhttp.App](a.ctx.AppIfConfigured("http")); err == nil {
		for _, name := range slices.Sorted(maps.Keys(http.Servers)) {
			server := http.Servers[name]
			findSites(server.Routes, site{server: server}, placed)
		}
	}
	sites := make([]site, len(a.handlers))
	for i, h := range a.handlers {
		sites[i] = placed[h]
		sites[i].Handler = h
	}
	return sites
}

func findSites(routes caddyhttp.RouteList, outer site, placed map[*Handler]site) {
	for _, route := range routes {
		here := outer
		for _, matcher := range slices.Concat(route.MatcherSets...) {
			if hosts, ok := matcher.(*caddyhttp.MatchHost); ok {
				here.hosts = *hosts
			}
		}
		for _, handler := range route.Handlers {
			switch h := handler.(type) {
			case *Handler:
				placed[h] = here
			case *caddyhttp.Subroute:
				findSites(h.Routes, here, placed)
			}
		}
	}
}
