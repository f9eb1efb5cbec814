package leaks

import (
	"fmt"
	"os"
	"testing"

	h "github.com/caddy-agegate/agegate/e2e/harness"
	"github.com/caddy-agegate/agegate/internal/testing/needs"
)

// The texts of the origins' open files, and of the page that they fall back to.
// Their adult pages have the harness's marker.
const (
	openText  = "OPEN-CONTENT"
	frontText = "FRONT-PAGE"
)

// siteFolder returns the files that every origin serves.
func siteFolder(t *testing.T) string {
	t.Helper()
	const html = "<!doctype html><p>"
	script, err := os.ReadFile("testdata/index.php")
	h.Must(t, err)
	return folder(t, map[string]string{
		"index.php": string(script), "index.html": html + frontText, "about/index.html": html + openText,
		"healthz": openText, "robots.txt": openText, "open/a.css": openText, "open/café 100%.css": openText,
		"videos/1.html": html + h.Marker, "gallery.html": html + h.Marker, "adult/index.html": html + h.Marker, "watch.php": html + h.Marker,
	})
}

// An origin is a real server for the site's folder. All but file_server also have the
// hosts adult.test and open.test. A missing file gets the front page, except under /open/.
type origin struct {
	name, directives string
}

const nginxSites = `root %s;
	server {
		listen %%ADDR%% default_server;
		location / { default_type text/html; try_files $uri $uri.html $uri/index.html /index.html; }
		location /open/ { try_files $uri =404; }
	}
	server { listen %%ADDR%%; server_name adult.test; try_files /gallery.html =404; }
	server { listen %%ADDR%%; server_name open.test; try_files /healthz =404; }`

func startOrigins(t *testing.T) []origin {
	t.Helper()
	root := siteFolder(t)
	express := func(mode string) string {
		addr := freeAddr(t)
		serve(t, addr, needs.Program(t, "node"), "testdata/express.cjs", needs.NodeModule(t, "express"), root, addr, mode)
		return "reverse_proxy " + addr
	}
	files := "root * " + root + "\nfile_server\n"
	return []origin{
		{"php", files + "php_fastcgi unix/" + startPHP(t)},
		{"express", express("")},
		{"express-with-url-parser", express("parse")},
		{"nginx", "reverse_proxy " + startNginx(t, fmt.Sprintf(nginxSites, root))},
		{"file_server", files + "@page not path_regexp ^/open/\nhandle @page {\ntry_files {path} {path}.html {path}/index.html /index.html\n}"},
	}
}

// originRoutes lets a request choose its origin by the header X-Origin.
func originRoutes(origins []origin) (routes string) {
	for _, o := range origins {
		routes += fmt.Sprintf("@%[1]s header X-Origin %[1]s\nhandle @%[1]s {\n%s\n}\n", o.name, o.directives)
	}
	return routes
}
