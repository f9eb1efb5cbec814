package geo

import (
	_ "embed"
	"sync"
	"time"

	"github.com/caddy-agegate/agegate/gate/geo/internal/table"
)

// Command gentable writes this file. NOTICE has its licence.
//
//go:embed embedded.bin
var embeddedData []byte

var embedded = sync.OnceValues(func() (*tableSource, error) { return decodeDBIP("embedded", embeddedData) })

// Embedded returns the built-in data, derived from DB-IP City Lite: every
// country, and the subdivisions of the US, Canada and Australia. It knows no
// private or reserved address. The first call loads it for the whole process.
func Embedded() (Source, error) {
	s, err := embedded()
	if err != nil {
		return nil, err
	}
	return s, nil
}

func decodeDBIP(name string, data []byte) (*tableSource, error) {
	t, date, err := table.Decode(data)
	if err != nil {
		return nil, err
	}
	return dbipTable(name, t, date), nil
}

func dbipTable(name string, t *table.Table, date time.Time) *tableSource {
	return newTableSource(t, Info{Name: name, Date: date, DBIP: true})
}

// A tableSource answers from a table whose labels are locations.
type tableSource struct {
	table   *table.Table
	info    Info
	divided map[Location]bool // by country
}

func newTableSource(t *table.Table, info Info) *tableSource {
	info.LocationOnly = true
	s := &tableSource{t, info, map[Location]bool{}}
	for _, label := range t.Labels() {
		if l := Location(label); l != l.Country() {
			s.divided[l.Country()] = true
		}
	}
	return s
}

func (s *tableSource) Locate(q Query) Answer {
	return Answer{Location: Location(s.table.Lookup(native(q.Addr)))}
}

func (s *tableSource) Subdivides(l Location) bool { return s.divided[l.Country()] && l.wide() }

func (s *tableSource) Info() Info { return s.info }
