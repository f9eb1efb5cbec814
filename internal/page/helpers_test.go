package page

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func load(t *testing.T, o Options) *Renderer {
	t.Helper()
	r, err := New(o)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// refused fails the test unless the load stops with an error that holds every part.
func refused(t *testing.T, o Options, parts ...string) {
	t.Helper()
	_, err := New(o)
	if err == nil {
		t.Errorf("loaded, but want an error with %q", parts)
		return
	}
	contains(t, err.Error(), parts...)
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

func draw(t *testing.T, r *Renderer, d *Data) string {
	t.Helper()
	body, err := r.Render(d)
	if err != nil {
		t.Fatal(err)
	}
	return string(body)
}

// folder writes files, given as names and contents.
func folder(t *testing.T, files ...string) string {
	t.Helper()
	dir := t.TempDir()
	for i := 0; i < len(files); i += 2 {
		if err := os.WriteFile(filepath.Join(dir, files[i]), []byte(files[i+1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func file(t *testing.T, content string) string {
	t.Helper()
	return filepath.Join(folder(t, "file", content), "file")
}

// savings returns a text as various editors would save it.
func savings(t *testing.T, text string) map[string]string {
	t.Helper()
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	saved := map[string]string{"UTF-8": text, "BOM": "\ufeff" + text, "CRLF": crlf}
	for name, order := range map[string]unicode.Endianness{"UTF-16LE": unicode.LittleEndian, "UTF-16BE": unicode.BigEndian} {
		var err error
		if saved[name], err = unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(crlf); err != nil {
			t.Fatal(err)
		}
	}
	return saved
}
