package gate

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/gate/internal/reply"
	"github.com/caddy-agegate/agegate/internal/cachecontrol"
	"github.com/caddy-agegate/agegate/internal/request"
)

// maxDiscard is how much of a withheld body is swallowed before the site is
// made to stop. An error at once would have a proxy log every refusal.
const maxDiscard = 1 << 20

// maxLinger is how long the site may take over a withheld body. A refusal does
// not end until the site does, which an event stream never would.
const maxLinger = 250 * time.Millisecond

var errWithheld = errors.New("age_gate: response withheld from an unverified visitor")

// serveSite hands the request to the site.
func (x *Exchange) serveSite(site Handler) (err error) {
	w := &x.response
	w.x = x
	r := x.r.HTTP
	guarded := x.screened() || x.decision.Reason == Preflight && !x.g.cfg.ReportOnly
	if guarded || x.g.cfg.Scope.Shop != nil && !x.coverage.Excepted {
		ctx, stop := context.WithCancel(r.Context())
		defer stop()
		r, w.fallback = r.WithContext(ctx), &fallback{header: x.w.Header().Clone(), path: r.URL.Path, stop: stop}
		defer func() {
			if w.withheld == nil {
				return
			}
			// The refusal is already sent, so ignore the handler's error or abort.
			if p := recover(); p != nil && p != http.ErrAbortHandler { //nolint:errorlint // net/http compares it so too
				panic(p)
			}
			err = nil
		}()
	}
	err = site.ServeHTTP(w, r)
	if err != nil && guarded && !w.started {
		// The server's error pages have no gate, and often show the home page.
		if w.status = x.g.cfg.ErrorStatus(err); w.status >= http.StatusInternalServerError {
			x.g.cfg.Log.Error("the site failed on a request that needs no pass", zap.Error(err))
		}
		w.sniffing = false
	}
	w.begin(nil)                   // for a handler that wrote nothing, and for the server's error pages
	reply.DropLabels(x.w.Header()) // any that came as trailers
	return err
}

// settle decides on the response just before its first byte, and reports whether
// the visitor gets it. body is its beginning, if that is known.
func (w *response) settle(body []byte) bool {
	x := w.x
	h, status := x.w.Header(), cmp.Or(w.status, http.StatusOK)
	if x.screened() && !w.settlePublic(status, body) {
		return false
	}
	if x.g.cfg.Scope.Shop != nil && !x.coverage.Excepted {
		if raise, covered := x.g.cfg.Scope.Shop.Labelled(h); covered {
			x.coverage.cover(&raise)
			x.coverage.byRequest = true
			if !x.admits() {
				w.withhold(x.refuse)
				return false
			}
		}
	}
	reply.DropLabels(h)
	switch {
	case x.g.cfg.ReportOnly:
		return true
	case x.decision.Reason == Preflight:
		w.sendHeaderOnly(status, func(name string) bool {
			return strings.HasPrefix(name, "Access-Control-") || name == "Vary" || name == "Allow"
		})
		return false
	case x.decision.Reason == Crawler:
		h.Add("X-Robots-Tag", "noarchive")
	}
	w.private = x.settleCaching(h, status)
	return true
}

func (w *response) settlePublic(status int, body []byte) bool {
	x, h := w.x, w.x.w.Header()
	contentType := h.Get("Content-Type")
	if contentType == "" && len(body) > 0 {
		contentType = http.DetectContentType(body)
	}
	labelled := false
	if shop := x.g.cfg.Scope.Shop; shop != nil {
		_, labelled = shop.Labelled(h)
	}
	switch {
	case labelled || !x.publicAnswer(status, contentType):
		plainText := builtInPattern(x.coverage.public)
		if x.coverPublic() {
			return true
		}
		if status < http.StatusBadRequest {
			status = http.StatusNotFound
		}
		if !plainText && status != http.StatusUnauthorized && x.r.Kind() == request.Navigation {
			w.withhold(func() { x.offerCheck(status) })
			break
		}
		w.sendHeaderOnly(status, func(name string) bool { return name == "Www-Authenticate" || name == "Retry-After" })
	case status >= http.StatusMultipleChoices && status != http.StatusNotModified:
		// A script that redirects often goes on to print its page.
		w.sendHeaderOnly(status, func(name string) bool { return name == "Location" || name == "Set-Cookie" })
	default:
		return true
	}
	return false
}

// settleCaching sets the cookies and cache headers of a response that the visitor
// gets, and reports whether it made the response private.
func (x *Exchange) settleCaching(h http.Header, status int) bool {
	if x.storesAtEdge(h) {
		return false
	}
	cookies := append(x.renewals(), x.edgeCookie()...)
	for _, c := range cookies {
		http.SetCookie(x.w, c)
	}
	switch d := &x.decision; {
	case x.g.cfg.SharedCache || !x.coverage.Covered && !x.coverage.varies:
		if len(cookies) == 0 {
			return false
		}
		cachecontrol.Private(h) // a response that carries a pass is one visitor's
	case d.Expires.IsZero():
		cachecontrol.Private(h)
	default:
		contentType := h["Content-Type"]
		cachecontrol.PrivateFor(h, cachecontrol.Limit{
			Left: d.Expires.Sub(x.now), Status: status, Now: x.now, IfModifiedSince: x.r.Header("If-Modified-Since"),
			Document:   len(contentType) > 0 && isHTML(contentType[0]) || x.r.Document(),
			Revalidate: d.Requirement.Session || d.Requirement.Idle > 0,
		})
	}
	return true
}

// sendHeaderOnly answers with no body, and with those of the site's headers that keep picks.
func (w *response) sendHeaderOnly(status int, keep func(name string) bool) {
	kept := w.x.w.Header().Clone()
	maps.DeleteFunc(kept, func(name string, _ []string) bool { return !keep(name) })
	w.withhold(func() {
		maps.Copy(w.x.w.Header(), kept)
		w.x.w.Empty(status)
	})
}

// withhold answers the visitor at once, since the site may be slow to finish.
func (w *response) withhold(answer func()) {
	x := w.x
	h := x.w.Header()
	done := w.status == http.StatusNoContent || h.Get("Content-Length") == "0"
	clear(h)
	maps.Copy(h, w.fallback.header)
	h.Set("Content-Length", "0")
	if x.r.HTTP.ProtoMajor == 1 && !done {
		h.Set("Connection", "close") // or the next request would queue behind the site
	}
	w.withheld = http.Header{}
	// A handle_path behind the gate must not move the gate's routes.
	u := x.r.HTTP.URL
	rewritten := u.Path
	u.Path = w.fallback.path
	answer()
	u.Path = rewritten
	_ = http.NewResponseController(x.w.ResponseWriter).Flush() // without it the refusal still goes, later
	time.AfterFunc(maxLinger, w.fallback.stop)
}
