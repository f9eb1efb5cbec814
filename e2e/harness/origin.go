package harness

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
)

// Marker is in every answer of the origin, and in none of the gate's.
const Marker = "COVERED-CONTENT"

// An Origin is the site behind the gate. It records what reaches it.
type Origin struct {
	Addr string

	mu      sync.Mutex
	count   int
	last    *http.Request
	handler http.HandlerFunc
}

// NewOrigin runs an origin until the test ends.
func NewOrigin(t testing.TB) *Origin {
	o := &Origin{}
	server := httptest.NewServer(o)
	t.Cleanup(server.Close)
	o.Addr = server.Listener.Addr().String()
	return o
}

// Handle replaces the default answer, a page with the marker.
func (o *Origin) Handle(h http.HandlerFunc) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.handler = h
}

func (o *Origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.mu.Lock()
	o.count++
	o.last = r.Clone(r.Context())
	handler := o.handler
	o.mu.Unlock()
	if handler != nil {
		handler(w, r)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	fmt.Fprintf(w, `<!doctype html><title>Site</title><link rel="icon" href="data:,"><p id="site">%s</p>`, Marker)
}

// Count returns how many requests have arrived.
func (o *Origin) Count() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.count
}

// Last returns the latest request, without its body.
func (o *Origin) Last() *http.Request {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.last
}
