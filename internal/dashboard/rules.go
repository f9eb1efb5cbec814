package dashboard

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/rules"
)

// usGrid places the states roughly as they lie. A dash is an empty square.
const usGrid = `AK -- -- -- -- -- -- -- -- -- ME
-- -- -- -- -- WI -- -- -- VT NH
WA ID MT ND MN IL MI -- NY MA --
OR NV WY SD IA IN OH PA NJ CT RI
CA UT CO NE MO KY WV VA MD DE --
-- AZ NM KS AR TN NC SC DC -- --
-- -- -- OK LA MS AL GA -- -- --
HI -- -- TX -- -- -- -- FL -- PR`

// A Tile is a square of the US map. It is empty if Rule is nil.
type Tile struct {
	State geo.Location
	Rule  *rules.Rule
}

// Tiles returns the map's squares, row by row.
func (p *Page) Tiles() []Tile {
	var tiles []Tile
	for code := range strings.FieldsSeq(usGrid) {
		var tile Tile
		if code != "--" {
			tile.State = geo.Location("US-" + code)
			if code == "PR" {
				tile.State = "PR" // as location data has it
			}
			tile.Rule = p.Rules.Resolve(tile.State, p.Now)
		}
		tiles = append(tiles, tile)
	}
	return tiles
}

// Code is the tile's postal abbreviation.
func (t Tile) Code() string { return strings.TrimPrefix(string(t.State), "US-") }

// Class is the action, or "document" if a new check begins with one.
func (t Tile) Class() string {
	if t.Rule.Action == rules.Verify && t.Rule.Requirement.FirstTier() == pass.Document {
		return "document"
	}
	return string(t.Rule.Action)
}

// Mark says in a few letters what the tile's colour says.
func (t Tile) Mark() string {
	req := t.Rule.Requirement
	switch class := t.Class(); {
	case class == "allow":
		return ""
	case class == "block":
		return "×"
	case req.Level == pass.Human:
		return "live"
	case class == "document":
		return strconv.Itoa(req.MinAge) + " ID"
	}
	return strconv.Itoa(req.MinAge)
}

// A RuleRow is a line of the table of rules.
type RuleRow struct {
	// Code is a location's, "*" or "unknown".
	Code string
	*rules.Rule
}

// InForce returns the rules of now, ending with those for everybody else.
func (p *Page) InForce() []RuleRow {
	var rows []RuleRow
	table := p.Rules.Rules(p.Now)
	for _, r := range slices.Concat(table[1:], table[:1]) {
		rows = append(rows, RuleRow{r.Name(), r})
	}
	return append(rows, RuleRow{unknownKey, p.Rules.Resolve("", p.Now)})
}

// Coming returns the rules that begin at a later date, soonest first.
func (p *Page) Coming() []RuleRow {
	var rows []RuleRow
	for _, r := range p.Rules.All() {
		seen := func(o RuleRow) bool { return o.Region == r.Region && o.From.Equal(r.From) }
		if !r.Assumed && r.From.After(p.Now) && !slices.ContainsFunc(rows, seen) {
			rows = append(rows, RuleRow{r.Name(), r})
		}
	}
	slices.SortStableFunc(rows, func(a, b RuleRow) int { return time.Time.Compare(a.From, b.From) })
	return rows
}
