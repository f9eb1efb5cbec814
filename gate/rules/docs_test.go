package rules

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/tailscale/hujson"
)

var update = flag.Bool("update", false, "rewrite the tables in docs/presets.md")

func readText(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	return strings.ReplaceAll(string(must(t, data, err)), "\r\n", "\n")
}

func TestPresetsPageMatchesTheData(t *testing.T) {
	const (
		path   = "../../docs/presets.md"
		marker = "<!-- The rest is generated: go test ./gate/rules -run PresetsPage -update -->\n"
	)
	page := readText(t, path)
	head, _, _ := strings.Cut(page, marker)
	want := head + marker
	for _, name := range Presets() {
		want += presetTable(t, name)
	}
	if *update {
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if page != want {
		t.Error("docs/presets.md is stale: run go test ./gate/rules -run PresetsPage -update")
	}
}

func presetTable(t *testing.T, name string) string {
	var b strings.Builder
	fmt.Fprintf(&b, "\n## %s\n\n| Region | Rule | Starts | Law and source | Checked | Uncertain |\n| --- | --- | --- | --- | --- | --- |\n", name)
	for _, r := range compile(t, "", preset(t, name)).All() {
		if r.Assumed {
			continue
		}
		place, starts, law, checked := "Everywhere else", "", "", ""
		if r.Region != "" {
			place, starts = r.Region.Name(), "not established"
			law, checked = fmt.Sprintf("[%s](%s)", r.Law.Name, r.Law.Source), formatDate(r.Law.Checked)
		}
		if !r.From.IsZero() {
			starts = formatDate(r.From)
		}
		fmt.Fprintf(&b, "| `%s` %s | %v | %s | %s | %s | %s |\n", r.Name(), place, r, starts, law, checked, r.Law.Uncertain)
	}
	return b.String()
}

func checkSchema(t *testing.T) func(text string) error {
	schema, err := jsonschema.NewCompiler().Compile("../../docs/rules.schema.json")
	must(t, schema, err)
	return func(text string) error {
		standard, err := hujson.Standardize([]byte(text + "\n"))
		must(t, standard, err)
		doc, err := jsonschema.UnmarshalJSON(bytes.NewReader(standard))
		return schema.Validate(must(t, doc, err))
	}
}

func TestPresetsFixturesAndExamplesPassParserAndSchema(t *testing.T) {
	texts := map[string]string{}
	for pattern, example := range map[string]*regexp.Regexp{
		"presets/*.json":        regexp.MustCompile(`(?s)(.+)`),
		"testdata/good/*.json":  regexp.MustCompile(`(?s)(.+)`),
		"../../docs/rules.md":   regexp.MustCompile("(?s)```jsonc\n(.*?)```"),
		"../../docs/presets.md": regexp.MustCompile("(?s)```jsonc\n(.*?)```"),
	} {
		paths, err := filepath.Glob(pattern)
		before := len(texts)
		for _, path := range must(t, paths, err) {
			for i, m := range example.FindAllStringSubmatch(readText(t, path), -1) {
				texts[fmt.Sprint(path, "#", i)] = m[1]
			}
		}
		if len(texts) == before {
			t.Errorf("nothing found in %s", pattern)
		}
	}
	validate := checkSchema(t)
	for name, text := range texts {
		if _, err := Parse(name, []byte(text)); err != nil {
			t.Error(err)
		}
		if err := validate(text); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestSchemaRefusesFilesOfTheWrongShape(t *testing.T) {
	validate := checkSchema(t)
	for _, c := range badFiles {
		if c.shape && validate(c.text) == nil {
			t.Errorf("%s passes", c.name)
		}
	}
}

func TestManualAndSampleShowEveryKey(t *testing.T) {
	manual, sample := readText(t, "../../docs/rules.md"), fixture(t, "every-key.json")
	for _, key := range keyNames {
		if !strings.Contains(manual, "| `"+key+"` |") || !strings.Contains(sample, `"`+key+`":`) {
			t.Errorf("%s is missing from docs/rules.md or every-key.json", key)
		}
	}
}
