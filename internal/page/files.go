package page

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/caddy-agegate/agegate/assets"
	"github.com/caddy-agegate/agegate/internal/textfile"
)

const (
	logoName  = "logo"
	styleName = "gate.css"
)

// assetTypes are the kinds of file that are served. Others in the operator's
// folder, such as notes and backups, stay private.
var assetTypes = map[string]string{
	".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".woff2": "font/woff2",
	".svg": "image/svg+xml", ".png": "image/png", ".jpg": "image/jpeg", ".jpeg": "image/jpeg",
	".webp": "image/webp", ".gif": "image/gif",
}

// An Asset is a style, script, image or font.
type Asset struct {
	Type string
	Body []byte
}

// files are read once, at load, so no request ever names a path on disk.
type files struct {
	assets    map[string]Asset
	templates map[string][]byte
	version   string
}

// Asset returns the file of a name.
func (r *Renderer) Asset(name string) (Asset, bool) {
	a, ok := r.files.assets[name]
	return a, ok
}

// Version changes whenever an asset does, so that they can be cached for good.
func (r *Renderer) Version() string { return r.files.version }

func newFiles(o *Options) (*files, error) {
	f := &files{assets: map[string]Asset{}, templates: map[string][]byte{}}
	names, err := fs.Glob(assets.Files, "*.*")
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		body, err := fs.ReadFile(assets.Files, name)
		if err != nil {
			return nil, err
		}
		f.assets[name] = Asset{assetTypes[filepath.Ext(name)], body}
	}
	if err := f.readFolder(o.Templates); err != nil {
		return nil, fmt.Errorf("templates: %w", err)
	}
	if err := f.readLogo(o.Logo); err != nil {
		return nil, fmt.Errorf("logo: %w", err)
	}
	if o.Accent != "" {
		accent, err := parseColour(o.Accent)
		if err != nil {
			return nil, err
		}
		style := f.assets[styleName]
		f.assets[styleName] = Asset{style.Type, slices.Concat(style.Body, []byte(accentStyle(accent)))}
	}
	sum := sha256.New()
	for _, name := range slices.Sorted(maps.Keys(f.assets)) {
		sum.Write(f.assets[name].Body)
	}
	f.version = hex.EncodeToString(sum.Sum(nil)[:5])
	return f, nil
}

func (f *files) readFolder(dir string) error {
	if dir == "" {
		return nil
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		name := strings.ToLower(entry.Name())
		ext := filepath.Ext(name)
		if strings.HasPrefix(name, ".") || ext != ".html" && assetTypes[ext] == "" {
			continue
		}
		if ext == ".html" && !slices.Contains(templateNames(), name) {
			return fmt.Errorf("%s replaces no template; the templates are %s",
				filepath.Join(dir, entry.Name()), strings.Join(templateNames(), ", "))
		}
		body, err := textfile.Read(filepath.Join(dir, entry.Name()), maxFileSize)
		if err == nil && (ext == ".css" || ext == ".js") {
			body, err = textfile.Decode(body)
		}
		if err != nil {
			return err
		}
		if ext == ".html" {
			f.templates[name] = body
		} else {
			f.assets[name] = Asset{assetTypes[ext], body}
			f.assets[entry.Name()] = f.assets[name]
		}
	}
	return nil
}

func (f *files) readLogo(path string) error {
	if path == "" {
		return nil
	}
	body, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return err
	}
	kind := http.DetectContentType(body)
	if text, err := textfile.Decode(body); err == nil && !strings.HasPrefix(kind, "image/") && strings.Contains(string(text), "<svg") {
		kind = assetTypes[".svg"]
	}
	if !strings.HasPrefix(kind, "image/") {
		return fmt.Errorf("%s is not an SVG, PNG, JPEG, WebP or GIF image", path)
	}
	f.assets[logoName] = Asset{kind, body}
	return nil
}
