package shop

import (
	"cmp"
	"slices"
	"strings"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/shop/internal/loose"
)

// Both lists are in order of priority.
var (
	countryFields = []string{"countryCode", "countryName", "country"}
	regionFields  = []string{"regionCode", "region", "provinceCode", "province", "stateCode", "state"}
)

// readLocation returns the location of the first address that is not blank,
// and that address's place in the request.
func readLocation(top *loose.Value) (loc geo.Location, source string, err error) {
	body, err := top.Fields("appData", "shippingAddress", "shipping_address", "person")
	if err != nil {
		return "", "", err
	}
	app, err := body[0].Fields("shippingAddress", "shippingLocation")
	if err != nil {
		return "", "", err
	}
	person, err := body[3].Fields("shippingAddress", "shippingLocation", "location")
	if err != nil {
		return "", "", err
	}
	for _, address := range slices.Concat(app, body[1:3], person) {
		if loc, err := readAddress(&address); loc != "" || err != nil {
			return loc, address.Path(), err
		}
	}
	return "", "", nil
}

// readAddress returns "" for an address with nothing filled in.
func readAddress(v *loose.Value) (geo.Location, error) {
	if v.IsBlank() {
		return "", nil
	}
	f, err := v.Fields(slices.Concat(countryFields, regionFields)...)
	if err != nil {
		return "", err
	}
	countries, regions := f[:len(countryFields)], f[len(countryFields):]
	i := slices.IndexFunc(countries, func(v loose.Value) bool { return !v.IsBlank() })
	if i < 0 {
		// To pass over it would judge the order by where the shopper lives.
		return "", v.Each(func(member *loose.Value) error {
			if member.IsBlank() {
				return nil
			}
			return countries[0].Errorf("is missing; give countryCode, countryName or country")
		})
	}
	text, err := countries[i].Text()
	if err != nil {
		return "", err
	}
	country, err := geo.ParseCountry(text)
	if err != nil {
		return "", countries[i].Errorf("%v", err)
	}
	return readRegion(country, regions)
}

// readRegion returns the first region that is one of the country's.
func readRegion(country geo.Location, regions []loose.Value) (geo.Location, error) {
	var unknown error
	for _, region := range regions {
		text, err := region.Text()
		if err != nil {
			return "", err
		}
		// The armed forces' postal states are no subdivisions.
		if text == "" || country == "US" && slices.Contains([]string{"AA", "AE", "AP"}, strings.ToUpper(text)) {
			continue
		}
		loc, err := geo.ParseSubdivision(country, text)
		if err == nil {
			return loc, nil
		}
		unknown = cmp.Or(unknown, region.Errorf("%v", err))
	}
	// Addresses in these countries name an ISO subdivision, so another word is a
	// slip that could dodge a rule. Elsewhere the field holds free text.
	if unknown != nil && (country == "US" || country == "CA" || country == "AU") {
		return "", unknown
	}
	return country, nil
}
