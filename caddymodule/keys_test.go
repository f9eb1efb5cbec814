package caddymodule

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

func TestKeyFileGivesOneKeyHoweverItWasSaved(t *testing.T) {
	const key = "0123456789abcdef0123456789abcdef"
	path := filepath.Join(t.TempDir(), "key")
	for _, enc := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	} {
		for _, end := range []string{"", "\n", "\r\n"} {
			data, _ := enc.NewEncoder().Bytes([]byte(key + end))
			if err := os.WriteFile(path, data, 0o600); err != nil {
				t.Fatal(err)
			}
			if got, err := expandSecrets("key", []string{"{file." + path + "}"}); err != nil || string(got[0]) != key {
				t.Errorf("%v ending in %q: got %q, %v", enc, end, got, err)
			}
		}
	}
}
