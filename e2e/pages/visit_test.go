package pages

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	h "github.com/caddy-agegate/agegate/e2e/harness"
	"github.com/caddy-agegate/agegate/internal/testing/fake"
)

// The cases share a server and a browser, which take longer to start than most take to run.
func TestPages(t *testing.T) {
	s := newStage(t)
	for name, test := range map[string]func(*testing.T, *stage){
		"KeyboardAloneGetsThrough":                      testKeyboardAloneGetsThrough,
		"ProgressIsAnnouncedOnceEach":                   testProgressIsAnnouncedOnceEach,
		"ReducedMotionStopsEveryAnimation":              testReducedMotionStopsEveryAnimation,
		"ZoomedDesktopCanStillGetTheCode":               testZoomedDesktopCanStillGetTheCode,
		"ReloadingCanBeStoppedWithoutScripts":           testReloadingCanBeStoppedWithoutScripts,
		"ChosenLanguageFollowsTheWholeCheck":            testChosenLanguageFollowsTheWholeCheck,
		"PhoneKeepsItsLanguageIfTheDesktopHadNone":      testPhoneKeepsItsLanguageIfTheDesktopHadNone,
		"PhoneWithoutCookiesKeepsItsLanguage":           testPhoneWithoutCookiesKeepsItsLanguage,
		"UnknownLanguageGetsTheDefault":                 testUnknownLanguageGetsTheDefault,
		"ArabicRunsRightToLeft":                         testArabicRunsRightToLeft,
		"GatePageIsLightAndFitsInEveryLanguage":         testGatePageIsLightAndFitsInEveryLanguage,
		"ExpiredCodeRenewsItselfInPlace":                testExpiredCodeRenewsItselfInPlace,
		"PageInACrowdWaitsItsTurn":                      testPageInACrowdWaitsItsTurn,
		"HiddenTabBacksOffAndCatchesUp":                 testHiddenTabBacksOffAndCatchesUp,
		"HiddenTabRenewsItsCodeOnlyWhenShown":           testHiddenTabRenewsItsCodeOnlyWhenShown,
		"PageExplainsTheRuleAndTheProvider":             testPageExplainsTheRuleAndTheProvider,
		"ShippingAddressIsNotCalledTheVisitorsLocation": testShippingAddressIsNotCalledTheVisitorsLocation,
		"PhoneFetchesNoCode":                            testPhoneFetchesNoCode,
		"HelpLeadsBackToTheCheck":                       testHelpLeadsBackToTheCheck,
		"LeavingAndForgetting":                          testLeavingAndForgetting,
		"BrandingShows":                                 testBrandingShows,
	} {
		s.run(name, test)
	}
	auditScenes(s)
}

func testPageExplainsTheRuleAndTheProvider(t *testing.T, s *stage) {
	text := func(site string) string { return s.Visitor().Open(s.site(site) + "/page").Body }
	h.Contains(t, text("shop"), "18 or older", "your location: Texas, United States", "face scan", "If that is not enough, a photo ID",
		"k-ID sees your face or ID and sends Demo Wine Shop its findings", "remembered for 30 days")
	h.Lacks(t, text("shop"), "close the browser", "away for", "verifies nobody", `name="rating"`)
	h.Contains(t, text("branded"), "your identity, and that you are 21 or older", "France", "Legal basis: Loi n° 2024-449", "We sell spirits",
		"remembered for 12 hours", "away for 45 minutes", "close the browser", "verifies nobody")
	h.Contains(t, text("documents"), "before you continue", "A photo of your passport", "Our Checker")
	h.Lacks(t, text("documents"), "face scan", "k-ID")
	h.Contains(t, text("wallet"), "No photo is needed", "No verification company")
	h.Contains(t, text("unlocated"), "could not tell exactly where you are")

	blocked := s.Visitor().Get(s.site("blocked"))
	h.Equal(t, "the status", blocked.Status, http.StatusUnavailableForLegalReasons)
	h.Equal(t, "the law", blocked.Link("law"), "https://example.com/law")
}

func testShippingAddressIsNotCalledTheVisitorsLocation(t *testing.T, s *stage) {
	v := s.Visitor()
	v.Base = s.site("shopping")
	answer := v.Do(http.MethodPost, "/.age-gate/api/decide",
		`{"shippingAddress": {"countryCode": "FR"}, "cart": {"items": [{"handle": "gin", "tags": ["vh_requires_age"]}]}}`,
		"Authorization", "Bearer "+shopKey, "Content-Type", "application/json")
	h.Contains(t, answer.Body, "verify_url")
	var decision struct {
		URL string `json:"verify_url"`
	}
	h.Must(t, json.Unmarshal([]byte(answer.Body), &decision))
	page := v.Open(decision.URL).Body
	h.Contains(t, page, "before you continue")
	h.Lacks(t, page, "your location")
}

func testPhoneFetchesNoCode(t *testing.T, s *stage) {
	tab := s.browser.Device(h.Phone)
	seen := record(t, tab)
	tab.Open(s.site("shop")).AwaitState("gate")
	seen.awaitHeldPoll(t)
	h.Equal(t, "requests for the code", strings.Join(seen.requests("/qr"), " "), "")
}

func testHelpLeadsBackToTheCheck(t *testing.T, s *stage) {
	asked := s.site("shop") + "/page?a=1&b=%26#part"
	tab := s.browser.Device(h.Phone).Open(asked)
	h.Contains(t, tab.Click("#help").AwaitState("help").Text(), "What is kept about me?", "contact Demo Wine Shop")
	switchTo(tab, "it").AwaitState("help").Click("#forget-link").AwaitState("forget").Click("#help").AwaitState("help")
	tab.Click("#back").AwaitState("gate").Click(startButton).Click("#inconclusive").AwaitState("document")
	tab.Click("#help").Click("#back").AwaitState("document")
	h.Equal(t, "the address", tab.Click(startButton).Click("#adult").AwaitSite(), asked)

	// The page that answers a form has no address of its own to come back to.
	v := s.Visitor()
	refused := v.Press(v.Open(s.site("down") + "/page"))
	h.Equal(t, "the way back from help", v.Open(v.Open(refused.Link("help")).Link("back")).State(), "gate")
}

func testLeavingAndForgetting(t *testing.T, s *stage) {
	tab := s.visit(h.Desktop, "shop")
	h.Contains(t, tab.Click("#leave").AwaitState("left").Text(), "You have left")
	s.end(tab.Open(s.site("shop")+"/page"), fake.Adult).AwaitSite()

	forget := s.site("shop") + "/.age-gate/forget"
	tab.Open(forget).AwaitState("forget").Click("#back").AwaitSite()
	tab.Open(forget).Click("#forget").AwaitState("forgotten")
	seen := record(t, tab)
	tab.Open(s.site("shop") + "/page").AwaitState("gate")
	seen.awaitHeldPoll(t) // so the earlier check was not collected again
}

func testBrandingShows(t *testing.T, s *stage) {
	tab := s.browser.Device(h.Phone)
	seen := record(t, tab)
	tab.Open(s.site("branded")).AwaitState("gate").Await("document.querySelector('.brand img').naturalWidth == 32")
	h.Contains(t, h.Eval[string](tab, "document.title"), "Demo Wine Shop")
	h.Equal(t, "the button", h.Eval[string](tab, "getComputedStyle(document.querySelector('#start button')).backgroundColor"), "rgb(122, 31, 92)")
	h.Contains(t, h.Eval[string](tab, "[...document.querySelectorAll('footer a')].map(a => a.innerText + ' ' + a.getAttribute('href')).join()"),
		"Privacy /privacy", "Contact mailto:help@example.com", "Leave https://example.org/")
	for selector, want := range map[string]string{
		"[name=rating]":               "RTA-5042-1996-1400-1577-RTA",
		"[name=robots]":               "noindex",
		"[property='og:site_name']":   "Demo Wine Shop",
		"[property='og:title']":       "Wine & <more>",
		"[property='og:description']": "Bottles for grown-ups",
		"[property='og:image']":       "https://example.com/preview.png",
	} {
		h.Equal(t, selector, attribute(tab, "meta"+selector, "content"), want)
	}
	h.Equal(t, "requests to the site", len(seen.requests(s.site("branded"))), len(seen.requests("")))
	h.Equal(t, "objections", seen.objections(), "")
}
