package geo

import (
	"net/http"
	"strings"
	"testing"
)

// headers returns a query with the given names and values.
func headers(pairs ...string) Query {
	q := Query{Header: http.Header{}}
	for i := 0; i < len(pairs); i += 2 {
		q.Header.Add(pairs[i], pairs[i+1])
	}
	return q
}

func TestHeadersGiveALocationOrNothing(t *testing.T) {
	for s, names := range map[Source][2]string{
		Cloudflare():                   {"cf-ipcountry", "cf-region-code"},
		CloudFront():                   {"cloudfront-viewer-country", "cloudfront-viewer-country-region"},
		Header("x-country", "X-STATE"): {"X-Country", "X-State"},
	} {
		for values, want := range map[[2]string]Location{
			{"US", "TX"}: "US-TX", {" us ", "tx"}: "US-TX", {"US", "US-TX"}: "US-TX", {"US", "USTX"}: "US-TX",
			{"US", "Texas"}: "US-TX", {"CA", "CA-QC"}: "CA-QC", {"GB", "KEN"}: "GB-ENG", {"US", "PR"}: "PR",
			{"US", ""}: "US", {"US", "QC"}: "US", {"US", "CA-QC"}: "US", {"US", "TX, CA"}: "US",
			{"US", strings.Repeat("x", 8192)}: "US", {"XX", "TX"}: "", {"", "TX"}: "", {"US, GB", ""}: "", {"<b>", ""}: "",
		} {
			if got := s.Locate(headers(names[0], values[0], names[1], values[1])); got != (Answer{Location: want}) {
				t.Errorf("%s: %.20q gives %+v, want %q", s.Info().Name, values, got, want)
			}
		}
		if got := s.Locate(headers(names[0], "T1")); got != (Answer{Anonymous: true}) || s.Info().LocationOnly {
			t.Errorf("%s: Tor gives %+v", s.Info().Name, got)
		}
		if got := s.Locate(at("128.83.1.1")); got != (Answer{}) {
			t.Errorf("%s: an untrusted peer gives %+v", s.Info().Name, got)
		}
	}
}

func TestRepeatedHeadersMustAgree(t *testing.T) {
	for want, q := range map[Answer]Query{
		{}:                  headers("C", "NZ", "C", "US"),
		{Location: "US"}:    headers("C", "US", "S", "OR", "S", "TX"),
		{Location: "US-TX"}: headers("C", "US", "C", "us", "S", "TX", "S", "TX"),
		{Anonymous: true}:   headers("C", "NZ", "C", "T1"),
	} {
		if got := Header("C", "S").Locate(q); got != want {
			t.Errorf("%v gives %+v, want %+v", q.Header, got, want)
		}
	}
}

func TestOneHeaderCanHoldTheWholeCode(t *testing.T) {
	for _, l := range []Location{"US-TX", "US", "GB"} {
		if got := Header("L", "l").Locate(headers("L", string(l))); got.Location != l {
			t.Errorf("%s gives %+v", l, got)
		}
	}
}

func TestHeaderSubdividesOnlyWithASecondName(t *testing.T) {
	if s := Header("C", ""); s.Subdivides("US") || s.Info().Name != "header C" || !Header("C", "S").Subdivides("US") {
		t.Errorf("%+v", s.Info())
	}
}
