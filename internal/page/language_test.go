package page

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func TestAcceptLanguagePicksTheBestThatIsSpoken(t *testing.T) {
	const fallback = "default"
	for _, first := range []string{"en", "it"} {
		r := load(t, Options{Language: first})
		for accept, want := range map[string]string{
			"de": "de", "DE-ch": "de", "pt-BR": "pt", "pt-PT": "pt", "es-419": "es", "ar-EG": "ar", "fr-CA": "fr", "nl-BE": "nl",
			"en-GB,en;q=0.9,de;q=0.8": "en", "en-US": "en", "ja,en-US;q=0.9": "ja", "fr;q=0.5, pl": "pl", "de;q=0, ko": "ko",
			"de-AT,en;q=0.9": "de", "pt-PT,en;q=0.9": "pt", "sv, da;q=0.8": "da", "zh-TW,zh;q=0.9,ja;q=0.8": "ja",
			"de, not a tag!": "de", "x-klingon;q=1, fr;q=0.3": "fr",
			"": fallback, "*": fallback, "und": fallback, "sv": fallback, "zh-CN": fallback, "ru": fallback, "../x": fallback, "de;q=0": fallback,
			strings.Repeat("de-x,", 2000): fallback,
		} {
			if want == fallback {
				want = first
			}
			if got := r.Negotiate(accept); got != want {
				t.Errorf("with the default %s, %.40q gets %s, want %s", first, accept, got, want)
			}
		}
	}
}

func text(r *Renderer, tag, key string) string { return r.NewData(Gate, tag, "shop.test", "").T(key) }

func TestOverrideChangesOneStringOfOneGate(t *testing.T) {
	r := load(t, Options{
		Translations: map[string]string{"de": file(t, `{"gate.start": "Datei", "gate.link": "Link"}`)},
		Texts:        map[string]map[string]string{"DE": {"gate.start": "Los, {site}!"}},
	})
	got := []string{text(r, "de", "gate.start"), text(r, "de", "gate.link"), text(r, "de", "action.back"), text(r, "en", "gate.start"),
		text(load(t, Options{}), "de", "gate.start")}
	if want := []string{"Los, shop.test!", "Link", "Zurück", "Start the check", "Prüfung starten"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAddedLanguageReadsHoweverItWasSaved(t *testing.T) {
	const swedish = "{\n// Kommentar\n\"gate.start\": \"Börja här\",\n\"days.one\": \"{n} dag\", \"days.other\": \"{n} dagar\",\n}\n"
	for name, saved := range savings(t, swedish) {
		r := load(t, Options{Translations: map[string]string{"sv": file(t, saved)}})
		d := r.NewData(Gate, r.Negotiate("sv-FI"), "", "")
		got := []string{d.Lang, d.T("gate.start"), d.Duration(48 * time.Hour), d.T("action.back"), d.T("language.name")}
		if want := []string{"sv", "Börja här", "2 dagar", "Back", "svenska"}; !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

func TestAddedLanguageInheritsAndKnowsItsDirection(t *testing.T) {
	r := load(t, Options{
		Language:     "HE",
		Translations: map[string]string{"pt-PT": file(t, `{"action.contact": "Contacto"}`), "he": file(t, `{"action.back": "חזרה"}`)},
		Texts:        map[string]map[string]string{"pt": {"gate.start": "Começar"}, "en": {"gate.start": "Begin"}},
	})
	got := []string{r.Negotiate("pt-PT"), r.Negotiate("pt-BR"), text(r, "pt-PT", "action.contact"), text(r, "pt-PT", "gate.start"),
		text(r, "he", "gate.start"), r.NewData(Gate, r.Negotiate(""), "", "").Dir}
	if want := []string{"pt-PT", "pt", "Contacto", "Começar", "Begin", "rtl"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestBadStringsStopTheLoad(t *testing.T) {
	for content, want := range map[string]string{
		`{"gate.strat": "x"}`:                         `did you mean "gate.start"?`,
		`{"nothing.like.it": "x"}`:                    "assets/lang/en.json",
		`{"gate.start": " "}`:                         "is empty",
		`{"gate.start": null}`:                        "is empty",
		`{"gate.start": "{provider}"}`:                "uses {provider}; it can use {site}",
		`{"days.few": "{age}"}`:                       "it can use {n}",
		`{"why.all": "{site asks"}`:                   "brace",
		"{\n\"gate\": {\"start\": \"x\"}}":            "line 2: found object",
		`["x"]`:                                       "one flat object",
		"{\n\"gate.start\": \"B\xf6rja\"}":            "line 2 is not UTF-8",
		`null`:                                        "one flat object",
		"{\n\"gate.start\": \"x\"\n\"gate.link\": 1}": "line 3",
		"": "is empty",
	} {
		path := file(t, content)
		refused(t, Options{Translations: map[string]string{"sv": path}}, "translation sv "+path, want)
	}
	refused(t, Options{Translations: map[string]string{"sv": "absent.json"}}, "absent.json")
	refused(t, Options{Texts: map[string]map[string]string{"swedish": {"gate.start": "x"}}}, "not a language tag")
	refused(t, Options{Language: "sv"}, `"sv" has no strings`, "ar, da, de")
	refused(t, Options{Language: "german"}, `"german" has no strings`)
}
