package page

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/language/display"

	"github.com/caddy-agegate/agegate/internal/suggest"
	"github.com/caddy-agegate/agegate/internal/textfile"
)

// customise applies the operator's strings: a language after those that it
// inherits from, and within each the file before the single strings.
func (l *languages) customise(o *Options, known map[string]string) error {
	type change struct {
		tag    string
		isFile bool
	}
	var changes []change
	for _, tag := range slices.Sorted(maps.Keys(o.Translations)) {
		changes = append(changes, change{tag, true})
	}
	for _, tag := range slices.Sorted(maps.Keys(o.Texts)) {
		changes = append(changes, change{tag, false})
	}
	rank := func(c change) int {
		if strings.EqualFold(c.tag, english) {
			return 0
		}
		return len(c.tag)
	}
	slices.SortStableFunc(changes, func(a, b change) int { return rank(a) - rank(b) })

	for _, c := range changes {
		if c.isFile {
			if err := l.overrideFrom(c.tag, o.Translations[c.tag], known); err != nil {
				return fmt.Errorf("translation %s %s: %w", c.tag, o.Translations[c.tag], err)
			}
		} else if err := l.override(c.tag, o.Texts[c.tag], known); err != nil {
			return fmt.Errorf("text %s: %w", c.tag, err)
		}
	}
	return nil
}

func (l *languages) overrideFrom(tag, file string, known map[string]string) error {
	data, err := textfile.Read(file, maxFileSize)
	if err != nil {
		return err
	}
	texts, err := parseTexts(data)
	if err != nil {
		return err
	}
	return l.override(tag, texts, known)
}

// override lays an operator's strings over a language. A new language begins as
// a copy of its base language (pt for pt-PT), or else of English.
func (l *languages) override(name string, texts, known map[string]string) error {
	tag, err := language.Parse(name)
	if err != nil || tag == language.Und {
		return fmt.Errorf("%q is not a language tag such as sv or pt-PT", name)
	}
	base, _ := tag.Base()
	merged := maps.Clone(cmp.Or(l.byTag[tag.String()], l.byTag[base.String()], l.byTag[english]).texts)
	if !l.Speaks(tag.String()) {
		merged["language.name"] = cmp.Or(display.Self.Name(tag), tag.String())
	}
	for _, key := range slices.Sorted(maps.Keys(texts)) {
		if err := checkText(key, texts[key], known); err != nil {
			return err
		}
		merged[key] = texts[key]
	}
	l.byTag[tag.String()] = newCatalogue(tag, merged)
	return nil
}

func checkText(key, text string, known map[string]string) error {
	placeholders := []string{"site", "age", "place", "law", "lifetime", "idle"}
	unit, form, _ := strings.Cut(key, ".")
	_, counted := known[unit+".other"]
	switch _, ok := known[key]; {
	case counted && slices.Contains(slices.Collect(maps.Values(pluralForms)), form):
		placeholders = []string{"n"}
	case !ok:
		if meant, ok := suggest.Closest(key, slices.Sorted(maps.Keys(known))); ok {
			return fmt.Errorf("there is no string %q; did you mean %q?", key, meant)
		}
		return fmt.Errorf("there is no string %q; the keys are those of assets/lang/en.json", key)
	case unit == "asks" || unit == "sees":
		placeholders = append(placeholders, "provider")
	}
	var err error
	if strings.TrimSpace(text) == "" {
		err = fmt.Errorf("the string %q is empty; remove it to keep the built-in one", key)
	}
	rest := expand(text, func(name string) string {
		if !slices.Contains(placeholders, name) {
			err = fmt.Errorf("the string %q uses {%s}; it can use {%s}", key, name, strings.Join(placeholders, "}, {"))
		}
		return ""
	})
	if err == nil && strings.ContainsAny(rest, "{}") {
		err = fmt.Errorf("the string %q has a brace without its partner; write placeholders as {%s}", key, placeholders[0])
	}
	return err
}
