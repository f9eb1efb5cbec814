package bench

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	h "github.com/caddy-agegate/agegate/e2e/harness"
	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/rules"
)

const (
	visitors = 10_000
	key      = "0123456789abcdef0123456789abcdef"
	host     = "site0.test"
	preset   = "preset adult-content\nkey " + key
)

// addresses returns distinct ones whose rule under the preset has the given
// action. They only ever go into a forwarded header.
func addresses(b *testing.B, action rules.Action) []string {
	table, err := geo.Embedded()
	h.Must(b, err)
	layer, err := rules.Preset("adult-content")
	h.Must(b, err)
	set, err := rules.Compile(rules.UnknownStrictest, layer)
	h.Must(b, err)
	var found []string
	for _, n := range rand.New(rand.NewPCG(1, 2)).Perm(1 << 22) {
		addr := netip.AddrFrom4([4]byte{byte(n >> 14), byte(n >> 6), byte(n << 2), 1})
		rule := set.Resolve(table.Locate(geo.Query{Addr: addr}).Location, time.Now())
		// wrk keeps no cookies, so under an idle limit every request would renew its pass.
		if rule.Action == action && rule.Requirement.Idle == 0 {
			if found = append(found, addr.String()); len(found) == visitors {
				break
			}
		}
	}
	return found
}

// pageLoads returns a browser's request from each address, with a pass of its
// own if asked. place picks the host and path of the i-th.
func pageLoads(b *testing.B, from []string, withPass bool, place func(i int) (host, path string)) (requests []string) {
	keys, err := pass.NewKeyring([]byte(key))
	h.Must(b, err)
	now := time.Now()
	for i, addr := range from {
		host, path := place(i)
		header := []string{"X-Forwarded-For: " + addr, "Accept: text/html"}
		if withPass {
			proof := pass.Proof{Level: pass.Age, Tier: pass.Document, Age: 18, Time: now.Add(-time.Duration(i) * time.Millisecond), Provider: "kid"}
			header = append(header, "Cookie: age_gate="+keys.Site(host).Encode(pass.Pass{Proof: proof, Seen: now, Session: true}))
		}
		requests = append(requests, request(host, path, header...))
	}
	return requests
}

func home(int) (string, string) { return host, "/" }

func BenchmarkRequests(b *testing.B) {
	regulated := addresses(b, rules.Verify)
	admitted, unverified := pageLoads(b, regulated, true, home), pageLoads(b, regulated, false, home)
	free := pageLoads(b, addresses(b, rules.Allow), false, home)

	// The location table makes the heap larger, and so garbage collections rarer.
	// A site with no gate in the gate's own process shows the cost without that.
	beside, auth, service := h.FreePort(b), h.FreePort(b), h.FreePort(b)
	gate := pinned(b, h.Config{Sites: fmt.Sprintf("http://:%%PORT%% {\n%srespond ok\n}\nhttp://:%d {\nrespond ok\n}", h.Gate(preset), beside)})
	bare := pinned(b, h.Config{Sites: fmt.Sprintf("http://:%%PORT%% {\nrespond ok\n}\n"+
		"http://:%d {\nforward_auth 127.0.0.1:%d {\nuri /\n}\nrespond ok\n}", auth, service)})
	// The service runs on wrk's core, so it takes nothing from Caddy's.
	h.Start(b, h.Config{Sites: fmt.Sprintf("http://:%d {\nrespond 204\n}", service), Command: []string{"taskset", "-c", "1"}})

	r := race(b,
		&load{name: "forward_auth", server: bare, port: auth, requests: admitted},
		&load{name: "bare", server: bare, requests: admitted},
		&load{name: "admitted", server: gate, requests: admitted, reason: "verified"},
		&load{name: "same process", server: gate, port: beside, requests: admitted},
		&load{name: "no check needed", server: gate, requests: free, reason: "not_required"},
		&load{name: "bare, no cookie", server: bare, requests: unverified},
		&load{name: "redirected", server: gate, requests: unverified, reason: "no_pass"},
	)
	r.compare(b, "admitted", "bare", 0.93)
	r.compare(b, "no check needed", "bare, no cookie", 0.95)
	r.compare(b, "redirected", "bare, no cookie", 0.85)
	r.compare(b, "forward_auth", "bare", 0)
	r.compare(b, "admitted", "same process", 0)
}

func BenchmarkDownload(b *testing.B) {
	beside := h.FreePort(b)
	gate := pinned(b, h.Config{
		Sites: fmt.Sprintf("http://:%%PORT%% {\n%sfile_server\n}\nhttp://:%d {\nfile_server\n}", h.Gate(preset), beside),
		Files: map[string]string{"film": strings.Repeat("0123456789", 10<<20)},
	})
	bare := pinned(b, h.Config{Site: "root " + gate.Dir + "\nfile_server"})
	requests := pageLoads(b, []string{h.Texas}, true, func(int) (string, string) { return host, "/film" })
	r := race(b,
		&load{name: "bare", server: bare, requests: requests, download: true},
		&load{name: "100 MB file", server: gate, requests: requests, download: true, reason: "verified"},
		&load{name: "same process", server: gate, port: beside, requests: requests, download: true},
	)
	r.compare(b, "100 MB file", "bare", 0.98)
	r.compare(b, "100 MB file", "same process", 0)
}
