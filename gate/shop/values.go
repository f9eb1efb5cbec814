package shop

import (
	"fmt"
	"iter"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/shopspring/decimal"
	"golang.org/x/text/unicode/norm"

	"github.com/caddy-agegate/agegate/gate/pass"
)

const (
	// maxHandle is in bytes: Shopify's 255 characters in any script.
	maxHandle = 1020

	// maxDigits bounds an amount's length and exponent, because comparing
	// 1e999999999 with 500 would write out all of its digits.
	maxDigits = 40

	// maxAge is the highest age threshold, in years.
	maxAge = 99
)

// splitTags yields the tags of a list. It also sees through lists written with
// semicolons, bars or as JSON, where a missed tag would leave a product open.
func splitTags(list string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for tag := range strings.FieldsFuncSeq(list, separatesTags) {
			if tag = strings.TrimFunc(tag, surroundsTag); tag != "" && !yield(norm.NFC.String(tag)) {
				return
			}
		}
	}
}

func separatesTags(r rune) bool { return r == ',' || r == ';' || r == '|' || r == '\n' }

func surroundsTag(r rune) bool {
	return unicode.IsSpace(r) || strings.ContainsRune("\"'[]\u200b\ufeff", r)
}

func isNotWord(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }

func hasTag(tags []string, tag string) bool {
	return slices.ContainsFunc(tags, func(t string) bool { return strings.EqualFold(t, tag) })
}

func shareTag(a, b []string) bool {
	return slices.ContainsFunc(a, func(tag string) bool { return hasTag(b, tag) })
}

// foldHandle returns a handle as it appears in a decoded, lower-case path.
func foldHandle(s string) string {
	// A spreadsheet marks text with an apostrophe, and WordPress stores its
	// handles percent-encoded.
	s = strings.TrimFunc(s, surroundsTag)
	if decoded, err := url.PathUnescape(s); err == nil {
		s = decoded
	}
	return norm.NFC.String(strings.ToLower(s))
}

// parseHandle refuses a handle that no path could match. A spreadsheet writes
// "?" for a letter that its code page lacks.
func parseHandle(s string) (string, error) {
	handle := foldHandle(s)
	if handle == "" || len(handle) > maxHandle || strings.ContainsAny(handle, "/\\\n?\ufffd") {
		return "", fmt.Errorf("%.60q is not a handle: give one segment of a URL, such as dry-gin, of at most %d bytes", s, maxHandle)
	}
	return handle, nil
}

// parseFlag reads a boolean, also as spreadsheets in other languages save one.
func parseFlag(s string) (bool, error) {
	switch strings.ToLower(s) {
	case "true", "1", "yes", "y", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar":
		return true, nil
	case "", "false", "0", "no", "n", "falsch", "faux", "falso", "onwaar":
		return false, nil
	}
	return false, fmt.Errorf("%.40q is not true or false", s)
}

// parseLevel reads a level's name or number, also as "L2" or "2.0". Blank is 0.
func parseLevel(s string) (pass.Level, error) {
	if s == "" {
		return 0, nil
	}
	word := strings.TrimPrefix(strings.ToLower(s), "l")
	if i := strings.IndexAny(word, ".,"); i >= 0 && strings.Trim(word[i+1:], "0") == "" {
		word = word[:i]
	}
	level, err := pass.ParseLevel(word)
	if err != nil {
		return 0, fmt.Errorf("%.40q is not a level: use 1, 2 or 3", s)
	}
	return level, nil
}

func parseAmount(s string) (decimal.Decimal, error) {
	if len(s) <= maxDigits {
		d, err := decimal.NewFromString(s)
		if err == nil && !d.IsNegative() && -maxDigits <= d.Exponent() && d.Exponent() <= maxDigits {
			return d, nil
		}
	}
	return decimal.Decimal{}, fmt.Errorf(
		"%.40q is not an amount: write one such as 1499.99, of up to %d digits, with no sign, currency or thousands separator", s, maxDigits)
}
