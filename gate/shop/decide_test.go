package shop

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/rules"
)

const (
	account = `"customer": {"id": "c1"}`

	idvTagged     = `{"tags": ["vh_requires_idv"]}`
	ageTagged     = `{"tags": ["vh_requires_age"]}`
	idvMarked     = `{"metafields": {"verifyhuman.requires_idv": "true"}}`
	idvCollection = `{"collections": [{"metafields": {"verifyhuman.requires_idv": true}}]}`
)

func levelMarked(level int) string {
	return fmt.Sprintf(`{"tags": ["vh_requires_idv"], "metafields": {"verifyhuman.required_level": "%d"}}`, level)
}

func cartOf(items ...string) string { return `"cart": {"items": [` + strings.Join(items, ",") + `]}` }

func stored(verified string, level int, age, expires string) string {
	return fmt.Sprintf(`"customer": {"metafields": {"verifyhuman.identity_verified": %q, "verifyhuman.assurance_level": "%d",
		"verifyhuman.age_result": %q, "verifyhuman.identity_expires_at": %q}}`, verified, level, age, expires)
}

func token(name string) string { return fmt.Sprintf(`"token": %q`, name) }

func TestTheCartSetsTheLevel(t *testing.T) {
	only := func(l pass.Level) Config { return Config{Mode: Advanced, Checks: []pass.Level{l}} }
	columns := []Config{
		{}, {MinLevel: 1}, {MinLevel: 3},
		{Mode: Advanced}, only(pass.Identity), only(pass.Age), only(pass.Human),
		{Detect: TagsOnly}, {Detect: MetafieldsOnly},
	}
	g := newGate(t, usualRules)
	for _, tc := range []struct {
		name, items string
		levels      string // a digit for each of the columns
	}{
		{"identity tag", idvTagged, "213 3300 20"},
		{"identity tag in capitals", `{"tags": ["VH_REQUIRES_IDV"]}`, "213 3300 20"},
		{"age tag", ageTagged, "222 2020 20"},
		{"age tag in capitals in a string", `{"tags": "gin, VH_REQUIRES_AGE ,new"}`, "222 2020 20"},
		{"both tags", `{"tags": "vh_requires_age,vh_requires_idv"}`, "223 3320 20"},
		{"browsing tag", `{"tags": ["age-restricted"]}`, "000 0000 00"},
		{"identity metafield", idvMarked, "213 3300 02"},
		{"identity metafield off", `{"metafields": {"verifyhuman.requires_idv": "false"}}`, "000 0000 00"},
		{"level 1 beats tags", levelMarked(1), "111 1111 21"},
		{"level 2 beats tags", levelMarked(2), "222 2222 22"},
		{"level 3 beats tags", levelMarked(3), "333 3333 23"},
		{"collection metafield", idvCollection, "333 3333 03"},
		{"collection beats level", `{"metafields": {"verifyhuman.required_level": 1}, "collections": ["blades"]}`, "333 3333 03"},
		{"highest item", ageTagged + "," + levelMarked(3) + "," + levelMarked(1), "333 3333 23"},
		{"no items", ``, "000 0000 00"},
		{"catalog's tags", `{"handle": "GIN"}`, "222 2020 20"},
		{"catalog's metafield", `{"handle": "ros%C3%A9"}`, "222 2222 02"},
		{"catalog's collection", `{"handle": "knife"}`, "333 3333 03"},
		{"catalog fills blanks", `{"handle": "gin", "tags": [], "metafields": []}`, "222 2020 20"},
		{"catalog never lowers", `{"handle": "rosé", "tags": ["vh_requires_idv"]}`, "223 3322 22"},
		{"plain product", `{"handle": "socks"}`, "000 0000 00"},
		{"nested metafields", `{"metafields": {"verifyhuman": {"required_level": {"value": "3"}}}}`, "333 3333 03"},
		{"listed metafields", `{"metafields": [null, {"namespace": "verifyhuman", "key": "required_level", "value": 3}]}`, "333 3333 03"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			for i, digit := range strings.ReplaceAll(tc.levels, " ", "") {
				a := decide(t, newShop(t, columns[i]), g, shipTo("GB"), account, cartOf(tc.items))
				want := pass.Level(digit - '0')
				if a.Required.Level != want || (a.Reason == NotRestricted) != (want == 0) {
					t.Errorf("%+v: got level %d, %s; want level %d", columns[i], a.Required.Level, a.Reason, want)
				}
			}
		})
	}
}

func TestATotalAboveTheThresholdNeedsIdentity(t *testing.T) {
	g := newGate(t, usualRules)
	for _, mode := range []Mode{Simple, Advanced} {
		s := newShop(t, Config{Mode: mode, Checks: []pass.Level{pass.Age}, CartThreshold: "500"})
		for total, want := range map[string]pass.Level{
			`"600.00"`: 3, `600`: 3, `"500.01"`: 3, `500.00000000000000000001`: 3, `5.1e2`: 3, `null`: 3,
			`"500.00"`: 0, `500`: 0, `5e2`: 0, `"499.999999999999999999"`: 0, `0`: 0,
		} {
			a := decide(t, s, g, shipTo("GB"), account, `"cart": {"items": [{"handle": "socks"}], "total": `+total+`}`)
			if a.Required.Level != want {
				t.Errorf("%s, total %s: level %d, want %d", mode, total, a.Required.Level, want)
			}
		}
	}
}

func TestJudgement(t *testing.T) {
	const later = "2027-06-01"
	gin, knife := cartOf(ageTagged), cartOf(idvCollection)
	g := newGate(t, usualRules)
	for _, tc := range []struct {
		name    string
		to      geo.Location
		guests  bool
		members []string
		want    string
	}{
		{"no shipping beats a proof", "US-UT", true, []string{gin, token("doc21")}, "block no_shipping"},
		{"no shipping for any cart", "US-UT", false, []string{cartOf()}, "block no_shipping"},
		{"blocked region", "KP", false, []string{gin, account}, "block no_shipping"},
		{"missing state does not dodge no shipping", "US", false, []string{gin, account}, "block no_shipping"},
		{"exempt beats the cart", "US-TX", false, []string{knife}, "allow location_exempt"},
		{"a guest buys plain goods", "GB", false, []string{cartOf(`{"tags": []}`)}, "allow not_restricted"},
		{"no cart follows the rule", "GB", false, []string{account}, "verify not_verified"},

		{"account, verified", "GB", false, []string{gin, stored("true", 2, "over_18", later)}, "allow verified"},
		{"account, not verified", "GB", false, []string{gin, stored("false", 3, "over_21", later)}, "verify not_verified"},
		{"account, expired", "GB", false, []string{gin, stored("true", 2, "over_18", "2026-11-30")}, "verify expired"},
		{"guest, not allowed", "GB", false, []string{gin, token("doc21")}, "block account_required"},
		{"guest, allowed", "GB", true, []string{gin, token("face18")}, "allow verified"},

		{"a date expires as it begins", "GB", false, []string{gin, stored("true", 2, "over_18", "2026-12-01")}, "verify expired"},
		{"the earliest date is expired", "GB", false, []string{gin, stored("true", 2, "over_18", "0001-01-01")}, "verify expired"},
		{"expiry with an offset", "GB", false, []string{gin, stored("TRUE", 2, "over_18", "2026-12-01T08:00:00-05:00")}, "allow verified"},
		{"no expiry", "GB", false, []string{gin, stored("true", 2, "over_18", "")}, "allow verified"},
		{"level 1 is not 2", "GB", false, []string{gin, stored("true", 1, "", later)}, "verify level_too_low"},
		{"level 2 is not 3", "GB", false, []string{knife, stored("true", 2, "over_21", later)}, "verify level_too_low"},
		{"level 3 satisfies 2", "GB", false, []string{gin, stored("true", 3, "over_18", later)}, "allow verified"},
		{"level 3 satisfies 1", "GB", false, []string{cartOf(levelMarked(1)), stored("true", 3, "", later)}, "allow verified"},
		{"21 satisfies 21", "US-CA", false, []string{gin, stored("true", 2, "over_21", later)}, "allow verified"},
		{"25 satisfies 21", "US-CA", false, []string{gin, stored("true", 2, "over_25", later)}, "allow verified"},
		{"level 3 at 18 is not 21", "US-CA", false, []string{knife, stored("true", 3, "over_18", later)}, "verify age_too_low"},
		{"under is not over", "GB", false, []string{gin, stored("true", 2, "under_21", later)}, "verify age_too_low"},
		{"stored level 2 shows no document", "DE", false, []string{gin, stored("true", 2, "over_21", later)}, "verify level_too_low"},
		{"stored level 3 shows a document", "DE", false, []string{gin, stored("true", 3, "over_18", later)}, "allow verified"},
		{"stored fields meet no idle limit", "FR", false, []string{gin, stored("true", 3, "over_18", later)}, "verify expired"},
		{"a token meets an idle limit", "FR", false, []string{gin, account, token("face18")}, "allow verified"},

		{"guest without a token", "GB", true, []string{gin}, "verify not_verified"},
		{"forged token", "GB", true, []string{gin, token("forged")}, "verify not_verified"},
		{"grace proves nothing", "GB", true, []string{gin, token("grace")}, "verify not_verified"},
		{"old token", "GB", true, []string{gin, token("old")}, "verify expired"},
		{"token of too low a tier", "DE", true, []string{gin, token("face18")}, "verify level_too_low"},
		{"token renews an account", "GB", false, []string{gin, stored("true", 2, "over_18", "2020-01-01"), token("face18")}, "allow verified"},
		{"old token spoils no account", "GB", false, []string{gin, stored("true", 2, "over_18", later), token("old")}, "allow verified"},
		{"two halves are no proof", "US-CA", false, []string{knife, stored("true", 2, "over_21", later), token("identity")}, "verify age_too_low"},
		{"token as a cart attribute", "GB", true,
			[]string{`"cart": {"items": [{"handle": "gin"}], "attributes": {"vh_idv_token": "face18"}}`}, "allow verified"},
		{"token among listed attributes", "GB", true,
			[]string{`"cart": {"items": [{"handle": "gin"}], "attributes": [{"key": "vh_idv_token", "value": "face18"}]}`}, "allow verified"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			a := decide(t, newShop(t, Config{GuestCheckout: tc.guests}), g, append(tc.members, shipTo(tc.to))...)
			if got := fmt.Sprint(a.Decision, " ", a.Reason); got != tc.want {
				t.Errorf("got %s, want %s", got, tc.want)
			}
			if (a.VerifyURL != "") != (a.Decision == rules.Verify) || (a.Exemption != nil) != (a.Reason == LocationExempt) {
				t.Errorf("the answer has the wrong parts: %+v", a)
			}
			if strings.Contains(a.Message, "expired") != (a.Reason == Expired) {
				t.Errorf("%s with the message %q", a.Reason, a.Message)
			}
		})
	}
}

func TestVerifyURLAsksForTheCartsLevelAndTheAddresssAge(t *testing.T) {
	a := decide(t, newShop(t, Config{}), newGate(t, usualRules),
		shipTo("US-CA"), account, cartOf(idvCollection), `"ip": "192.0.2.2"`, `"return": "/pay?step=2"`)
	if want := "/gate?ask=3.21.1&in=US-CA&return=%2Fpay%3Fstep%3D2"; a.VerifyURL != want || a.Required != (Required{3, 21, 1}) {
		t.Errorf("got %s and %+v, want %s", a.VerifyURL, a.Required, want)
	}
}

func TestAValidTokenYieldsCustomerFields(t *testing.T) {
	fields := func(level, age, expires string) map[string]string {
		return map[string]string{verifiedField: "true", assuranceField: level, ageField: age, expiresField: expires}
	}
	const inThirtyDays = "2026-12-31T11:59:00Z"
	s, g := newShop(t, Config{}), newGate(t, usualRules)
	for _, tc := range []struct {
		name, token, customer string
		want                  map[string]string
	}{
		{"sufficient", "doc21", account, fields("2", "over_21", inThirtyDays)},
		{"insufficient", "human", account, fields("1", "", inThirtyDays)},
		{"renewal", "face18", stored("true", 2, "over_18", "2026-12-02"), fields("2", "over_18", inThirtyDays)},
		{"no downgrade", "human", stored("true", 3, "over_21", "2027-06-01"), fields("3", "over_21", "2027-06-01T00:00:00Z")},
		{"better but expired", "face18", stored("true", 3, "over_21", "2020-06-01"), fields("2", "over_18", inThirtyDays)},
		{"expired", "old", account, nil},
		{"grace", "grace", account, nil},
		{"forged", "forged", account, nil},
	} {
		var got map[string]string
		if a := decide(t, s, g, shipTo("GB"), cartOf(ageTagged), tc.customer, token(tc.token)); a.Customer != nil {
			got = a.Customer.Metafields
		}
		if !maps.Equal(got, tc.want) {
			t.Errorf("%s: got %v, want %v", tc.name, got, tc.want)
		}
	}
}

func TestHandlesMissingFromTheCatalogAreReported(t *testing.T) {
	items := cartOf(`{"handle": "new"}`, `{"handle": "socks"}`, `{"handle": "new"}`, `{"handle": "told", "tags": []}`)
	a := decide(t, newShop(t, Config{}), newGate(t, usualRules), shipTo("GB"), items)
	if a.Reason != NotRestricted || !slices.Equal(a.UnknownItems, []string{"new"}) {
		t.Errorf("got %s, %v", a.Reason, a.UnknownItems)
	}
}

func TestAStoredAgeIsComparedWithEachThreshold(t *testing.T) {
	s := newShop(t, Config{})
	for _, minAge := range []int{18, 21, 25} {
		g := newGate(t, fmt.Sprintf(`{"locationRestrictions": {"GB": {"requiresVerification": true, "minAge": %d}}}`, minAge))
		for _, proved := range []int{18, 21, 25} {
			a := decide(t, s, g, shipTo("GB"), cartOf(ageTagged), stored("true", 2, fmt.Sprint("over_", proved), ""))
			if (a.Reason == Verified) != (proved >= minAge) || a.Required.MinAge != minAge {
				t.Errorf("over %d at %d: %+v", proved, minAge, a)
			}
		}
	}
}

func TestARefusedShopperIsToldWhatToDo(t *testing.T) {
	s, g := newShop(t, Config{}), newGate(t, usualRules)
	for customer, want := range map[string]string{
		`"customer": null`: "create an account",
		account:            "verify that you are 18",
		stored("true", 2, "over_18", "2020-01-01"): "has expired. Please verify",
	} {
		if a := decide(t, s, g, shipTo("GB"), cartOf(ageTagged), customer); !strings.Contains(a.Message, want) {
			t.Errorf("%s: %q lacks %q", customer, a.Message, want)
		}
	}
}
