package e2e

import (
	"fmt"
	"net/http"
	"testing"

	h "github.com/caddy-agegate/agegate/e2e/harness"
)

func TestGatesOwnResponsesAreNeverStored(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Config{Global: h.Trusted, Site: "header Cache-Control \"public, max-age=86400\"\nheader CDN-Cache-Control max-age=86400\n" +
		h.Gate("region * verify\nregion GB block") + "reverse_proxy %ORIGIN%"})
	v := s.From(h.Texas)
	page := v.Open("/")
	for _, r := range []*h.Reply{
		v.Get("/"), page, v.Get(page.Find(`id="qr"[^>]* src="([^"]*)"`)), v.Get(page.Link("phone-link")),
		v.Get("/.age-gate/status?t=" + page.Ticket()), v.Post("/form"), v.Press(page), v.Get(s.Vendor.Last().ReturnURL),
		v.Get("/.age-gate/nothing"), s.From(h.Britain).Get("/"),
	} {
		h.Equal(t, r.URL.Path, fmt.Sprint(r.Header["Cache-Control"], r.Header["Cdn-Cache-Control"]), "[no-store] [no-store]")
	}
}

func TestCoveredContentIsPrivateEvenWhereNoCheckIsNeeded(t *testing.T) {
	t.Parallel()
	const rules = "region US-TX verify\nexcept /static/*\n"
	s := h.Start(t, h.Config{Global: h.Trusted, Gate: rules})
	verified, unchecked := s.From(h.Texas).Verify("/"), s.From(h.Britain)
	s.Origin.Handle(func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Cache-Control"] = []string{`Public, max-age=60, private="a, b"`, "S-Maxage=600, no-transform"}
		for _, name := range []string{"CDN-Cache-Control", "Cloudflare-CDN-Cache-Control", "Surrogate-Control", "X-Accel-Expires"} {
			w.Header().Set(name, "max-age=600")
		}
		w.Header().Set("Age-Gate-Tags", "secret")
		fmt.Fprint(w, h.Marker)
	})
	for _, v := range []*h.Visitor{verified, unchecked} {
		r := v.Admitted("/")
		h.Equal(t, "Cache-Control", fmt.Sprint(r.Header["Cache-Control"]), "[private, max-age=60, no-transform]")
		h.Lacks(t, fmt.Sprint(r.Header), "=600", "secret")
	}
	exempt := unchecked.Admitted("/static/x")
	h.Equal(t, "an exempt path", exempt.Header.Get("CDN-Cache-Control"), "max-age=600")
	h.Lacks(t, fmt.Sprint(exempt.Header), "secret")

	h.Must(t, s.Reload(h.Config{Global: h.Trusted, Gate: rules + "shared_cache"}))
	h.Equal(t, "after opting out", verified.Admitted("/").Header.Get("CDN-Cache-Control"), "max-age=600")

	for _, handler := range []string{"file_server", "respond 204", "error 500", "", "encode gzip\nfile_server"} {
		h.Must(t, s.Reload(h.Config{Global: h.Trusted, Site: "header Cache-Control public\n" + h.Gate(rules) + handler}))
		h.Equal(t, handler, unchecked.Get("/Caddyfile", "Accept-Encoding", "gzip").Header.Get("Cache-Control"), "private")
	}
}

func TestHandlerThatUndoesThePrivacyIsReported(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Config{Site: "header >Cache-Control public\n" + h.Gate("") + "reverse_proxy %ORIGIN%"})
	s.Visitor().Gated("/")
	s.AwaitLog("changed Cache-Control after the gate")
}
