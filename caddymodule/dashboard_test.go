package caddymodule

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

// The end-to-end tests can only come from loopback.
func TestAskingForLocalhostFromElsewhereOpensNoDashboard(t *testing.T) {
	for peer, want := range map[string]bool{"127.0.0.1:1": true, "[::1]:1": true, "192.0.2.1:1": false, "10.0.0.1:1": false, "@": false} {
		r := httptest.NewRequest(http.MethodGet, "http://localhost/", nil)
		r.RemoteAddr = peer
		if got := direct(caddyhttp.PrepareRequest(r, caddy.NewReplacer(), nil, new(caddyhttp.Server))); got != want {
			t.Errorf("from %s: direct is %v", peer, got)
		}
	}
}
