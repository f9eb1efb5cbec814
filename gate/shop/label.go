package shop

import (
	"net/http"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/rules"
)

// The response headers by which a site labels a page.
const (
	TagsHeader    = "Age-Gate-Tags"    // such as "gin, age-restricted"
	RequireHeader = "Age-Gate-Require" // such as "age=21, level=3"
)

// Labelled reports whether a response's labels cover it, and by what they raise
// the rule's requirement. A label that cannot be parsed covers it.
func (s *Shop) Labelled(h http.Header) (raise rules.Requirement, covered bool) {
	for _, label := range h[RequireHeader] {
		read, _ := parseRequire(label)
		raise, covered = raise.Raise(&read), true
	}
	for _, label := range h[TagsHeader] {
		covered = covered || !utf8.ValidString(label) || strings.ContainsFunc(label, isDamage)
		for tag := range splitTags(label) {
			covered = covered || hasTag(s.productTags, tag) || hasTag(s.collectionTags, tag)
		}
	}
	return raise, covered
}

func isDamage(r rune) bool { return r != '\t' && unicode.IsControl(r) }

// parseRequire returns what can be read of a label such as "age=21, level=3",
// and whether that is all of it. It goes by words and not by punctuation, so
// that "age: 21+; level 3" asks for no less.
func parseRequire(label string) (req rules.Requirement, whole bool) {
	words := strings.FieldsFunc(strings.ToLower(label), isNotWord)
	pairs := 0
	for i := 1; i < len(words); i++ {
		key, value := words[i-1], words[i]
		n, _ := strconv.Atoi(value)
		level, _ := parseLevel(value)
		var read rules.Requirement
		// An age or a tier would mean nothing under a rule of level Human.
		switch {
		case key == "age" && 1 <= n && n <= maxAge:
			read = rules.Requirement{Level: pass.Age, MinAge: n}
		case key == "tier" && int(pass.Face) <= n && n <= int(pass.Document):
			read = rules.Requirement{Level: pass.Age, Tier: pass.Tier(n)}
		case key == "level" && level != 0:
			read = rules.Requirement{Level: level}
		default:
			continue
		}
		req = req.Raise(&read)
		pairs++
	}
	return req, pairs > 0 && 2*pairs == len(words)
}
