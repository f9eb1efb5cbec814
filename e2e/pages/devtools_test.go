package pages

import (
	"testing"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	h "github.com/caddy-agegate/agegate/e2e/harness"
)

func sendHeader(t *testing.T, tab *h.Tab, name, value string) {
	t.Helper()
	_, err := chromedp.Call(tab.Ctx, network.SetExtraHTTPHeaders, network.SetExtraHTTPHeadersParams{Headers: network.Headers{name: value}})
	h.Must(t, err)
}

func withholdScript(t *testing.T, tab *h.Tab) {
	t.Helper()
	_, err := chromedp.Call(tab.Ctx, network.SetBlockedURLs, network.SetBlockedURLsParams{
		URLPatterns: []*network.BlockPattern{{URLPattern: "*://*:*/*/gate.js", Block: true}},
	})
	h.Must(t, err)
}
