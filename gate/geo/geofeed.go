package geo

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"github.com/caddy-agegate/agegate/gate/geo/internal/iso"
	"github.com/caddy-agegate/agegate/gate/geo/internal/table"
	"github.com/caddy-agegate/agegate/internal/textfile"
)

// MaxGeofeedSize is the size in bytes of the largest file that [ParseGeofeed] takes.
const MaxGeofeedSize = 64 << 20

const (
	maxGeofeedRows = 1_000_000
	exampleRow     = "192.0.2.0/24,US,US-TX"
)

// ParseGeofeed reads an RFC 8805 geofeed of up to a million rows, as a text
// editor or a spreadsheet saves it. The longest prefix wins, and a row with no
// country makes its network unknown. A bad row, or a file with no rows, is an
// error that starts with name.
func ParseGeofeed(name string, data []byte) (Source, error) {
	if len(data) > MaxGeofeedSize {
		return nil, fmt.Errorf("%s: larger than the limit of %d MiB", name, MaxGeofeedSize>>20)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	f := feed{places: map[[2]string]Location{}}
	for line := range strings.Lines(string(text)) {
		f.line++
		if err := f.read(line); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", name, f.line, err)
		}
	}
	if len(f.rows) == 0 {
		return nil, fmt.Errorf("%s: no networks: a geofeed needs at least one row, such as %s", name, exampleRow)
	}

	slices.SortFunc(f.rows, func(a, b feedRow) int { return cmp.Or(a.network.Compare(b.network), a.line-b.line) })
	builder := table.NewBuilder()
	var last feedRow
	for _, row := range f.rows {
		if row.network == last.network && row.location != last.location {
			return nil, fmt.Errorf("%s:%d: %s is %q here but %q on line %d: remove one of them",
				name, row.line, row.network, row.location, last.location, last.line)
		}
		if err := builder.Add(row.network, string(row.location)); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", name, row.line, err)
		}
		last = row
	}
	return newTableSource(builder.Table(), Info{Name: "geofeed " + name}), nil
}

type feedRow struct {
	network  netip.Prefix
	location Location
	line     int
}

// A feed is a geofeed being read.
type feed struct {
	rows    []feedRow
	line    int
	columns int                    // the fewest in any row
	places  map[[2]string]Location // by the text of country and region
}

func (f *feed) read(line string) error {
	ended := strings.HasSuffix(line, "\n")
	line, _, _ = strings.Cut(line, "#")
	cells, columns := splitRow(line)
	if cells == [3]string{} || len(f.rows) == 0 && isHeading(cells) {
		return nil
	}
	// "192.0.2.0/24,US" may be all that is written so far of a row with a state.
	if !ended && len(f.rows) > 1 && columns < min(f.columns, 4) {
		return errors.New("the last row is shorter than all the others and has no line end, so the file looks cut off: " +
			"if the row is whole, add a line end")
	}
	network, err := parseNetwork(cells[0])
	if err != nil {
		return err
	}
	if columns == 1 {
		return fmt.Errorf("no country after %s: write a row such as %s", network, exampleRow)
	}
	location, ok := f.places[[2]string(cells[1:])]
	if !ok {
		if location, err = parsePlace(cells[1], cells[2]); err != nil {
			return err
		}
		f.places[[2]string(cells[1:])] = location
	}
	if len(f.rows) == maxGeofeedRows {
		return fmt.Errorf("more than the limit of %d rows: merge networks, or split the file", maxGeofeedRows)
	}
	f.rows = append(f.rows, feedRow{network, location, f.line})
	f.columns = min(cmp.Or(f.columns, columns), columns)
	return nil
}

// splitRow returns a row's network, country and region, and its number of
// columns. None of the three holds a separator or a quote, so no CSV parser is
// needed, and a stray quote in a city's name cannot swallow the rows after it.
func splitRow(line string) (cells [3]string, columns int) {
	line = strings.TrimLeft(line, " ")
	separator := ","
	if i := strings.IndexAny(line, ",;|"); i >= 0 && !strings.Contains(strings.TrimSpace(line[:i]), "\t") {
		separator = line[i : i+1]
	} else if strings.Contains(line, "\t") {
		separator = "\t"
	}
	columns = strings.Count(line, separator) + 1
	for i := range cells {
		cells[i], line, _ = strings.Cut(line, separator)
		cells[i] = strings.TrimFunc(cells[i], isPadding)
	}
	return cells, columns
}

func isPadding(r rune) bool {
	// A byte-order mark is left in mid-file by joining files, and Ctrl-Z at the end by copy.
	return unicode.IsSpace(r) || r == '"' || r == '\'' || r == '\ufeff' || r == '\u200b' || r == '\x1a'
}

// isHeading tells a title, column names or Excel's "sep=" from a mistyped row.
func isHeading(cells [3]string) bool {
	first := cells[0]
	return first != "" && (first[0] < '0' || first[0] > '9') && !strings.Contains(first, "::") &&
		strings.Count(first, ":") < 7 && strings.Count(first, ".") < 3 && iso.Country(cells[1]) == ""
}

func parseNetwork(s string) (netip.Prefix, error) {
	network, err := netip.ParsePrefix(s)
	if err != nil {
		addr, err := netip.ParseAddr(s)
		if err != nil || addr.Zone() != "" {
			return network, fmt.Errorf("%.60q is not an address or network: write a row such as %s", s, exampleRow)
		}
		network = netip.PrefixFrom(addr, addr.BitLen())
	}
	if masked := network.Masked(); masked != network {
		return network, fmt.Errorf("%s has bits set past its prefix length: write %s for the network, or %s for the one address",
			network, masked, network.Addr())
	}
	if network.Addr().Is4In6() {
		network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-96)
	}
	return network, nil
}

// noCountry are the codes that published feeds may use and that name no country.
var noCountry = []string{"", "ZZ", "EU", "AP", "AC", "CP", "DG", "EA", "IC", "TA"}

// relayRegions are the codes that iCloud Private Relay's feed has for ISO's.
var relayRegions = map[string]string{"GB-EN": "GB-ENG", "GB-SC": "GB-SCT", "GB-WA": "GB-WLS", "GB-NI": "GB-NIR"}

func parsePlace(countryText, region string) (Location, error) {
	region = cmp.Or(relayRegions[strings.ToUpper(region)], region)
	if countryText == "" && region != "" {
		if !strings.Contains(region, "-") {
			return "", fmt.Errorf("no country before %.60q: write a row such as %s", region, exampleRow)
		}
		l, err := Parse(region)
		return Location(iso.Widest(string(l))), err
	}
	if slices.Contains(noCountry, strings.ToUpper(countryText)) {
		return "", nil
	}
	country, err := ParseCountry(countryText)
	if err != nil || region == "" {
		return country, err
	}
	l, err := ParseSubdivision(country, region)
	if err == nil {
		return Location(iso.Widest(string(l))), nil
	}
	if other, _ := Parse(region); other.Subdivision() != "" {
		return "", fmt.Errorf("%s (%s) is not in %s: mend the country or the region", other, other.Name(), country)
	}
	if slices.Contains(iso.StateCountries, string(country)) {
		return "", err
	}
	// Elsewhere, published feeds are full of old, new and private codes.
	return country, nil
}
