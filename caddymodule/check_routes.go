package caddymodule

import (
	"fmt"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/headers"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/rewrite"

	"github.com/caddy-agegate/agegate/internal/checklist"
	"github.com/caddy-agegate/agegate/internal/dashboard"
)

// unguarded returns the steps that belong to the site, are for paths that the
// gate covers, and have no gate before them.
func (s site) unguarded(steps []step) []step {
	var gates, found []step
	for _, other := range steps {
		_, isGate := other.handler.(*Handler)
		switch {
		case !s.sharesHost(other):
		case isGate:
			gates = append(gates, other)
		case !slices.ContainsFunc(gates, func(g step) bool { return g.always(other) }) && s.coversSome(other):
			found = append(found, other)
		}
	}
	return found
}

func (in *inspection) cacheOrder() {
	for _, s := range in.unguarded(in.earlier) {
		name := caddy.GetModuleName(s.handler)
		if (strings.Contains(name, "cache") || name == "souin") && !s.excludes(in.step) {
			in.fault(fmt.Sprintf("`%s` runs before the gate, so what it has stored is served with no check.", name),
				fmt.Sprintf("Use the global option `order %s before rewrite`, or write it after `age_gate` in a `route`.", name))
		}
	}
}

func (in *inspection) cacheHeaders() {
	const mend = "Set it in a `header` line of its own, without `defer`, `>` or a `-` deletion beside it. The gate then keeps the lifetime and adds `private`."
	if in.SharedCache {
		in.warn("`shared_cache` lets a CDN store covered content and serve it to anybody.", "Remove it, unless the CDN does its own gating.")
	}
	for _, s := range in.unguarded(in.earlier) {
		if h, ok := s.handler.(*headers.Handler); ok && !s.excludes(in.step) {
			if name := overriddenHeader(h.Response); name != "" {
				in.fault(fmt.Sprintf("A deferred `header` changes %s after the gate has set it, so a shared cache can keep "+
					"covered content for everybody, or the gate's redirect for visitors who have passed.", name), mend)
				return
			}
		}
	}
	if in.state.CacheOverridden {
		in.fault("A handler before the gate has been seen to change Cache-Control after the gate had set it.", mend)
	}
}

// overriddenHeader returns a cache header on which ops has the last word, or "".
func overriddenHeader(ops *headers.RespHeaderOps) string {
	const cacheControl = "Cache-Control"
	if ops == nil || ops.HeaderOps == nil || !ops.Deferred && ops.Require == nil {
		return ""
	}
	if ops.Require != nil {
		// `header ?Cache-Control` is a default, and the gate always sets a value.
		for name, values := range ops.Require.Headers {
			if values == nil && strings.EqualFold(name, cacheControl) {
				return ""
			}
		}
	}
	for _, set := range []http.Header{ops.Set, ops.Add} {
		for _, name := range slices.Sorted(maps.Keys(set)) {
			value := strings.ToLower(strings.Join(set[name], ","))
			if dashboard.IsCacheHeader(name) && !strings.Contains(value, "no-store") && value != "0" {
				return name
			}
		}
	}
	for name := range ops.Replace {
		if dashboard.IsCacheHeader(name) {
			return name
		}
	}
	for _, pattern := range ops.Delete {
		if match, _ := path.Match(strings.ToLower(pattern), "cache-control"); match && ops.Set.Get(cacheControl) == "" {
			return cacheControl
		}
	}
	return ""
}

func (in *inspection) ownRoutes() {
	if in.server == nil {
		in.add(checklist.Note, "The gate is not among a server's ordinary routes, so neither its place nor the server's proxies were checked.",
			"Put `age_gate` at the top level of the site block.")
		return
	}
	base := in.ownPath()
	if !strings.HasPrefix(base+"/", in.prefix+"/") {
		base = in.prefix + base
	}
	mend := "Move `age_gate` to the top level of the site block, and name what it covers with `protect`."
	if len(in.paths) > 0 && strings.HasSuffix(in.paths[0], "/*") {
		mend += fmt.Sprintf(" Or put its pages where it sees them, with `path %s`.", strings.TrimSuffix(in.paths[0], "*")+".age-gate")
	}
	for _, route := range [][2]string{{http.MethodGet, base + "/"}, {http.MethodPost, base + "/start"}} {
		t := in.trace(route[0], route[1])
		_, byGate := t.answer.(*Handler)
		switch {
		case t.answer == in.Handler, redirects(t.answer):
			continue
		case byGate:
			in.warn(fmt.Sprintf("Another gate answers for %s, so this gate's visitors are checked by that one's rules and can be sent in circles.", route[1]),
				"Use one gate with `protect` blocks, or give each gate its own `path` among the requests that it sees.")
		case slices.ContainsFunc(in.earlier, func(s step) bool { return s.handler == t.answer && content(s.handler) != "" && s.always(in.step) }):
			// answers-first has the cause
		default:
			in.fault(fmt.Sprintf("%s %s does not reach the gate, because a matcher, a `handle` block or another handler takes it elsewhere. Nobody can pass.",
				route[0], route[1]), mend)
		}
		return
	}
}

func (in *inspection) answersFirst() {
	for _, s := range in.unguarded(in.earlier) {
		directive := content(s.handler)
		switch {
		case directive == "":
		case s.always(in.step):
			in.fault(fmt.Sprintf("`%s` comes before the gate, and answers with no check.", directive),
				"Write `age_gate` first in the `route`, or take it out of the `route` and remove any `order` line that moves it.")
		case len(s.paths) > 0:
			paths := strings.Join(s.paths, " ")
			in.warn(fmt.Sprintf("`%s` answers for %s before the gate, with no check.", directive, paths),
				fmt.Sprintf("Move `age_gate` to the top level of the site block. If that path is meant to be open, say so with `except %s`.", paths))
		default:
			in.warn(fmt.Sprintf("`%s` answers some requests before the gate, with no check.", directive),
				"Move `age_gate` to the top level of the site block, and name what is open with `except`.")
		}
	}
}

// errorSteps returns the handlers that an error behind the gate can reach.
func (s site) errorSteps() []step {
	var steps []step
	if s.server == nil {
		return nil
	}
	for _, outer := range s.earlier {
		if sub, ok := outer.handler.(*caddyhttp.Subroute); ok && sub.Errors != nil && outer.always(s.step) {
			steps = appendSteps(steps, s.server, pointers(sub.Errors.Routes), outer)
		}
	}
	if s.server.Errors != nil {
		steps = appendSteps(steps, s.server, pointers(s.server.Errors.Routes), step{})
	}
	return steps
}

// errorPages looks for the site's own pages among the error routes. They run with
// no gate, and a missing file on an open path is enough to get there.
func (in *inspection) errorPages() {
	if len(in.Except)+len(in.Protect)+len(in.paths) == 0 && in.Shop == nil {
		return
	}
	const mend = "Serve only error pages there, such as `rewrite * /{err.status_code}.html`. For a single-page app, use `try_files` instead."
	target := ""
	for _, s := range in.unguarded(in.errorSteps()) {
		if r, ok := s.handler.(*rewrite.Rewrite); ok && r.URI != "" {
			target, _, _ = strings.Cut(r.URI, "?")
		}
		front := target == "/" || strings.HasPrefix(target, "/index.")
		switch directive := content(s.handler); {
		case directive == "":
			continue
		case directive != "respond" && front && in.covers(target):
			in.fault(fmt.Sprintf("`handle_errors` serves %s, and error routes run with no gate: any error on an open path shows it to anybody.", target), mend)
		case directive == "reverse_proxy" && target == "":
			in.warn("`handle_errors` hands requests to `reverse_proxy`, and error routes run with no gate.", "Make sure that this upstream serves no covered content.")
		}
		target = ""
	}
}

const robots, sameRespond = "/robots.txt", "the same `respond` as the front page"

// fallback looks for exempt paths that are answered with a covered page.
func (in *inspection) fallback() {
	if in.server == nil {
		return
	}
	// The gate itself withholds a file that stands in for robots.txt, but cannot
	// tell a respond that is meant for it from one that takes every path.
	if in.fallsBack(robots) == sameRespond {
		in.fault(robots+" needs no check, and is answered with "+sameRespond+".", "Add `respond /robots.txt 404`, or `cover_robots`.")
	}
	for _, area := range in.Except {
		for _, pattern := range area.Paths {
			if !strings.Contains(pattern, "*") && pattern != robots {
				continue // one path that gets a shared page is most likely meant to
			}
			if served := in.fallsBack(sample(pattern)); served != "" {
				in.warn(fmt.Sprintf("A missing file under `except %s` needs no check, and is answered with %s.", pattern, served),
					fmt.Sprintf("Serve those paths without the fallback, as in `handle %s { file_server }`, with the rest in another `handle`.", pattern))
			}
		}
	}
}

// fallsBack says what covered content an exempt path gets, or "". What an
// upstream makes of a path cannot be known here.
func (in *inspection) fallsBack(asked string) string {
	if in.covers(asked) {
		return ""
	}
	t := in.trace(http.MethodGet, asked)
	served := path.Join("/", t.r.URL.Path)
	switch directive := content(t.answer); {
	case !t.gated:
	case directive == "file_server" && !strings.Contains(served, path.Base(asked)) && path.Ext(served) != ".txt" && in.covers(in.prefix+served):
		return served + ", which is covered"
	case directive == "respond" && in.covers("/") && in.trace(http.MethodGet, "/").answer == t.answer:
		return sameRespond
	}
	return ""
}
