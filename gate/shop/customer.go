package shop

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/rules"
	"github.com/caddy-agegate/agegate/gate/shop/internal/loose"
)

// The four fields in which a shop stores a customer's proof.
const (
	verifiedField  = namespace + ".identity_verified"
	assuranceField = namespace + ".assurance_level"
	ageField       = namespace + ".age_result"
	expiresField   = namespace + ".identity_expires_at"
)

// expiryLayouts are read as UTC unless they have an offset.
var expiryLayouts = []string{
	time.RFC3339, time.DateOnly, time.DateTime, "2006-01-02T15:04:05", "2006-01-02T15:04:05Z0700", "2006-01-02 15:04:05Z07:00",
}

// A customer is what a shop has stored of a shopper with an account.
type customer struct {
	verified bool
	level    pass.Level
	age      int
	expires  *time.Time // nil for never
}

func readCustomer(v *loose.Value) (*customer, error) {
	if v.IsNull() {
		return nil, nil
	}
	f, err := v.Fields("metafields")
	if err != nil {
		return nil, err
	}
	c := new(customer)
	return c, readMetafields(&f[0], []string{verifiedField, assuranceField, ageField, expiresField}, c.set)
}

func (c *customer) set(field, value string) (err error) {
	switch field {
	case verifiedField:
		c.verified = strings.EqualFold(value, "true")
	case assuranceField:
		if value != "0" {
			c.level, err = parseLevel(value)
		}
	case ageField:
		// Any other result, such as under_18, shows no age.
		years, over := strings.CutPrefix(strings.ToLower(value), "over_")
		if n, err := strconv.Atoi(years); over && err == nil && 0 < n && n <= maxAge {
			c.age = n
		}
	case expiresField:
		if value != "" {
			c.expires, err = parseExpiry(value)
		}
	}
	return err
}

func parseExpiry(s string) (*time.Time, error) {
	for _, layout := range expiryLayouts {
		if t, err := time.Parse(layout, s); err == nil {
			return &t, nil
		}
	}
	return nil, fmt.Errorf("%.40q is not a date such as 2027-06-01 or 2027-06-01T12:00:00Z", s)
}

func (c *customer) expired(now time.Time) bool { return c.expires != nil && !now.Before(*c.expires) }

// judge compares the stored fields with a requirement. They hold no tier, and
// only level Identity implies a document. They hold no time of the check, so
// their expiry stands in for the lifetime, and they show nothing of a browser,
// so they never meet an idle or session limit.
func (c *customer) judge(req *rules.Requirement, now time.Time) rules.Shortfall {
	if c.expired(now) {
		return rules.Expired
	}
	p := pass.Pass{Proof: pass.Proof{Level: c.level, Tier: pass.Face, Age: c.age, Time: now}}
	if c.level == pass.Identity {
		p.Tier = pass.Document
	}
	return req.Judge(&p, now)
}

// outranks reports whether storing other in its place would lose something.
func (c *customer) outranks(other *customer, now time.Time) bool {
	return c != nil && c.verified && !c.expired(now) &&
		c.level >= other.level && c.age >= other.age && (c.level > other.level || c.age > other.age)
}

// fields returns all four fields, so that storing them leaves no old value.
func (c *customer) fields() *Customer {
	m := map[string]string{verifiedField: "true", assuranceField: strconv.Itoa(int(c.level)), ageField: "", expiresField: ""}
	if c.age > 0 {
		m[ageField] = "over_" + strconv.Itoa(c.age)
	}
	if c.expires != nil {
		m[expiresField] = c.expires.UTC().Format(time.RFC3339)
	}
	return &Customer{Metafields: m}
}
