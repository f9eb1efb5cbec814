package upstream

import (
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/caddy-agegate/agegate/gate/provider"
)

const (
	maxID   = 256
	maxLink = 8 << 10
)

// Base checks the named option's URL and returns it without a final slash. A
// vendor's test service is refused unless allowTest is set.
func Base(name, value string, allowTest bool) (string, error) {
	// The value is not quoted back, since a mistaken one may hold a key.
	u, err := url.Parse(value)
	switch {
	case err != nil || !private(u):
		return "", fmt.Errorf("%s must start with https://, or with http:// for localhost, 127.0.0.1 or [::1]", name)
	case u.User != nil || strings.ContainsAny(value, "?#"):
		return "", fmt.Errorf("%s must have no user name, query or fragment; remove it", name)
	case !allowTest && IsTest(value):
		return "", fmt.Errorf("%s names a test service, which verifies nobody; use the live one, or add allow_test on a staging site", name)
	}
	return strings.TrimRight(value, "/"), nil
}

// IsTest reports whether a URL is named as vendors name their test services.
func IsTest(base string) bool {
	u, err := url.Parse(strings.ToLower(base))
	if err != nil {
		return false
	}
	// The registered domain is the vendor's name, whatever it spells.
	labels := strings.Split(u.Hostname(), ".")
	for _, label := range labels[:max(0, len(labels)-2)] {
		for word := range strings.SplitSeq(label, "-") {
			if word == "test" || word == "sandbox" || word == "pp" {
				return true
			}
		}
	}
	return slices.Contains(strings.Split(u.Path, "/"), "sandbox")
}

// Required returns the named option without the white space that a file or a
// paste leaves around it. An empty one is an error.
func Required(name, value string) (string, error) {
	value = strings.TrimSpace(strings.TrimPrefix(value, "\ufeff"))
	switch {
	case value == "":
		return "", fmt.Errorf("%s is missing; add the one from your account with the provider", name)
	case strings.ContainsFunc(value, unicode.IsControl):
		return "", fmt.Errorf("%s has a line break or control character in it; copy it again, on one line", name)
	}
	return value, nil
}

// Session checks what a vendor gave as a session's ID and link.
func Session(id, link string) (provider.Session, error) {
	if strings.Trim(id, ".") == "" || len(id) > maxID || strings.ContainsFunc(id, unicode.IsControl) {
		return provider.Session{}, fmt.Errorf("%w: it has no usable session ID", ErrReply)
	}
	if len(link) > maxLink || !Private(link) {
		return provider.Session{}, fmt.Errorf("%w: it has no HTTPS link for the visitor", ErrReply)
	}
	return provider.Session{ID: id, URL: link}, nil
}

// SameSession refuses a reply that names another session than was asked about.
func SameSession(s provider.Session, id string) error {
	if id != "" && id != s.ID {
		return fmt.Errorf("%w: it is about another session", ErrReply)
	}
	return nil
}

// Private reports whether a URL is HTTPS, or HTTP that stays on this machine.
func Private(link string) bool {
	u, err := url.Parse(link)
	return err == nil && private(u)
}

func private(u *url.URL) bool {
	host := u.Hostname()
	if u.Scheme != "http" {
		return u.Scheme == "https" && host != ""
	}
	addr, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && addr.Unmap().IsLoopback()
}
