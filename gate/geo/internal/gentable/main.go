// Command gentable derives the embedded location table from DB-IP City Lite:
// either DB-IP's monthly file, gzipped or not, or ip-location-db's two files.
//
//	go run ./gate/geo/internal/gentable gate/geo/embedded.bin dbip-city-lite-2026-06.mmdb.gz
package main

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/caddy-agegate/agegate/gate/geo/internal/mmdb"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) < 3 || strings.Contains(os.Args[1], ".mmdb") {
		log.Fatal("usage: gentable <output file> <mmdb file>...")
	}
	if err := run(os.Args[1], os.Args[2:]); err != nil {
		log.Fatal(err)
	}
}

func run(out string, inputs []string) error {
	var paths []string
	for _, path := range inputs {
		if strings.HasSuffix(path, ".gz") {
			tmp, err := os.CreateTemp("", "gentable")
			if err != nil {
				return err
			}
			defer os.Remove(tmp.Name())
			if err := errors.Join(gunzip(tmp, path), tmp.Close()); err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
			path = tmp.Name()
		}
		paths = append(paths, path)
	}
	t, date, err := mmdb.Derive(context.Background(), paths...)
	if err != nil {
		return fmt.Errorf("%s: %w", strings.Join(inputs, ", "), err)
	}
	for _, addr := range []string{"128.83.1.1", "2607:f6d0::1"} { // two US universities
		if !strings.HasPrefix(t.Lookup(netip.MustParseAddr(addr)), "US-") {
			return fmt.Errorf("the data has no state for %s: give city files that cover both IPv4 and IPv6", addr)
		}
	}
	data, err := t.Encode(date)
	if err != nil {
		return err
	}
	log.Printf("%s: %d locations, %d bytes, data of %s", out, len(t.Labels()), len(data), date.Format(time.DateOnly))
	return os.WriteFile(out, data, 0o644)
}

func gunzip(w io.Writer, path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	r, err := gzip.NewReader(f)
	if err != nil {
		return err
	}
	_, err = io.Copy(w, r)
	return err
}
