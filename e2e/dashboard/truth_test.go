package dashboard

import (
	"net/http"
	"strings"
	"testing"

	h "github.com/caddy-agegate/agegate/e2e/harness"
)

// The checklist reasons about routes without serving them. This holds it to what
// the server then does: each finding is there if and only if the harm is.
func TestFindingsOnRoutesAgreeWithTheServer(t *testing.T) {
	t.Parallel()
	const app, spa = "reverse_proxy %ORIGIN%\n", "try_files {path} /index.html\nfile_server\n"
	shows := func(path string) func(*h.Visitor) bool {
		return func(v *h.Visitor) bool { return strings.Contains(v.Get(path).Body, h.Marker) }
	}
	strands := func(v *h.Visitor) bool { return v.Open("/a/x").Ticket() == "" }
	cacheable := func(v *h.Visitor) bool { return v.Get("/").Header.Get("Cache-Control") != "no-store" }
	errorPage := func(page string) string {
		return h.Gate("except /a/*") + "file_server\nhandle_errors {\nrewrite * " + page + "\nfile_server\n}"
	}
	s := h.Start(t, h.Config{Files: map[string]string{"index.html": h.Marker, "404.html": "lost"}})
	for _, c := range []struct {
		check     string
		harm      func(*h.Visitor) bool
		bad, good string
	}{
		{"own-routes", strands, "handle /a/* {\n" + h.Gate("") + app + "}", "handle /a/* {\n" + h.Gate("path /a/.age-gate") + app + "}"},
		{"own-routes", strands, "route /a/* {\n" + h.Gate("") + "}\n" + app, "handle_path /a/* {\n" + h.Gate("") + app + "}"},
		{"answers-first", shows("/"), "route {\n" + app + h.Gate("") + "}", app + h.Gate("")},
		{"cache-headers", cacheable, "header {\n-Server\nCache-Control public\n}\n" + h.Gate(""), "header {\n-Server\n?Cache-Control public\n}\n" + h.Gate("")},
		{"error-pages", shows("/a/x"), errorPage("/index.html"), errorPage("/404.html")},
		{"fallback", shows("/a/x"), h.Gate("except /a/*") + spa, h.Gate("except /a/*") + "handle /a/* {\nfile_server\n}\nhandle {\n" + spa + "}"},
		{"fallback", shows("/robots.txt"), h.Gate("") + "respond " + h.Marker, h.Gate("") + spa},
	} {
		for site, bad := range map[string]bool{c.bad: true, c.good: false} {
			h.Must(t, s.Reload(h.Config{Site: site}))
			findings, _, _ := strings.Cut(s.AdminDo(http.MethodGet, "/age-gate/check", "").Body, `"passed"`)
			if found, harmed := strings.Contains(findings, `"`+c.check+`"`), c.harm(s.Visitor()); found != bad || harmed != bad {
				t.Errorf("%s found: %v, harm done: %v, with\n%s", c.check, found, harmed, site)
			}
		}
	}
}
