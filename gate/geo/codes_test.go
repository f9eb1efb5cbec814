package geo

import (
	"strings"
	"testing"

	"github.com/caddy-agegate/agegate/gate/geo/internal/iso"
)

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("error %v, want one with %q", err, part)
		}
	}
}

func TestParseReadsCodesAsPeopleWriteThem(t *testing.T) {
	for code, want := range map[string]Location{
		"GB": "GB", "uk": "GB", "us-tx": "US-TX", "UK-eng": "GB-ENG", "xk": "XK", "CA": "CA",
		"US-PR": "PR", "FR-974": "RE", "CN-HK": "HK", "CN-11": "CN-BJ", "GB-KEN": "GB-KEN",
	} {
		if got, err := Parse(" " + code + "\t"); got != want || err != nil {
			t.Errorf("Parse(%q) = %q, %v; want %q", code, got, err, want)
		}
	}
}

func TestParseNamesTheMend(t *testing.T) {
	for code, mend := range map[string]string{
		"TX": "US-TX (Texas)", "USA": "US (United States)", "US_TX": "US-TX", "USA-TX": "US-TX", "US-XT": "US-TX",
		"US-Texas": "US-TX", "US-Texsa": "US-TX", "Germny": "DE", "England": "GB-ENG", "AU-NWS": "AU-NSW",
		"": "such as GB", "XX": "such as GB", "US-": "such as US-AK", "US-ZZ": "such as US-AK", "VA-X": "has none",
		"EU": "unknown", "US-US-TX": "US-TX",
	} {
		_, err := Parse(code)
		wantError(t, err, mend)
	}
}

func TestParseCountryReadsCodesAndNames(t *testing.T) {
	for s, want := range map[string]Location{
		"us": "US", "USA": "US", "U.S.A.": "US", "United States": "US", "the united states of america": "US",
		"United Kingdom": "GB", "UK": "GB", "deu": "DE", "Cote d'Ivoire": "CI", "Turkey": "TR", "Georgia": "GE",
		"Saint Kitts and Nevis": "KN", "AND": "AD", "Czech Republic": "CZ",
	} {
		if got, err := ParseCountry(s); got != want || err != nil {
			t.Errorf("ParseCountry(%q) = %q, %v; want %q", s, got, err, want)
		}
	}
	for s, mend := range map[string]string{"Untied States": "US", "US-TX": "unknown country", "": "unknown country"} {
		_, err := ParseCountry(s)
		wantError(t, err, mend)
	}
}

func TestParseSubdivisionReadsCodesAndNames(t *testing.T) {
	for _, c := range []struct {
		country Location
		s       string
		want    Location
	}{
		{"US", "tx", "US-TX"}, {"US", "US-TX", "US-TX"}, {"US", " texas ", "US-TX"}, {"US", "CA", "US-CA"},
		{"US", "Georgia", "US-GA"}, {"US", "Washington", "US-WA"}, {"US", "Washington, D.C.", "US-DC"},
		{"US", "District of Columbia", "US-DC"}, {"US", "Puerto Rico", "PR"}, {"US", "PR", "PR"},
		{"CA", "Québec", "CA-QC"}, {"CA", "Quebec", "CA-QC"}, {"AU", "ACT", "AU-ACT"},
		{"AU", "Australian Capital Territory", "AU-ACT"}, {"DE", "Bayern", "DE-BY"}, {"DE", "Bavaria", "DE-BY"},
		{"FR", "Ile de France", "FR-IDF"}, {"BR", "Sao Paulo", "BR-SP"}, {"JP", "Osaka Prefecture", "JP-27"},
	} {
		if got, err := ParseSubdivision(c.country, c.s); got != c.want || err != nil {
			t.Errorf("ParseSubdivision(%s, %q) = %q, %v; want %q", c.country, c.s, got, err, c.want)
		}
	}
	for s, mend := range map[string]string{"Kalifornia": "US-CA", "CA-QC": "unknown", "": "unknown", "State": "unknown"} {
		_, err := ParseSubdivision("US", s)
		wantError(t, err, mend)
	}
	_, err := ParseSubdivision("", "Canada")
	wantError(t, err, "not a country")
}

func TestName(t *testing.T) {
	for l, want := range map[Location]string{"US-TX": "Texas", "GB": "United Kingdom", "FR-IDF": "Île-de-France", "": "", "ZZ": "ZZ"} {
		if got := l.Name(); got != want {
			t.Errorf("%q is named %q, want %q", l, got, want)
		}
	}
}

func TestEveryCodeAndNameReadsBack(t *testing.T) {
	if n := len(iso.Countries()); n != 249+1 {
		t.Errorf("%d countries, want ISO's 249 and Kosovo", n)
	}
	for _, country := range iso.Countries() {
		if got, err := ParseCountry(iso.Name(country)); string(got) != country {
			t.Errorf("the name of %s gives %q, %v", country, got, err)
		}
		for _, code := range iso.Subdivisions(country) {
			if got, err := Parse(code); string(got) != code {
				t.Errorf("%s gives %q, %v", code, got, err)
			}
			got, err := ParseSubdivision(Location(country), Location(code).Name())
			if err != nil && !strings.Contains(err.Error(), "several") {
				t.Errorf("the name of %s gives %q, %v", code, got, err)
			}
		}
	}
}

func FuzzCodes(f *testing.F) {
	for _, s := range []string{"us-tx", "UK", "Québec", "US-PR", "United States", "é"} {
		f.Add("CA", s)
	}
	f.Fuzz(func(t *testing.T, country, s string) {
		check := func(l Location, err error) {
			if (l == "") != (err != nil) {
				t.Fatalf("got %q, %v", l, err)
			}
			if again, _ := Parse(string(l)); again != l {
				t.Fatalf("%q is not canonical: it parses as %q", l, again)
			}
		}
		check(Parse(s))
		check(ParseCountry(s))
		check(ParseSubdivision(Location(country), s))
	})
}
