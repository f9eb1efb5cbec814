package geo

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/caddy-agegate/agegate/gate/geo/internal/iso"
	"github.com/caddy-agegate/agegate/internal/suggest"
)

// Parse reads a code such as "GB" or "us-tx". It takes UK for GB, and XK for
// Kosovo. An error names the likely mend.
//
// A territory with a country code of its own is that country, because that is
// how sources report it: "US-PR" gives PR.
func Parse(code string) (Location, error) {
	code = strings.TrimSpace(code)
	first, rest, divided := strings.Cut(code, "-")
	country := iso.Country(first)
	switch {
	case country == "":
		return "", unknown("location code", code, likelyLocation(code), "use an ISO 3166 code such as GB or US-TX")
	case !divided:
		return Location(country), nil
	}
	if l := iso.Subdivision(country, code); l != "" {
		return Location(l), nil
	}
	return "", unknownSubdivision(country, code, rest)
}

// ParseCountry reads a country's two- or three-letter code or its English name.
func ParseCountry(codeOrName string) (Location, error) {
	s := strings.TrimSpace(codeOrName)
	if l := iso.Country(s); l != "" {
		return Location(l), nil
	}
	if l := iso.CountryNamed(s); l != "" {
		return Location(l), nil
	}
	return "", unknown("country", s, likelyLocation(s), "use an ISO 3166 code such as GB or US")
}

// ParseSubdivision reads a subdivision of a country: "tx", "US-TX" or "Texas".
// Accents and punctuation in a name do not matter. As with [Parse], a territory
// gives its own country code: "Puerto Rico" in US is PR.
func ParseSubdivision(country Location, codeOrName string) (Location, error) {
	c, s := iso.Country(string(country)), strings.TrimSpace(codeOrName)
	if c == "" {
		return "", fmt.Errorf("%.60q is not a country, so it has no subdivision %.60q", country, s)
	}
	if l := iso.Subdivision(c, s); l != "" {
		return Location(l), nil
	}
	switch codes := iso.SubdivisionsNamed(c, s); len(codes) {
	case 0:
		return "", unknownSubdivision(c, s, strings.TrimPrefix(strings.ToUpper(s), c+"-"))
	case 1:
		return Location(codes[0]), nil
	default:
		return "", fmt.Errorf("%q names several subdivisions of %s: write %s", s, c, strings.Join(codes, " or "))
	}
}

// Name returns the English name: "Texas" for US-TX. It returns the code itself
// if there is none.
func (l Location) Name() string {
	if name := iso.Name(string(l)); name != "" {
		return name
	}
	return string(l)
}

// wide reports whether l is a country or a first-level subdivision.
func (l Location) wide() bool { return l == l.Country() || iso.Widest(string(l)) == string(l) }

func unknown(what, text, likely, advice string) error {
	if likely != "" {
		advice = fmt.Sprintf("did you mean %s (%s)?", likely, Location(likely).Name())
	}
	return fmt.Errorf("unknown %s %.60q: %s", what, text, advice)
}

func unknownSubdivision(country, text, part string) error {
	codes := iso.Subdivisions(country)
	if len(codes) == 0 {
		return fmt.Errorf("unknown subdivision %.60q: %s (%s) has none, so use the country alone", text, country, iso.Name(country))
	}
	likely := exactSubdivision(country, part)
	if likely == "" {
		likely = nearest(part, codes)
	}
	return unknown("subdivision of "+country, text, likely, "use an ISO 3166-2 code such as "+codes[0])
}

func exactSubdivision(country, s string) string {
	if code := iso.Subdivision(country, s); code != "" {
		return code
	}
	if codes := iso.SubdivisionsNamed(country, s); len(codes) > 0 {
		return codes[0]
	}
	return ""
}

// likelyLocation guesses what was meant by text that names no country.
func likelyLocation(s string) string {
	if code := iso.CountryNamed(s); code != "" {
		return code
	}
	if i := strings.IndexAny(s, "-_ /.:"); i > 0 {
		if country := cmp.Or(iso.Country(s[:i]), iso.CountryNamed(s[:i])); country != "" {
			if code := exactSubdivision(country, s[i+1:]); code != "" {
				return code
			}
		}
	}
	for _, country := range iso.StateCountries {
		if code := exactSubdivision(country, s); code != "" {
			return code
		}
	}
	if code := exactSubdivision("GB", s); code != "" && len(s) > 3 {
		return iso.Widest(code)
	}
	return nearest(s, append(iso.Subdivisions("US"), iso.Countries()...))
}

// nearest returns the code whose name, or else whose last part, is nearest to s.
func nearest(s string, codes []string) string {
	last := func(code string) string { return code[strings.IndexByte(code, '-')+1:] }
	if len(s) == 2 {
		// Two letters are one slip from many codes, so only a swap is telling.
		for _, code := range codes {
			if strings.EqualFold(last(code), s[1:]+s[:1]) {
				return code
			}
		}
		return ""
	}
	var words []string
	meaning := map[string]string{}
	for _, code := range codes {
		words = append(words, iso.Name(code), last(code))
		meaning[iso.Name(code)], meaning[last(code)] = code, code
	}
	word, _ := suggest.Closest(s, words)
	return meaning[word]
}
