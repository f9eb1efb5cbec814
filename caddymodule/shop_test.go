package caddymodule

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/shop"
)

func parseShopBlock(lines string) (Shop, error) {
	d := caddyfile.NewTestDispenser("shop {\n" + lines + "\n}")
	d.Next()
	var s Shop
	err := s.UnmarshalCaddyfile(d)
	return s, err
}

func TestShopBlockMatchesItsJSON(t *testing.T) {
	got, err := parseShopBlock(`
		api_key {env.SHOP_KEY}
		vouch_key {env.NEW} {env.OLD}
		catalog products.csv
		mode Advanced
		min_level 3
		checks identity human
		detect tags_only
		cart_threshold 500.00
		guest_checkout
		trigger Products collections
		trigger pages
		product_tag adult "over 18"
		collection_tag spirits
		pages club
		product_path /p/{handle}
		collection_path /c/{handle}
		page_path /{handle}`)
	if err != nil {
		t.Fatal(err)
	}
	var want Shop
	err = json.Unmarshal([]byte(`{
		"api_key": "{env.SHOP_KEY}", "vouch_keys": ["{env.NEW}", "{env.OLD}"], "catalog": "products.csv",
		"mode": "advanced", "min_level": 3, "checks": ["identity", "human"], "detect": "tags_only",
		"cart_threshold": "500.00", "guest_checkout": true, "triggers": ["products", "collections", "pages"],
		"product_tags": ["adult", "over 18"], "collection_tags": ["spirits"], "pages": ["club"],
		"product_paths": ["/p/{handle}"], "collection_paths": ["/c/{handle}"], "page_paths": ["/{handle}"]}`), &want)
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v\nwant %+v, %v", got, want, err)
	}

	config, err := got.config()
	wantConfig := shop.Config{
		Mode: shop.Advanced, MinLevel: pass.Identity, Checks: []pass.Level{pass.Identity, pass.Human},
		Detect: shop.TagsOnly, CartThreshold: "500.00", GuestCheckout: true,
		Triggers:    []shop.Trigger{shop.Products, shop.Collections, shop.Pages},
		ProductTags: []string{"adult", "over 18"}, CollectionTags: []string{"spirits"}, Pages: []string{"club"},
		ProductPaths: []string{"/p/{handle}"}, CollectionPaths: []string{"/c/{handle}"}, PagePaths: []string{"/{handle}"},
	}
	if err != nil || !reflect.DeepEqual(config, wantConfig) {
		t.Errorf("got %+v, %v", config, err)
	}
}

func TestBadShopBlockNamesTheOptionAndTheLine(t *testing.T) {
	for lines, want := range map[string]string{
		"mode easy":                    "mode",
		"min_level 4":                  "min_level",
		"mode advanced\nchecks face":   "checks",
		"checks age":                   "add mode advanced",
		"cart_threshold $500":          "cart_threshold",
		"guest_checkout off":           "guest_checkout",
		"trigger everything":           "trigger",
		"product_path /products/*":     "product_path",
		"catalog a.csv\ncatalog b.csv": "twice",
		"apikey x":                     "api_key",
	} {
		_, err := parseShopBlock(lines)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "Testfile:") {
			t.Errorf("%q: got %v, want an error with %q", lines, err, want)
		}
	}
}
