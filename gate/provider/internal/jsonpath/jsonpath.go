// Package jsonpath finds values in JSON whose shape only the config knows.
package jsonpath

import (
	"encoding/json"
	"strconv"
)

// Find follows keys through objects, and indexes through arrays, in the result
// of decoding JSON into an any. It returns nil if nothing is there, or if there
// are no keys.
func Find(value any, keys []string) any {
	if len(keys) == 0 {
		return nil
	}
	for _, key := range keys {
		switch parent := value.(type) {
		case map[string]any:
			value = parent[key]
		case []any:
			i, err := strconv.Atoi(key)
			if err != nil || i < 0 || i >= len(parent) {
				return nil
			}
			value = parent[i]
		default:
			return nil
		}
	}
	return value
}

// Text returns a string, number or boolean as text, and anything else as "".
func Text(value any) string {
	switch v := value.(type) {
	case string:
		return v
	case json.Number:
		return v.String()
	case bool:
		return strconv.FormatBool(v)
	}
	return ""
}
