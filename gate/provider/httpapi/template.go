package httpapi

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/caddy-agegate/agegate/gate/provider"
)

var placeholder = regexp.MustCompile(`\{([a-z_]+(?:\.[^{}\s"]+)?)\}`)

// values returns what a check's placeholders stand for.
func values(c provider.Check) map[string]string {
	return map[string]string{
		"check.reference":   c.Reference,
		"check.return_url":  c.ReturnURL,
		"check.location":    string(c.Location),
		"check.country":     string(c.Location.Country()),
		"check.subdivision": c.Location.Subdivision(),
		"check.language":    c.Language,
		"check.level":       c.Level.String(),
		"check.min_age":     strconv.Itoa(c.MinAge),
		"check.face_age":    strconv.Itoa(c.MinAge + c.Margin),
		"check.tier":        strconv.Itoa(int(c.Tier)),
	}
}

func numeric(name string) bool {
	return name == "check.min_age" || name == "check.face_age" || name == "check.tier"
}

// A template is cut into text and placeholders once, so a value is never
// searched for placeholders of its own.
type template []piece

type piece struct {
	text   string // comes before the placeholder
	name   string // empty in the last piece
	escape func(string) string
}

// An escaper picks the escaping for a placeholder by the text before it.
type escaper func(before, name string) func(string) string

// parse calls define for each placeholder, which refuses unknown ones.
func parse(text string, escaping escaper, define func(name string) error) (template, error) {
	var t template
	var before string
	from := 0
	for _, at := range placeholder.FindAllStringSubmatchIndex(text, -1) {
		literal, name := text[from:at[0]], text[at[2]:at[3]]
		if err := define(name); err != nil {
			return nil, err
		}
		before += literal
		t = append(t, piece{literal, name, escaping(before, name)})
		from = at[1]
	}
	return append(t, piece{text: text[from:]}), nil
}

func (t template) render(values map[string]string) string {
	var out strings.Builder
	for _, p := range t {
		out.WriteString(p.text)
		if p.name != "" {
			out.WriteString(p.escape(values[p.name]))
		}
	}
	return out.String()
}

func inURL(before, _ string) func(string) string {
	if strings.Contains(before, "?") {
		return url.QueryEscape
	}
	return func(s string) string {
		if strings.Trim(s, ".") == "" {
			return strings.Repeat("%2E", len(s))
		}
		return url.PathEscape(s)
	}
}

func inForm(_, _ string) func(string) string { return url.QueryEscape }

// The client refuses a header with a character that would end it.
func inHeader(_, _ string) func(string) string { return verbatim }

func verbatim(s string) string { return s }

// inJSON fills a string that is open, and otherwise writes a whole value.
func inJSON(before, name string) func(string) string {
	open := false
	for i := 0; i < len(before); i++ {
		switch before[i] {
		case '\\':
			i++
		case '"':
			open = !open
		}
	}
	switch {
	case open:
		return func(s string) string { q := quote(s); return q[1 : len(q)-1] }
	case numeric(name):
		return verbatim
	}
	return quote
}

func quote(s string) string {
	quoted, _ := json.Marshal(s) // a string always encodes
	return string(quoted)
}

func unknownPlaceholder(name string) error {
	known := slices.Sorted(maps.Keys(values(provider.Check{})))
	return fmt.Errorf("unknown placeholder {%s}; use {api_key}, {env.NAME}, {file.PATH}, {session.id} in a poll, or one of {%s}",
		name, strings.Join(known, "}, {"))
}
