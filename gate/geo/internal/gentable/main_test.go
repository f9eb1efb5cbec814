package main

import (
	"bytes"
	"compress/gzip"
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/maxmind/mmdbwriter"
	"github.com/maxmind/mmdbwriter/mmdbtype"

	"github.com/caddy-agegate/agegate/gate/geo/internal/table"
)

// write saves a gzipped file in which the networks all have one record.
func write(t *testing.T, record mmdbtype.Map, networks ...string) string {
	t.Helper()
	tree, err := mmdbwriter.New(mmdbwriter.Options{DatabaseType: "city"})
	if err != nil {
		t.Fatal(err)
	}
	for _, cidr := range networks {
		_, network, _ := net.ParseCIDR(cidr)
		err = errors.Join(err, tree.Insert(network, record))
	}
	var buf bytes.Buffer
	w := gzip.NewWriter(&buf)
	_, writeErr := tree.WriteTo(w)
	path := filepath.Join(t.TempDir(), "city.mmdb.gz")
	if err := errors.Join(err, writeErr, w.Close(), os.WriteFile(path, buf.Bytes(), 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestTakesTheMonthlyFileOrOneForEachIPVersion(t *testing.T) {
	const v4, v6 = "128.83.0.0/16", "2607:f6d0::/32"
	flat := mmdbtype.Map{"country_code": mmdbtype.String("US"), "state1": mmdbtype.String("Texas")}
	nested := mmdbtype.Map{
		"country":      mmdbtype.Map{"iso_code": mmdbtype.String("US")},
		"subdivisions": mmdbtype.Slice{mmdbtype.Map{"names": mmdbtype.Map{"en": mmdbtype.String("Texas")}}},
	}
	out := filepath.Join(t.TempDir(), "table.bin")
	if err := run(out, []string{write(t, flat, v4)}); err == nil || !strings.Contains(err.Error(), "IPv6") {
		t.Errorf("with IPv4 alone: %v", err)
	}
	for _, inputs := range [][]string{{write(t, nested, v4, v6)}, {write(t, flat, v6), write(t, flat, v4)}} {
		if err := run(out, inputs); err != nil {
			t.Fatal(err)
		}
		data, _ := os.ReadFile(out)
		got, _, err := table.Decode(data)
		if err != nil || got.Lookup(netip.MustParseAddr("128.83.9.9")) != "US-TX" {
			t.Errorf("from %d files: want US-TX; error %v", len(inputs), err)
		}
	}
}
