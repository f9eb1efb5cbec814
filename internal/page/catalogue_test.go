package page

import (
	"io/fs"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/feature/plural"
	"golang.org/x/text/language"

	"github.com/caddy-agegate/agegate/assets"
	"github.com/caddy-agegate/agegate/gate/geo"
)

func catalogues(t *testing.T) map[string]map[string]string {
	t.Helper()
	all, err := builtInTexts()
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func placeholders(text string) string {
	names := regexp.MustCompile(`\{\w*\}|[{}]`).FindAllString(text, -1)
	slices.Sort(names)
	return strings.Join(slices.Compact(names), "")
}

// wantedKeys returns a language's keys with their placeholders: those of
// English, with the plural forms that the language has.
func wantedKeys(tag string, en map[string]string) map[string]string {
	wanted := map[string]string{}
	for key, text := range en {
		unit, _, _ := strings.Cut(key, ".")
		if en[unit+".other"] == "" {
			wanted[key] = placeholders(text)
			continue
		}
		wanted[unit+".other"] = "{n}"
		for n := 1; n < 200; n++ {
			wanted[unit+"."+pluralForms[plural.Cardinal.MatchPlural(language.Make(tag), n, 0, 0, 0, 0)]] = "{n}"
		}
		if tag == "ar" { // the noun's form says one or two
			wanted[unit+".one"], wanted[unit+".two"] = "", ""
		}
	}
	return wanted
}

func TestEveryLanguageHasEveryStringAndNoOther(t *testing.T) {
	all := catalogues(t)
	if got := strings.Join(slices.Sorted(maps.Keys(all)), " "); got != "ar da de en es fr it ja ko nl pl pt" {
		t.Errorf("the languages are %s", got)
	}
	for tag, texts := range all {
		wanted := wantedKeys(tag, all[english])
		for key, want := range wanted {
			if text := texts[key]; text == "" {
				t.Errorf("%s lacks %s", tag, key)
			} else if got := placeholders(text); got != want {
				t.Errorf("%s: %s has the placeholders %q, want %q", tag, key, got, want)
			}
		}
		for key, text := range texts {
			if _, ok := wanted[key]; !ok {
				t.Errorf("%s has the unknown string %s", tag, key)
			} else if err := checkText(key, text, all[english]); err != nil {
				t.Errorf("%s: %v", tag, err)
			}
			if tag != english && text == all[english][key] && strings.Contains(text, " ") && wanted[key] != "{n}" {
				t.Errorf("%s: %s is still in English", tag, key)
			}
		}
		source, err := fs.ReadFile(assets.Files, "lang/"+tag+".json")
		if err != nil || strings.Count(string(source), `": "`) != len(texts) {
			t.Errorf("%s has a key twice (%v)", tag, err)
		}
		contains(t, texts["help.qr.body"], texts["gate.this_device"])
	}
}

func TestEveryPageDrawsInEveryLanguage(t *testing.T) {
	for tag := range catalogues(t) {
		r := load(t, Options{Language: tag})
		if err := r.tryPages(); err != nil {
			t.Errorf("%s: %v", tag, err)
		}
		dir := "ltr"
		if tag == "ar" {
			dir = "rtl"
		}
		contains(t, draw(t, r, r.sample(Gate, true)), `<html lang="`+tag+`" dir="`+dir+`">`, `lang="`+tag+`" selected>`)
	}
}

func TestNoPageAdvisesOnGettingRoundTheGate(t *testing.T) {
	hint := regexp.MustCompile(`(?i)\b(VPN|proxy|Tor|DNS)\b`)
	for tag, texts := range catalogues(t) {
		for key, text := range texts {
			if hint.MatchString(text) {
				t.Errorf("%s: %s says %q", tag, key, text)
			}
		}
	}
}

func TestDurationsTakeTheLanguagesPlural(t *testing.T) {
	const day = 24 * time.Hour
	r := load(t, Options{})
	for _, c := range []struct {
		tag      string
		duration time.Duration
		want     string
	}{
		{"en", 0, ""}, {"en", day, "1 day"}, {"en", 30 * day, "30 days"}, {"en", 36 * time.Hour, "36 hours"},
		{"en", 90 * time.Minute, "90 minutes"}, {"en", 61 * time.Second, "61 seconds"},
		{"fr", time.Hour, "1 heure"}, {"de", 2 * day, "2 Tage"}, {"ja", 30 * day, "30日間"}, {"ko", time.Hour, "1시간"},
		{"pl", time.Hour, "1 godzinę"}, {"pl", 22 * time.Hour, "22 godziny"}, {"pl", 12 * time.Hour, "12 godzin"},
		{"ar", day, "يوم واحد"}, {"ar", 2 * day, "يومين"}, {"ar", 7 * day, "7 أيام"}, {"ar", 30 * day, "30 يومًا"}, {"ar", 100 * day, "100 يوم"},
	} {
		if got := r.NewData(Gate, c.tag, "", "").Duration(c.duration); got != c.want {
			t.Errorf("%v in %s is %q, want %q", c.duration, c.tag, got, c.want)
		}
	}
}

func TestCountriesAreNamedInTheLanguage(t *testing.T) {
	r := load(t, Options{})
	for _, c := range [][3]string{{"en", "US-TX", "Texas, United States"}, {"de", "FR", "Frankreich"}, {"ja", "GB", "イギリス"}, {"en", "", ""},
		{"ar", "US-TX", "\u2068Texas\u2069، الولايات المتحدة"}} {
		if got := r.NewData(Gate, c[0], "", "").PlaceName(geo.Location(c[1])); got != c[2] {
			t.Errorf("%s in %s is %q, want %q", c[1], c[0], got, c[2])
		}
	}
}
