package suggest

import (
	"strings"
	"testing"
)

func TestClosestMendsSlipsAndNothingElse(t *testing.T) {
	among := []string{"minAge", "level", "tier", "idle", "lifetime", "requiresVerification"}
	for word, want := range map[string]string{
		"MIN_AGE":                  "minAge",
		"teir":                     "tier",
		"lavel":                    "level",
		"lifetme":                  "lifetime",
		"requireVerificaton":       "requiresVerification",
		"colour":                   "",
		"x":                        "",
		"":                         "",
		strings.Repeat("a", 1<<16): "",
	} {
		if got, ok := Closest(word, among); got != want || ok != (want != "") {
			t.Errorf("Closest(%.20q) = %q, %v; want %q", word, got, ok, want)
		}
	}
}

func TestNearestThenEarliestWins(t *testing.T) {
	if got, _ := Closest("verify", []string{"verity", "verif", "Verify", "verify"}); got != "Verify" {
		t.Errorf("got %q", got)
	}
}
