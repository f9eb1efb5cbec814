package shop

import (
	"net/http"
	"strings"
	"testing"

	h "github.com/caddy-agegate/agegate/e2e/harness"
)

func TestTriggersCoverWhatTheyNameAndNothingElse(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Config{Files: map[string]string{"catalog.json": `{
		"products": [{"handle": "gin", "tags": "Age-Restricted"}, {"handle": "rosé", "tags": "wine"}, {"handle": "rum"}, {"handle": "knife", "tags": "vh_requires_idv"}],
		"collections": [{"handle": "spirits", "tags": ["age-restricted"], "products": ["rum"]}, {"handle": "sale", "tags": "offers"}]}`}})
	const (
		gin     = " /products/gin /products/GIN.json /fr/products/gin/ /collections/sale/products/gin /products/%67in /x/../products//gin"
		spirits = " /collections/spirits /collections/spirits.atom /products/rum"
		others  = " / /products/knife /products/ginger /collections/sale /pages/tasting /pages/about /products/ros%C3%A9 /p/gin.html"
	)
	for options, covered := range map[string]string{
		"":                             gin + spirits,
		"trigger site":                 gin + spirits + others,
		"trigger products":             gin,
		"trigger collections":          spirits,
		"trigger pages\npages tasting": " /pages/tasting",
		"collection_tag offers":        gin + " /collections/sale",
		"trigger none":                 "",
		"product_tag wine":             spirits + " /products/ros%C3%A9",
		"trigger products\nproduct_path /p/{handle}.html": " /p/gin.html",
	} {
		h.Must(t, s.Reload(h.Config{Gate: "shop {\ncatalog catalog.json\n" + options + "\n}"}))
		v := s.Visitor()
		for path := range strings.FieldsSeq(gin + spirits + others) {
			if strings.Contains(covered+" ", " "+path+" ") {
				v.Gated(path)
			} else {
				v.Admitted(path)
			}
		}
	}
}

func TestCatalogIsReloadedLiveAndABadOneIsNot(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Config{
		Gate:  "shop {\ncatalog export.csv\napi_key " + shopKey + "\n}\nprotect /members*",
		Files: map[string]string{"export.csv": "Handle,Tags\ngin,age-restricted\nrum,\n"},
	})
	v := s.Visitor()
	const rum = `"customer": {}, "cart": {"items": [{"handle": "rum"}]}`
	v.Gated("/members")
	v.Gated("/products/gin")
	v.Admitted("/products/rum")
	h.Equal(t, "rum before", decide(t, s, rum).verdict(), "allow not_restricted")

	s.WriteFile("export.csv", "\ufeffProducts\r\nURL handle;Tags\r\ngin;\r\nrum;age-restricted, vh_requires_age\r\n")
	h.Eventually(t, "the new catalog", func() bool { return v.Get("/products/rum").Status == http.StatusSeeOther })
	v.Admitted("/products/gin")
	h.Equal(t, "rum after", decide(t, s, rum).verdict(), "verify not_verified")

	s.WriteFile("export.csv", "Handle,Tags\nrum,\"age-")
	s.AwaitLog("export.csv:2")
	v.Gated("/products/rum")
	v.Verify("/products/rum")
}
