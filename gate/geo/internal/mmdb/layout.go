// Package mmdb reads locations from MaxMind DB files in several vendors' layouts.
package mmdb

import (
	"errors"
	"net/netip"
	"strings"

	"github.com/oschwald/geoip2-golang/v2"
	"github.com/oschwald/maxminddb-golang/v2"

	"github.com/caddy-agegate/agegate/gate/geo/internal/iso"
)

// Anonymous stands in for the location of a VPN, proxy or Tor address.
const Anonymous = "?"

// A layout decodes a record into a canonical ISO 3166 code, Anonymous or "".
type layout func(netip.Addr, maxminddb.Result) (string, error)

// otherLayouts are tried in turn on a file that is not one of MaxMind's.
var otherLayouts = []layout{dbipLayout, flatLayout}

// maxmindLayout returns the layout of one of MaxMind's own products, or nil,
// and whether the product lists anonymous networks.
func maxmindLayout(data []byte) (_ layout, anonymity bool) {
	r, err := geoip2.OpenBytes(data)
	// DB-IP's files pass for MaxMind's, but the free ones have no subdivision codes.
	if err != nil || strings.HasPrefix(r.Metadata().DatabaseType, "DBIP") {
		return nil, false
	}
	city := func(addr netip.Addr, _ maxminddb.Result) (string, error) {
		c, err := r.City(addr)
		if err != nil {
			return "", err
		}
		var sub geoip2.CitySubdivision
		if len(c.Subdivisions) > 0 {
			sub = c.Subdivisions[0]
		}
		return place(c.Country.ISOCode, sub.ISOCode, sub.Names.English), nil
	}
	anonymousIP := func(addr netip.Addr, _ maxminddb.Result) (string, error) {
		a, err := r.AnonymousIP(addr)
		if err != nil || !a.IsAnonymous && !a.IsAnonymousVPN && !a.IsTorExitNode && !a.IsPublicProxy {
			return "", err
		}
		return Anonymous, nil
	}
	anonymousPlus := func(addr netip.Addr, _ maxminddb.Result) (string, error) {
		a, err := r.AnonymousPlus(addr)
		if err != nil || !a.IsAnonymous && !a.IsAnonymousVPN && !a.IsTorExitNode && !a.IsPublicProxy {
			return "", err
		}
		return Anonymous, nil
	}
	// The library tells which product a file is only by refusing the others.
	for i, l := range []layout{city, anonymousIP, anonymousPlus} {
		_, err := l(netip.IPv4Unspecified(), maxminddb.Result{})
		if !errors.As(err, new(geoip2.InvalidMethodError)) {
			return l, i > 0
		}
	}
	return nil, false
}

// dbipLayout is DB-IP's, and that of others who follow MaxMind's field names.
func dbipLayout(_ netip.Addr, result maxminddb.Result) (string, error) {
	type area struct {
		Code  string `maxminddb:"iso_code"`
		Names struct {
			English string `maxminddb:"en"`
		} `maxminddb:"names"`
	}
	var record struct {
		Country struct {
			Code string `maxminddb:"iso_code"`
		} `maxminddb:"country"`
		Subdivisions []area `maxminddb:"subdivisions"`
	}
	if err := result.Decode(&record); err != nil {
		return "", err
	}
	var sub area
	if len(record.Subdivisions) > 0 {
		sub = record.Subdivisions[0]
	}
	return place(record.Country.Code, sub.Code, sub.Names.English), nil
}

// flatLayout is ip-location-db's.
func flatLayout(_ netip.Addr, result maxminddb.Result) (string, error) {
	var record struct {
		Country string `maxminddb:"country_code"`
		State   string `maxminddb:"state1"`
	}
	if err := result.Decode(&record); err != nil {
		return "", err
	}
	return place(record.Country, "", record.State), nil
}

func place(country, code, name string) string {
	if country = iso.Country(country); country == "" {
		return ""
	}
	return iso.Place(country, code, name)
}
