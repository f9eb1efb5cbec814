package gate

import (
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"
)

// maxReturnSize is the longest URL that a visitor is sent back to. It keeps a
// ticket under the 8 KB request line that common proxies allow.
const maxReturnSize = 4000

// plain reports whether every server would read a decoded path the same way.
func plain(p string) bool {
	if !strings.HasPrefix(p, "/") {
		return false
	}
	for i := 1; i < len(p); i++ {
		switch c := p[i]; {
		case c < ' ', c == 0x7f, c == '\\', c == ';', c == '%', c == '?', c == '#':
			return false
		case c == '/' && p[i-1] == '/':
			return false
		case (c == '.' || c == ' ') && (i+1 == len(p) || p[i+1] == '/'):
			return false // dot segments, and endings that Windows drops
		}
	}
	return true
}

// appendReadings adds, in lower case, each path that some server would take a
// decoded path to mean.
func appendReadings(readings []string, p string) []string {
	add := func(p string) {
		if !slices.Contains(readings, p) {
			readings = append(readings, p)
		}
	}
	p = strings.ToLower(p)
	add(p)
	if plain(p) {
		return readings
	}
	add(path.Clean("/" + p))
	twice := p
	if decoded, err := url.PathUnescape(p); err == nil {
		twice = strings.ToLower(decoded)
	}
	for _, p := range [...]string{p, twice} {
		if end := strings.IndexAny(p, "\x00?#"); end >= 0 {
			p = p[:end]
		}
		segments := strings.FieldsFunc(p, func(c rune) bool { return c == '/' || c == '\\' })
		for i, segment := range segments {
			segment, _, _ = strings.Cut(segment, ";")
			if segment = strings.TrimRight(segment, " "); segment != ".." {
				segment = strings.TrimRight(segment, ". ")
			}
			segments[i] = segment
		}
		joined := "/" + strings.Join(segments, "/")
		add(joined)
		add(path.Clean(joined))
	}
	return readings
}

// safeReturn returns target if it is an address on this site, and "/" if not.
// It never cleans: the visitor must get back the very bytes that they asked for.
func safeReturn(target string) string {
	route := target
	if end := strings.IndexAny(target, "?#"); end >= 0 {
		route = target[:end]
	}
	// Browsers read a backslash as a slash and drop tabs and line breaks, so any
	// of them could turn a path into //host.
	if !strings.HasPrefix(route, "/") || strings.HasPrefix(route, "//") || strings.Contains(route, `\`) ||
		strings.ContainsFunc(target, func(c rune) bool { return c < ' ' || c == 0x7f }) {
		return "/"
	}
	for _, candidate := range [...]string{target, route} {
		if candidate = escapeRaw(candidate); len(candidate) <= maxReturnSize {
			return candidate
		}
	}
	return "/"
}

// escapeRaw percent-encodes what a browser would not have sent as it is.
func escapeRaw(s string) string {
	if !strings.ContainsFunc(s, func(c rune) bool { return c == ' ' || c > '~' }) {
		return s
	}
	var b strings.Builder
	for _, c := range []byte(s) {
		if c == ' ' || c > '~' {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}
