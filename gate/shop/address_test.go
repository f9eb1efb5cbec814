package shop

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/caddy-agegate/agegate/gate/geo"
)

func TestAddressesAreTakenInOrder(t *testing.T) {
	sources := []string{
		"appData.shippingAddress", "appData.shippingLocation", "shippingAddress", "shipping_address",
		"person.shippingAddress", "person.shippingLocation", "person.location",
	}
	states := []string{"AL", "AK", "AZ", "AR", "CA", "CO", "CT"}
	s, g := newShop(t, Config{}), newGate(t, usualRules)
	for first := range sources {
		body := map[string]any{"ip": "192.0.2.1", "appData": map[string]any{}, "person": map[string]any{}}
		for i := first; i < len(sources); i++ {
			object, name := body, sources[i]
			if outer, inner, nested := strings.Cut(name, "."); nested {
				object, name = body[outer].(map[string]any), inner
			}
			object[name] = map[string]string{"countryCode": "US", "regionCode": states[i]}
		}
		text, _ := json.Marshal(body)
		got := decide(t, s, g, string(text[1:len(text)-1])).Location
		if want := (Location{"US", states[first], sources[first]}); got != want {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestAddressesAreReadInManyShapes(t *testing.T) {
	cases := map[string]string{
		`"countryName": "United States", "state": "california"`:          "US CA",
		`"country": "usa", "province": "US-CA"`:                          "US CA",
		`"country_code": "us", "province_code": "ca", "province": "?"`:   "US CA",
		`"CountryCode": "US", "regionCode": "", "state": " New York "`:   "US NY",
		`"countryCode": "US", "state": "TX", "regionCode": "CA"`:         "US CA",
		`"countryCode": "US", "region": "West", "state": "CA"`:           "US CA",
		`"countryCode": "US", "state": "AE"`:                             "US ",
		`"countryCode": "JP", "state": 13`:                               "JP 13",
		`"country": "CA", "state": "Québec", "zip": "H2X"`:               "CA QC",
		`"countryCode": "GB", "county": "Kent", "state": "The Midlands"`: "GB ",
	}
	for _, name := range []string{"regionCode", "region", "provinceCode", "province", "stateCode", "state", "region_code", "state_code"} {
		cases[fmt.Sprintf(`"countryCode": "US", %q: "CA"`, name)] = "US CA"
	}
	s, g := newShop(t, Config{}), newGate(t, usualRules)
	for address, want := range cases {
		l := decide(t, s, g, `"shippingAddress": {`+address+`}`).Location
		if got := l.CountryCode + " " + l.RegionCode; got != want {
			t.Errorf("%s: got %q, want %q", address, got, want)
		}
	}
}

func TestWithoutAnAddressTheIPAndThenThePolicyDecide(t *testing.T) {
	s := newShop(t, Config{})
	g := newGate(t, `{"locationRestrictions": {"GB": {"requiresVerification": true, "minAge": 25}}}`)
	for members, want := range map[string]string{
		`"ip": "::ffff:192.0.2.1"`: "{GB  ip} 25",
		`"ip": "192.0.2.2", "shippingAddress": {"country": "", "city": null}, "appData": []`: "{US TX ip} 0",
		`"ip": "10.0.0.1"`: "{  unknown} 25",
		`"ip": null`:       "{  unknown} 25",
	} {
		a := decide(t, s, g, members)
		if got := fmt.Sprint(a.Location, " ", a.Required.MinAge); got != want {
			t.Errorf("%s: got %q, want %q", members, got, want)
		}
	}
}

func TestLocationRulesCascadeAtCheckout(t *testing.T) {
	expand := strings.NewReplacer("ON", `{"requiresVerification": true}`, "OFF", `{"requiresVerification": false}`).Replace
	s := newShop(t, Config{})
	for _, tc := range []struct{ name, rules, included, verify, exempt, refused string }{
		{"one state", `"defaults": OFF, "US": {"CA": ON}`, "", "US-CA", "US-TX CA-ON MX GB", ""},
		{"shipping by default", `"defaults": {"shipTo": true, "requiresVerification": false}, "US": {"CA": ON}`, "", "US-CA", "US-NY", ""},
		{"three layers", `"defaults": OFF, "US": {"defaults": OFF, "CA": ON, "NY": ON}, "GB": ON`, "", "US-CA US-NY GB GB-SCT", "US-TX FR", ""},
		{"several states", `"defaults": OFF, "US": {"CA": ON, "NY": ON, "MA": ON}`, "", "US-CA US-NY US-MA", "US-NJ", ""},
		{"whole country", `"defaults": OFF, "GB": {"defaults": ON}`, "", "GB GB-WLS", "IE US-CA", ""},
		{"all but two states", `"defaults": ON, "US": {"defaults": ON, "AK": OFF, "HI": OFF}`, "", "US-TX DE", "US-AK US-HI", ""},
		{"beside shipping", `"US": {"CA": {"shipTo": true, "requiresVerification": true},
			"NY": {"shipTo": false, "requiresVerification": false}}`, "", "US-CA", "", "US-NY"},
		{"included countries", `"defaults": OFF, "US": {"CA": ON}`, `["US", "CA", "MX"]`, "US-CA", "US-TX CA-BC MX FR", ""},
		{"included country, one state", `"defaults": OFF, "US": {"CA": ON}`, `["US"]`, "US-CA", "US-TX", ""},
	} {
		t.Run(tc.name, func(t *testing.T) {
			person := `"locationRestrictions": {` + expand(tc.rules) + `}`
			if tc.included != "" {
				person += `, "includedCountries": ` + tc.included
			}
			g := newGate(t, `{"workflow": {"verifyPerson": {`+person+`}}}`)
			for want, places := range map[Reason]string{NotVerified: tc.verify, LocationExempt: tc.exempt, NoShipping: tc.refused} {
				for to := range strings.FieldsSeq(places) {
					if got := decide(t, s, g, account, shipTo(geo.Location(to))).Reason; got != want {
						t.Errorf("%s: got %s, want %s", to, got, want)
					}
				}
			}
		})
	}
}

func TestIncludedCountriesAloneVerifyThroughout(t *testing.T) {
	s, g := newShop(t, Config{}), newGate(t, `{"workflow": {"verifyPerson": {"includedCountries": ["US"]}}}`)
	for to, want := range map[geo.Location]Reason{"US-TX": NotVerified, "MX": LocationExempt} {
		if got := decide(t, s, g, account, shipTo(to)).Reason; got != want {
			t.Errorf("%s: got %s, want %s", to, got, want)
		}
	}
}

func TestAnExemptLocationLeavesARecord(t *testing.T) {
	const texan = `"person": {"location": {"countryCode": "US", "regionCode": "TX"}}`
	s, g := newShop(t, Config{}), newGate(t, usualRules)
	got, _ := json.Marshal(decide(t, s, g, texan))
	want := `"verificationNotRequiredForVendor":{"value":"fullMatch",` +
		`"details":{"locationDoesNotRequireVerification":true,"countryCode":"US","regionCode":"TX"}}`
	if !strings.Contains(string(got), want) {
		t.Errorf("got %s", got)
	}
	if a := decide(t, s, g, texan, account, shipTo("US-CA")); a.Reason != NotVerified {
		t.Errorf("shipping to California: %+v", a)
	}
}
