package page

import (
	"math"
	"regexp"
	"testing"
)

func mustColour(t *testing.T, s string) colour {
	t.Helper()
	c, err := parseColour(s)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestContrastIsWCAGs(t *testing.T) {
	for grey, want := range map[string]float64{"000": 21, "#767676": 4.54, "#777": 4.48, "F00": 4, "#00f": 8.59} {
		if got := contrast(mustColour(t, grey), white); math.Abs(got-want) > 0.01 {
			t.Errorf("%s on white has contrast %.2f, want %.2f", grey, got, want)
		}
	}
}

// variable returns the values that a style gives a variable: light, then dark.
func variable(t *testing.T, style, name string) (values []colour) {
	t.Helper()
	for _, match := range regexp.MustCompile(`--`+name+`: (#\w+)`).FindAllStringSubmatch(style, -1) {
		values = append(values, mustColour(t, match[1]))
	}
	return values
}

func TestAnyAccentStaysReadable(t *testing.T) {
	sheet, _ := load(t, Options{}).Asset(styleName)
	var grounds [][]colour
	for _, name := range []string{"page", "card", "tint"} {
		grounds = append(grounds, variable(t, string(sheet.Body), name))
	}
	for i := range 8 * 8 * 8 {
		accent := colour{byte(i % 8 * 255 / 7), byte(i / 8 % 8 * 255 / 7), byte(i / 64 * 255 / 7)}
		style := accentStyle(accent)
		if c := contrast(variable(t, style, "accent")[0], variable(t, style, "on-accent")[0]); c < readable {
			t.Errorf("a button in %s has contrast %.2f", accent, c)
		}
		links := variable(t, style, "link")
		for _, ground := range grounds {
			for scheme, background := range ground {
				if c := contrast(links[scheme], background); c < readable {
					t.Errorf("with %s, a link on %s has contrast %.2f", accent, background, c)
				}
			}
		}
	}
}

func TestAccentReachesTheStyleAndItsAddress(t *testing.T) {
	plain, branded := load(t, Options{}), load(t, Options{Accent: "#7A1F5C"})
	sheet, _ := branded.Asset(styleName)
	contains(t, string(sheet.Body), "--accent: #7a1f5c; --on-accent: #ffffff; --link: #7a1f5c;")
	if plain.Version() == branded.Version() {
		t.Error("browsers would keep the old style")
	}
	for _, bad := range []string{"red", "#12345", "#fff;}body{display:none", "rgb(1,2,3)"} {
		refused(t, Options{Accent: bad}, "write the colour in hex")
	}
}
