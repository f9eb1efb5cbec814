// Command gencodes derives the list of ISO 3166 codes and names from the
// "common" folder of Unicode CLDR.
//
//	go run ./gate/geo/internal/gencodes /usr/share/unicode/cldr/common gate/geo/internal/iso/codes.tsv.gz
//
// Package iso describes the format.
package main

import (
	"bytes"
	"compress/gzip"
	"encoding/xml"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/language"
)

// notCountries have a CLDR name but no assigned ISO 3166-1 code.
var notCountries = []string{"AC", "CP", "CQ", "DG", "EA", "EU", "EZ", "IC", "QO", "TA", "UN", "XA", "XB", "ZZ"}

// territories are subdivisions with a country code that CLDR does not link.
var territories = map[string]string{
	"CN-HK": "HK", "CN-MO": "MO", "CN-TW": "TW",
	"FR-971": "GP", "FR-972": "MQ", "FR-973": "GF", "FR-974": "RE", "FR-976": "YT",
	"NL-BQ1": "BQ", "NL-BQ2": "BQ", "NL-BQ3": "BQ", "NO-21": "SJ", "NO-22": "SJ",
}

// preferred names replace CLDR's, which are still accepted.
var preferred = map[string]string{"US-DC": "District of Columbia", "TR": "Türkiye"}

// otherNames are in common use, or in DB-IP's data, but not in CLDR.
var otherNames = map[string][]string{
	"CA-NL":  {"Newfoundland"},
	"CA-YT":  {"Yukon Territory"},
	"CD":     {"Democratic Republic of the Congo", "DR Congo"},
	"CG":     {"Republic of the Congo"},
	"ES-CL":  {"Castille and Leon"},
	"ES-CM":  {"Castille-La Mancha"},
	"FR-ARA": {"Rhone-Alpes"},
	"FR-BFC": {"Bourgogne"},
	"FR-NAQ": {"New Aquitaine"},
	"FR-NOR": {"Normandy"},
	"FR-PAC": {"Provence"},
	"GB":     {"Great Britain", "Britain", "United Kingdom of Great Britain and Northern Ireland"},
	"IT-57":  {"The Marches"},
	"KR":     {"Republic of Korea", "Korea, Republic of"},
	"MO":     {"Macau"},
	"RU":     {"Russian Federation"},
	"US":     {"United States of America"},
	"VA":     {"Holy See"},
	"VI":     {"Virgin Islands", "United States Virgin Islands"},
	"XK":     {"XKX"},
}

type element struct {
	Type        string `xml:"type,attr"`
	Alt         string `xml:"alt,attr"`
	Alpha3      string `xml:"alpha3,attr"`
	Contains    string `xml:"contains,attr"`
	Replacement string `xml:"replacement,attr"`
	Text        string `xml:",chardata"`
}

// document has the parts of any CLDR file that are of use here.
type document struct {
	Countries    []element `xml:"localeDisplayNames>territories>territory"`
	Subdivisions []element `xml:"localeDisplayNames>subdivisions>subdivision"`
	Codes        []element `xml:"codeMappings>territoryCodes"`
	Groups       []element `xml:"subdivisionContainment>subgroup"`
	Aliases      []element `xml:"metadata>alias>subdivisionAlias"`
}

func (d *document) read(dir, name string) error {
	data, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		return err
	}
	return xml.Unmarshal(data, d)
}

type row struct {
	link  string
	names []string
}

func (r *row) add(name string) {
	name = strings.TrimRight(name, "¹²³") // CLDR's marks for namesakes
	if !slices.Contains(r.names, name) {
		r.names = append(r.names, name)
	}
}

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("usage: gencodes <CLDR's common folder> <output file>")
	}
	if err := run(os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}

func run(dir, out string) error {
	var cldr document
	for _, name := range []string{
		"main/en.xml", "subdivisions/en.xml", "supplemental/supplementalData.xml",
		"supplemental/subdivisions.xml", "supplemental/supplementalMetadata.xml",
	} {
		if err := cldr.read(dir, name); err != nil {
			return err
		}
	}
	rows := list(cldr)
	if err := addLocalNames(rows, dir); err != nil {
		return err
	}
	var buf bytes.Buffer
	w, _ := gzip.NewWriterLevel(&buf, gzip.BestCompression)
	fmt.Fprintln(w, "1")
	for _, code := range slices.Sorted(maps.Keys(rows)) {
		fmt.Fprintf(w, "%s\t%s\t%s\n", code, rows[code].link, strings.Join(rows[code].names, "\t"))
	}
	if err := w.Close(); err != nil {
		return err
	}
	return os.WriteFile(out, buf.Bytes(), 0o644)
}

func list(cldr document) map[string]*row {
	rows := map[string]*row{}
	for _, e := range cldr.Countries {
		if len(e.Type) == 2 && !slices.Contains(notCountries, e.Type) {
			rows[e.Type] = &row{}
		}
	}
	for _, group := range cldr.Groups {
		for id := range strings.FieldsSeq(group.Contains) {
			r := &row{}
			if len(group.Type) > 2 {
				r.link = "<" + isoCode(group.Type)
			}
			rows[isoCode(id)] = r
		}
	}
	for _, e := range cldr.Aliases {
		// A subdivision that was split has several replacements, and no row.
		if to := isoCode(e.Replacement); rows[to] != nil {
			rows[isoCode(e.Type)] = &row{link: "=" + to}
		}
	}
	for code, to := range territories {
		rows[code] = &row{link: "=" + to}
	}
	add := func(code, name string) {
		if r := rows[code]; r != nil && name != "" {
			r.add(name)
		}
	}
	for code, name := range preferred {
		add(code, name)
	}
	for _, e := range slices.Concat(cldr.Countries, cldr.Subdivisions) {
		add(isoCode(e.Type), e.Text) // the plain name precedes its variants
	}
	for _, e := range cldr.Codes {
		add(e.Type, e.Alpha3)
	}
	for code, names := range otherNames {
		for _, name := range names {
			add(code, name)
		}
	}
	return rows
}

// addLocalNames adds each subdivision's name in its country's main language,
// if that is in Latin letters: location files often use it.
func addLocalNames(rows map[string]*row, dir string) error {
	countries := map[string][]string{"fr": {"CA"}} // by language
	for code := range rows {
		if len(code) == 2 {
			base, _ := language.Make("und-" + code).Base()
			countries[base.String()] = append(countries[base.String()], code)
		}
	}
	notLatin := func(r rune) bool { return unicode.IsLetter(r) && !unicode.Is(unicode.Latin, r) }
	for _, lang := range slices.Sorted(maps.Keys(countries)) {
		var local document
		if err := local.read(dir, "subdivisions/"+lang+".xml"); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		for _, e := range local.Subdivisions {
			code := isoCode(e.Type)
			if r := rows[code]; r != nil && slices.Contains(countries[lang], code[:2]) && !strings.ContainsFunc(e.Text, notLatin) {
				r.add(e.Text)
			}
		}
	}
	return nil
}

// isoCode turns CLDR's "ustx" into "US-TX".
func isoCode(id string) string {
	if id = strings.ToUpper(id); len(id) > 2 {
		return id[:2] + "-" + id[2:]
	}
	return id
}
