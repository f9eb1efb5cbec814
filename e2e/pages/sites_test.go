package pages

import (
	"strings"

	h "github.com/caddy-agegate/agegate/e2e/harness"
	"github.com/caddy-agegate/agegate/internal/testing/fake"
)

const logo = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32" width="32" height="32">` +
	`<rect width="32" height="32" rx="8" fill="#7a1f5c"/><path d="M10 7h12v6a6 6 0 0 1-5 6v5h4v2H11v-2h4v-5a6 6 0 0 1-5-6z" fill="#fff"/></svg>`

const (
	named   = "pages {\nsite_name \"Demo Wine Shop\"\n}\n"
	shopKey = "a-key-that-only-these-tests-know-of"
	texas   = "geo fixed US-TX\nregion US-TX verify\n"
	wallet  = "provider wallet {\ntrust issuer.pem\n}\n"

	branding = `pages {
		site_name "Demo Wine Shop"
		logo logo.svg
		accent 7a1f5c
		privacy /privacy
		contact mailto:help@example.com
		leave https://example.org/
		preview_title "Wine & <more>"
		preview_description "Bottles for grown-ups"
		preview_image https://example.com/preview.png
		rta
	}
	`
	strictRule = `geo fixed FR
	region FR verify {
		min_age 21
		level identity
		lifetime 12h
		idle 45m
		session
		law "Loi n° 2024-449" https://example.com/law
		notice "We sell spirits, and check every customer."
	}
	`
)

// sites are the bodies of age_gate blocks, by host name. %DOWN% is a vendor that fails,
// and %DIDIT% one that can put a check in review.
var sites = map[string]string{
	"shop":       named + texas,
	"branded":    branding + strictRule + "provider sandbox",
	"choice":     named + texas + h.KID + "\n" + wallet,
	"wallet":     named + wallet,
	"sandbox":    named + "provider sandbox",
	"down":       named + "provider kid {\napi_key x\nbase_url %DOWN%\n}",
	"once":       named + "limits {\ntries 1 1h\n}",
	"cookieless": named,
	"blocked":    named + "geo fixed US-MS\nregion US-MS block {\nlaw \"HB 1126\" https://example.com/law\n}",
	"keyboard":   wallet + "provider sandbox",
	"crowded":    "limits {\nheld_polls 1\n}",
	"brief":      "limits {\nticket 3s\n}",
	"unlocated":  "region GB verify",
	"documents":  "region * verify {\ntier 2\n}\n" + strings.Replace(h.KID, "{\n", "{\ntitle \"Our Checker\"\n", 1),
	"framed":     named,
	"strict":     named,
	"staff":      named + "public /terms.txt",
	"mdl":        named + "provider mdl {\napple site.pem site.key\ntrust state.pem\n}",
	"reviewed": named + "region * verify {\ntier 2\n}\nprovider didit {\napi_key {env.DIDIT_KEY}\nbase_url %DIDIT%\npoll_interval 200ms\n" +
		"workflow_id " + fake.DiditFaceWorkflow + "\ndocument_workflow_id " + fake.DiditDocumentWorkflow + "\n}",
	"shopping": named + texas + "region FR verify\nshop {\nguest_checkout\napi_key " + shopKey + "\n}",
}

// neighbours are the directives that run before some of the gates.
var neighbours = map[string]string{
	// A proxy that drops cookies looks to the gate like a browser that does.
	"cookieless": "header -Set-Cookie",
	// The audit sees the top of a window only.
	"framed": "request_header Sec-Fetch-Dest iframe",
	// Without Refresh, the page that leads on to the provider stays.
	"strict": "header {\n-Refresh\n+Content-Security-Policy \"form-action 'self'\"\n}",
}
