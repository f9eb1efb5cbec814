package caddymodule

import (
	"fmt"
	"net"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddy-agegate/agegate/internal/checklist"
)

// hasProxies reports whether the server trusts any proxy. Caddy drops the option
// once it is loaded, and has no method that tells.
func hasProxies(server *caddyhttp.Server) bool {
	source := reflect.ValueOf(server).Elem().FieldByName("trustedProxies")
	return server.TrustedProxiesUnix || source.Kind() != reflect.Interface || !source.IsNil()
}

// trustsAnybody asks the server's own logic about peers in unrelated networks,
// and so works with any source of ranges. Nothing is sent.
func trustsAnybody(server *caddyhttp.Server) bool {
	untrusted := func(peer string) bool {
		r := &http.Request{URL: &url.URL{}, RemoteAddr: net.JoinHostPort(peer, "1")}
		r = caddyhttp.PrepareRequest(r, caddy.NewReplacer(), nil, server)
		return caddyhttp.GetVar(r.Context(), caddyhttp.TrustedProxyVarKey) != true
	}
	return !slices.ContainsFunc([]string{"24.0.0.1", "81.0.0.1", "200.0.0.1"}, untrusted) ||
		!slices.ContainsFunc([]string{"2400::1", "2600::1", "2a00::1"}, untrusted)
}

func (in *inspection) proxy() {
	if in.server == nil || hasProxies(in.server) {
		return
	}
	const mend = "List the proxy's addresses in the global option `servers { trusted_proxies static <ranges> }`, with `trusted_proxies_strict`."
	for _, g := range in.Geo {
		if slices.Contains([]string{"cloudflare", "cloudfront", "header"}, g.Source) {
			in.fault(fmt.Sprintf("`geo %s` reads headers only from a trusted proxy and there is none, so it places nobody.", g.Source), mend)
			return
		}
	}
	if in.state.UntrustedProxy {
		in.warn("Requests have come with a forwarded address, and no proxy is trusted. If Caddy is behind a proxy or CDN, "+
			"the gate is locating and limiting the proxy instead of the visitors.", mend)
	}
}

func (in *inspection) forwardedAddress() {
	if in.server == nil || !hasProxies(in.server) {
		return
	}
	severity, harm := checklist.Warning, "get round the limit on starts"
	if in.locationMatters() || len(in.Crawlers) > 0 {
		severity, harm = checklist.Fault, "claim to be where no check is needed"
	}
	// Of several headers, the first that a proxy has set decides.
	headers := in.server.ClientIPHeaders
	switch {
	case trustsAnybody(in.server):
		in.add(severity, "`trusted_proxies` covers the whole internet, so any visitor can send a made-up address and "+harm+".",
			"List only the addresses of your proxy or CDN.")
	case in.server.TrustedProxiesStrict == 0 && len(headers) > 0 && strings.EqualFold(headers[0], "X-Forwarded-For"):
		in.add(severity, "Caddy believes the left-most address in X-Forwarded-For. Most proxies keep what the visitor put there, so a visitor can "+harm+".",
			"Add `trusted_proxies_strict` beside `trusted_proxies`, or name a header that the CDN overwrites in `client_ip_headers`.")
	}
}
