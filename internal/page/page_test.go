package page

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
)

const ownGate = `{{define "main"}}<main>
<h1>Välkommen: {{.Title}}</h1><img src="{{.Asset "Hero.PNG"}}" alt="">{{template "form" .}}</main>{{end}}`

func TestFolderReplacesTemplatesFileByFile(t *testing.T) {
	for name, saved := range savings(t, ownGate) {
		r := load(t, Options{Templates: folder(t, "Gate.HTML", saved, "Hero.PNG", "image", "gate.css", "\ufeffp{}", "notes.txt", "private", ".#gate.html", "{{")})
		contains(t, draw(t, r, r.sample(Gate, true)), "<main>\n<h1>Välkommen: Confirm that", "/assets/Hero.PNG?v=", "<footer>")
		contains(t, draw(t, r, r.sample(Help, true)), "Why am I asked?")
		if sheet, _ := r.Asset("gate.css"); string(sheet.Body) != "p{}" {
			t.Errorf("%s: the style is %q", name, sheet.Body)
		}
		for _, private := range []string{"notes.txt", "gate.html", "Gate.HTML", "lang/en.json", "assets.go"} {
			if _, served := r.Asset(private); served {
				t.Errorf("%s is served", private)
			}
		}
	}
}

func TestPartsAreReplacedOneByOne(t *testing.T) {
	r := load(t, Options{Templates: folder(t, "parts.html", `{{define "why"}}<p>Our own reason</p>{{end}}`)})
	contains(t, draw(t, r, r.sample(Phone, false)), "Our own reason", `<form id="start"`, "Who sees what")
}

func TestCopyOfTheBuiltInTemplatesLoads(t *testing.T) {
	r, plain := load(t, Options{Templates: filepath.Join("..", "..", "templates")}), load(t, Options{})
	for _, state := range States() {
		if draw(t, r, r.sample(state, true)) != draw(t, plain, plain.sample(state, true)) {
			t.Errorf("%s differs", state)
		}
	}
}

func TestBadTemplatesStopTheLoad(t *testing.T) {
	main := func(body string) string { return `{{define "main"}}` + body + "{{end}}" }
	for _, c := range []struct {
		name, content string
		want          []string
	}{
		{"gates.html", "", []string{"gates.html replaces no template", "gate.html, help.html"}},
		{"help.html", main("\n{{if}}"), []string{"help.html:2"}},
		{"help.html", "<p>Hello</p>", []string{`help.html must hold {{define "main"}}`}},
		{"help.html", main("{{.Nickname}}"), []string{"help.html:1", "Nickname"}},
		{"help.html", main(`{{.T "no.such"}}`), []string{`page "help"`, `"no.such"`}},
		{"help.html", main(`{{.Asset "absent.css"}}`), []string{`"absent.css"`}},
		{"help.html", main(`<a href="{{.Return}}`), []string{`page "help"`}},
		{"help.html", "\x00\x00\x00", []string{"help.html", "not a text file"}},
		{"message.html", main("{{if .Retry}}{{.Wrong}}{{end}}"), []string{"message.html", "Wrong"}},
		{"gate.html", main("<p>No form</p>"), []string{"gate.html has no form with the ticket"}},
		{"layout.html", "<p>Nothing else</p>", []string{"layout.html", `{{template "main" .}}`}},
		{"big.png", strings.Repeat("x", maxFileSize+1), []string{"big.png", "the limit is"}},
	} {
		dir := folder(t, c.name, c.content)
		refused(t, Options{Templates: dir}, append(c.want, dir)...)
	}
	refused(t, Options{Templates: "absent"}, "templates", "absent")
}

func TestTemplateThatFailsLaterGivesWayToTheBuiltInOne(t *testing.T) {
	r := load(t, Options{Templates: folder(t, "help.html", `{{define "main"}}{{if eq .Lang "de"}}{{.Wrong}}{{end}}{{end}}`)})
	body, err := r.Render(r.NewData(Help, "de", "shop.test", ""))
	if err == nil {
		t.Fatal("the failure was not reported")
	}
	contains(t, err.Error(), "help.html", "Wrong")
	contains(t, string(body), "Hilfe zur Prüfung")
}

func TestLogoIsKnownByItsContent(t *testing.T) {
	for content, want := range map[string]string{
		"\x89PNG\r\n\x1a\n\x00\x00":                  "image/png",
		"\xff\xd8\xff\xe0 metadata that holds <svg":  "image/jpeg",
		"\ufeff<?xml version=\"1.0\"?>\n<svg></svg>": "image/svg+xml",
	} {
		if logo, _ := load(t, Options{Logo: file(t, content)}).Asset(logoName); logo.Type != want {
			t.Errorf("%q is served as %q, want %q", content, logo.Type, want)
		}
	}
	refused(t, Options{Logo: file(t, "<html>Not found")}, "logo", "is not an SVG, PNG")
	refused(t, Options{Logo: "absent.png"}, "logo", "absent.png")
	refused(t, Options{Logo: "https://example.com/logo.png"}, "logo", "must be a file")
}

func TestLinksMustLeadSomewhere(t *testing.T) {
	refused(t, Options{Privacy: "example.com/privacy"}, "privacy", "must begin with https://")
	refused(t, Options{Contact: "help@example.com"}, "contact", "mailto:")
	refused(t, Options{Leave: "javascript:history.back()"}, "leave")
	refused(t, Options{PreviewImage: "/preview.png"}, "preview image", "https://")
	load(t, Options{Privacy: "HTTPS://example.com", Contact: "mailto:help@example.com", Leave: "/"})
}

func TestTextStaysText(t *testing.T) {
	const text = `"'><i onclick=x>{age}{{.Ticket}}`
	r := load(t, Options{
		SiteName: text, Privacy: "/" + text, Contact: "mailto:" + text, Leave: "/" + text,
		PreviewTitle: text, PreviewDescription: text, PreviewImage: "https://example.com/" + text,
		Texts: map[string]map[string]string{"en": {"action.help": "<i>Help", "status.offline": `"><i>`, "language.name": "<i>"}},
	})
	for _, state := range States() {
		d := r.sample(state, true)
		for _, field := range []*string{&d.Place, &d.Law, &d.Notice, &d.Status, &d.Digital, &d.Self, &d.Poll, &d.Refresh, &d.Callback} {
			*field = "/?" + text + "=" + text
		}
		d.LawURL, d.Link, d.Retry, d.Return = "javascript:x", "javascript:x", "javascript:x", "javascript:x"
		d.WalletLink = TrustedURL("javascript://x")
		d.Offer(text, text, "face", "details")
		page := draw(t, r, d)
		if found := regexp.MustCompile(`<i[ >]|href="javascript|"'|\{\{`).FindString(page); found != "" {
			t.Errorf("%s holds %s:\n%s", state, found, page)
		}
		contains(t, page, "<bdi>&#34;&#39;&gt;&lt;i onclick=x&gt;{age}{&#123;.Ticket}}</bdi>")
	}
	contains(t, r.sample(Gate, true).T("why.all"), text)
}

func TestNamesKeepTheirOrderInsideArabic(t *testing.T) {
	contains(t, load(t, Options{SiteName: "18+ Shop!"}).NewData(Gate, "ar", "", "").T("why.all"), "\u206818+ Shop!\u2069")
}

func TestDocsNameAllThatATemplateSees(t *testing.T) {
	docs, err := os.ReadFile(filepath.Join("..", "..", "docs", "pages.md"))
	if err != nil {
		t.Fatal(err)
	}
	names := templateNames()
	for _, state := range States() {
		names = append(names, string(state))
	}
	for field := range reflect.TypeFor[Data]().Fields() {
		if field.IsExported() {
			names = append(names, "."+field.Name)
		}
	}
	for method := range reflect.TypeFor[*Data]().Methods() {
		if forTheGate := " Offer Duration PlaceName "; !strings.Contains(forTheGate, " "+method.Name+" ") {
			names = append(names, "."+method.Name)
		}
	}
	for _, name := range names {
		if !regexp.MustCompile("`" + regexp.QuoteMeta(name) + "[` ]").Match(docs) {
			t.Errorf("docs/pages.md does not name %s", name)
		}
	}
}
