package page

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/tailscale/hujson"
	"golang.org/x/text/feature/plural"
	"golang.org/x/text/language"
	"golang.org/x/text/language/display"

	"github.com/caddy-agegate/agegate/assets"
	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/internal/textfile"
)

// maxAcceptLanguage is the longest Accept-Language that is parsed.
const maxAcceptLanguage = 512

// english is the catalogue that defines the keys, and fills another's gaps.
const english = "en"

// A Language is an entry of the language switch.
type Language struct{ Tag, Name string }

// A catalogue is the strings of one language.
type catalogue struct {
	tag   language.Tag
	dir   string
	texts map[string]string
}

type languages struct {
	byTag map[string]*catalogue

	// list has the default first, and is in the matcher's order.
	list    []Language
	matcher language.Matcher
}

var builtInTexts = sync.OnceValues(func() (map[string]map[string]string, error) {
	names, err := fs.Glob(assets.Files, "lang/*.json")
	if err != nil {
		return nil, err
	}
	all := map[string]map[string]string{}
	for _, name := range names {
		data, err := fs.ReadFile(assets.Files, name)
		if err == nil {
			all[strings.TrimSuffix(path.Base(name), ".json")], err = parseTexts(data)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	return all, nil
})

func parseTexts(data []byte) (texts map[string]string, err error) {
	const shape = `write one flat object of strings, such as {"gate.start": "Begin"}`
	// A translation can be in any code page, so a guess would garble it unseen.
	if wide := bytes.IndexByte(data, 0) >= 0; !wide {
		for i, line := range bytes.Split(data, []byte("\n")) {
			if !utf8.Valid(line) {
				return nil, fmt.Errorf("line %d is not UTF-8; save the file as UTF-8", i+1)
			}
		}
	}
	if data, err = textfile.Decode(data); err != nil {
		return nil, err
	}
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, errors.New("the file is empty; " + shape)
	}
	if data, err = hujson.Standardize(data); err != nil {
		return nil, err
	}
	err = json.Unmarshal(data, &texts)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		line := 1 + bytes.Count(data[:wrong.Offset], []byte("\n"))
		return nil, fmt.Errorf("line %d: found %s; %s", line, wrong.Value, shape)
	}
	if err != nil || texts == nil {
		return nil, errors.New(shape)
	}
	return texts, nil
}

func newLanguages(o *Options) (*languages, error) {
	builtIn, err := builtInTexts()
	if err != nil {
		return nil, err
	}
	l := &languages{byTag: map[string]*catalogue{}}
	for tag, texts := range builtIn {
		l.byTag[tag] = newCatalogue(language.Make(tag), texts)
	}
	if err := l.customise(o, builtIn[english]); err != nil {
		return nil, err
	}

	first := language.Make(cmp.Or(o.Language, english)).String()
	if !l.Speaks(first) {
		return nil, fmt.Errorf("language %q has no strings: use one of %s, or add a translation",
			o.Language, strings.Join(slices.Sorted(maps.Keys(l.byTag)), ", "))
	}
	rest := slices.DeleteFunc(slices.Sorted(maps.Keys(l.byTag)), func(tag string) bool { return tag == first })
	var tags []language.Tag
	for _, tag := range slices.Insert(rest, 0, first) {
		l.list = append(l.list, Language{tag, l.byTag[tag].texts["language.name"]})
		tags = append(tags, l.byTag[tag].tag)
	}
	l.matcher = language.NewMatcher(tags)
	return l, nil
}

func newCatalogue(tag language.Tag, texts map[string]string) *catalogue {
	c := &catalogue{tag: tag, dir: "ltr", texts: texts}
	if script, _ := tag.Script(); slices.Contains([]string{"Arab", "Hebr", "Thaa", "Syrc", "Nkoo", "Adlm"}, script.String()) {
		c.dir = "rtl"
	}
	return c
}

var pluralForms = map[plural.Form]string{
	plural.Zero: "zero", plural.One: "one", plural.Two: "two", plural.Few: "few", plural.Many: "many", plural.Other: "other",
}

// expand fills in {placeholders}, in one pass, so that a value stays as it is.
func expand(text string, value func(name string) string) string {
	var out string
	for {
		before, rest, opened := strings.Cut(text, "{")
		name, after, closed := strings.Cut(rest, "}")
		if !opened || !closed {
			return out + text
		}
		out, text = out+before+value(name), after
	}
}

// Speaks reports whether a tag is exactly one of the languages.
func (l *languages) Speaks(tag string) bool { return l.byTag[tag] != nil }

// Negotiate returns the tag of the best language for an Accept-Language header.
func (l *languages) Negotiate(accept string) string {
	if accept != "" && len(accept) <= maxAcceptLanguage {
		wanted, _, err := language.ParseAcceptLanguage(accept)
		if err != nil {
			// One unknown tag must not cost the visitor the others.
			items := slices.DeleteFunc(strings.Split(accept, ","), func(item string) bool {
				_, _, err := language.ParseAcceptLanguage(item)
				return err != nil
			})
			wanted, _, _ = language.ParseAcceptLanguage(strings.Join(items, ","))
		}
		if _, i, confidence := l.matcher.Match(wanted...); confidence >= language.High {
			return l.list[i].Tag
		}
	}
	return l.list[0].Tag
}

// duration uses the largest unit that divides t, so that it is never overstated.
func (c *catalogue) duration(t time.Duration) string {
	if t <= 0 {
		return ""
	}
	unit, n := "seconds", int(t/time.Second)
	for _, u := range []struct {
		name string
		size time.Duration
	}{{"minutes", time.Minute}, {"hours", time.Hour}, {"days", 24 * time.Hour}} {
		if t%u.size == 0 {
			unit, n = u.name, int(t/u.size)
		}
	}
	form := pluralForms[plural.Cardinal.MatchPlural(c.tag, n%10_000_000, 0, 0, 0, 0)]
	return expand(cmp.Or(c.texts[unit+"."+form], c.texts[unit+".other"]), func(string) string { return strconv.Itoa(n) })
}

func (c *catalogue) countryName(country geo.Location) string {
	region, err := language.ParseRegion(string(country))
	if namer := display.Regions(c.tag); err == nil && namer != nil && c.tag != language.English {
		return cmp.Or(namer.Name(region), country.Name())
	}
	return country.Name()
}
