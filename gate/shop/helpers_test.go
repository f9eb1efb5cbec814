package shop

import (
	"fmt"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/rules"
)

var now = time.Date(2026, 12, 1, 12, 0, 0, 0, time.UTC)

// usualRules has one region for each way in which an order can be judged.
const usualRules = `{"locationRestrictions": {
	"defaults": {"requiresVerification": false},
	"GB": {"requiresVerification": true},
	"DE": {"requiresVerification": true, "tier": 2},
	"FR": {"requiresVerification": true, "idle": "1h"},
	"KP": {"block": true},
	"US": {"CA": {"requiresVerification": true, "minAge": 21}, "UT": {"shipTo": false}}}}`

// testGate joins real rules to a few fixed addresses and tokens.
type testGate struct{ set *rules.Set }

func newGate(t testing.TB, text string) testGate {
	t.Helper()
	layer, err := rules.Parse("rules.json", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	set, err := rules.Compile(rules.UnknownStrictest, layer)
	if err != nil {
		t.Fatal(err)
	}
	return testGate{set}
}

func (g testGate) Rule(loc geo.Location) *rules.Rule { return g.set.Resolve(loc, now) }

func (g testGate) Locate(addr netip.Addr) (geo.Location, *rules.Rule) {
	loc := map[string]geo.Location{"192.0.2.1": "GB", "192.0.2.2": "US-TX"}[addr.String()]
	return loc, g.Rule(loc)
}

func (testGate) Pass(token string) (pass.Pass, bool) {
	recently := now.Add(-time.Minute)
	proof, ok := map[string]pass.Proof{
		"human":    {Level: pass.Human, Tier: pass.Face, Time: recently},
		"face18":   {Level: pass.Age, Tier: pass.Face, Age: 18, Time: recently},
		"doc21":    {Level: pass.Age, Tier: pass.Document, Age: 21, Time: recently},
		"identity": {Level: pass.Identity, Tier: pass.Document, Age: 18, Time: recently},
		"old":      {Level: pass.Identity, Tier: pass.Document, Age: 21, Time: now.Add(-rules.DefaultLifetime)},
		"grace":    {Level: pass.Identity, Tier: pass.Document, Age: 21, Time: recently, Grace: true},
	}[token]
	return pass.Pass{Proof: proof, Seen: proof.Time}, ok
}

func (testGate) VerifyURL(req rules.Requirement, loc geo.Location, returnPath string) string {
	return fmt.Sprintf("/gate?ask=%d.%d.%d&in=%s&return=%s", req.Level, req.MinAge, req.Tier, loc, url.QueryEscape(returnPath))
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func mustCatalog(t testing.TB, data []byte) *Catalog {
	t.Helper()
	c, err := ParseCatalog("catalog", data)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// newShop returns a shop with testdata/catalog.json.
func newShop(t testing.TB, c Config) *Shop {
	t.Helper()
	catalog := mustCatalog(t, readFile(t, "testdata/catalog.json"))
	s, err := New(c, func() *Catalog { return catalog })
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// decide judges a request made of the given members.
func decide(t testing.TB, s *Shop, g Gate, members ...string) Answer {
	t.Helper()
	body := "{" + strings.Join(members, ",") + "}"
	c, err := ParseCheckout([]byte(body))
	if err != nil {
		t.Fatalf("%s: %v", body, err)
	}
	return s.Decide(c, g, now)
}

// shipTo returns the member for an address such as "US-CA".
func shipTo(loc geo.Location) string {
	return fmt.Sprintf(`"shippingAddress": {"countryCode": %q, "regionCode": %q}`, loc.Country(), loc.Subdivision())
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}
