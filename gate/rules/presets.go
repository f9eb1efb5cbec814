package rules

import (
	"embed"
	"fmt"
	"slices"
	"strings"

	"github.com/caddy-agegate/agegate/internal/suggest"
)

//go:embed presets/*.json
var presetFiles embed.FS

// Presets returns the names of the built-in rules files, sorted.
func Presets() []string {
	return []string{"adult-content", "alcohol", "cannabis", "tobacco"}
}

// Preset returns a built-in rules file by name, in any letter case.
func Preset(name string) (*Layer, error) {
	key := strings.ToLower(name)
	if !slices.Contains(Presets(), key) {
		if meant, ok := suggest.Closest(key, Presets()); ok {
			return nil, fmt.Errorf("unknown preset %q: did you mean %q?", name, meant)
		}
		return nil, fmt.Errorf("unknown preset %q: use one of %s", name, strings.Join(Presets(), ", "))
	}
	data, err := presetFiles.ReadFile("presets/" + key + ".json")
	if err != nil {
		return nil, err
	}
	return Parse("preset "+key, data)
}
