package shop

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"unicode"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/shop/internal/loose"
)

// MaxCheckoutSize is the size of the largest checkout request, in bytes.
const MaxCheckoutSize = 1 << 20

const maxReturn = 2048

// A Checkout is a request to the checkout API.
type Checkout struct {
	location geo.Location
	source   string // the field that gave the location, if any did
	addr     netip.Addr

	cart     *cart     // nil if the request has none
	customer *customer // nil for a guest

	token, returnPath string
}

// ParseCheckout reads a request's JSON body. Its errors name the field and are
// fit to send to the caller. Unknown fields are ignored, unless ignoring one
// could let an order through by mistake.
func ParseCheckout(body []byte) (*Checkout, error) {
	if len(body) > MaxCheckoutSize {
		return nil, fmt.Errorf("the body has %d bytes; the limit is %d", len(body), MaxCheckoutSize)
	}
	top, err := loose.Parse(bytes.TrimPrefix(body, []byte("\ufeff")))
	if err != nil {
		return nil, fmt.Errorf("the body is %w", err)
	}
	if !top.IsObject() {
		return nil, errors.New("the body must be a JSON object")
	}
	f, err := top.Fields("ip", "cart", "customer", "token", "return")
	if err != nil {
		return nil, err
	}
	c := new(Checkout)
	if c.location, c.source, err = readLocation(top); err != nil {
		return nil, err
	}
	if c.addr, err = readAddr(&f[0]); err != nil {
		return nil, err
	}
	if c.cart, err = readCart(&f[1]); err != nil {
		return nil, err
	}
	if c.customer, err = readCustomer(&f[2]); err != nil {
		return nil, err
	}
	if c.token, err = f[3].Text(); err != nil {
		return nil, err
	}
	if c.token == "" && c.cart != nil {
		c.token = c.cart.token
	}
	if c.returnPath, err = readReturn(&f[4]); err != nil {
		return nil, err
	}
	return c, nil
}

func readAddr(v *loose.Value) (netip.Addr, error) {
	text, err := v.Text()
	if text == "" {
		return netip.Addr{}, err
	}
	addr, err := netip.ParseAddr(text)
	if err != nil {
		return addr, v.Errorf("must be one IPv4 or IPv6 address, with no port")
	}
	return addr.Unmap().WithZone(""), nil
}

func readReturn(v *loose.Value) (string, error) {
	path, err := v.Text()
	path = cmp.Or(path, "/")
	if path[0] != '/' || strings.HasPrefix(path, "//") || len(path) > maxReturn ||
		strings.ContainsFunc(path, func(r rune) bool { return r == '\\' || unicode.IsControl(r) }) {
		return "", v.Errorf("must be a path on this site, such as /checkout, of at most %d bytes", maxReturn)
	}
	return path, err
}
