package geo

import (
	"net/http"
	"slices"
	"strings"

	"github.com/caddy-agegate/agegate/gate/geo/internal/iso"
)

// Cloudflare returns a source that reads Cloudflare's CF-IPCountry and
// CF-Region-Code headers.
func Cloudflare() Source { return newHeaderSource("cloudflare", "CF-IPCountry", "CF-Region-Code") }

// CloudFront returns a source that reads Amazon CloudFront's
// CloudFront-Viewer-Country and CloudFront-Viewer-Country-Region headers.
func CloudFront() Source {
	return newHeaderSource("cloudfront", "CloudFront-Viewer-Country", "CloudFront-Viewer-Country-Region")
}

// Header returns a source that reads the named request headers; subdivision
// may be empty. A country is "US", or "T1" for Tor. A subdivision is "TX",
// "US-TX", "USTX" or "Texas". One header with "US-TX" can serve as both.
//
// Any other value is unknown, as is a header repeated with different values.
func Header(country, subdivision string) Source {
	return newHeaderSource(strings.TrimSpace("header "+country+" "+subdivision), country, subdivision)
}

type headerSource struct{ name, country, subdivision string }

func newHeaderSource(name, country, subdivision string) *headerSource {
	return &headerSource{name, http.CanonicalHeaderKey(country), http.CanonicalHeaderKey(subdivision)}
}

func (s *headerSource) Locate(q Query) Answer {
	values := q.Header[s.country]
	if slices.ContainsFunc(values, func(v string) bool { return strings.EqualFold(strings.TrimSpace(v), "T1") }) {
		return Answer{Anonymous: true}
	}
	code := agreed(values)
	if s.country == s.subdivision {
		code, _, _ = strings.Cut(code, "-")
	}
	country := iso.Country(code)
	if country == "" {
		return Answer{}
	}
	code = agreed(q.Header[s.subdivision])
	name := ""
	if len(code) > len("NSW") { // too long for a bare code
		code, name = strings.TrimPrefix(strings.TrimPrefix(code, country), "-"), code
	}
	return Answer{Location: Location(iso.Place(country, code, name))}
}

// agreed returns a header's value, or "" if it has several: then one may be the
// visitor's own, and nothing says which.
func agreed(values []string) string {
	if len(values) == 0 {
		return ""
	}
	for _, v := range values[1:] {
		if !strings.EqualFold(v, values[0]) {
			return ""
		}
	}
	return strings.TrimSpace(values[0])
}

func (s *headerSource) Subdivides(l Location) bool { return s.subdivision != "" && l.wide() }

func (s *headerSource) Info() Info { return Info{Name: s.name} }
