package mmdb

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/oschwald/maxminddb-golang/v2"
)

// detect returns the first layout in which a file's records decode and say
// something, and whether any of them names a subdivision.
func detect(r *maxminddb.Reader, layouts []layout) (_ layout, subdivides bool, _ error) {
	records, err := sample(r)
	if err != nil {
		return nil, false, damaged(err)
	}
next:
	for _, decode := range layouts {
		longest := 0
		for _, record := range records {
			code, err := decode(record.Prefix().Addr(), record)
			if errors.As(err, new(maxminddb.InvalidDatabaseError)) || err != nil && longest > 0 {
				return nil, false, damaged(err)
			} else if err != nil {
				continue next
			}
			longest = max(longest, len(code))
		}
		if longest > 0 {
			return decode, longest > len("US"), nil
		}
	}
	return nil, false, fmt.Errorf("its type is %.60q, and it holds no locations in a known layout: use a City, Country "+
		"or Anonymous IP file from MaxMind, or a city or country file from DB-IP or ip-location-db", r.Metadata.DatabaseType)
}

// sample returns distinct records from all over a file, and all those of a
// small one. Reading every record of a city file would take seconds, which a
// reload does not have.
func sample(r *maxminddb.Reader) ([]maxminddb.Result, error) {
	const (
		probes         = 4096 // for each IP version
		recordsAProbe  = 8
		networksAProbe = 160 // enough to pass the gaps before a lone /128
	)
	roots := []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0)}
	if r.Metadata.IPVersion == 6 {
		roots = append(roots, netip.PrefixFrom(netip.IPv6Unspecified(), 0))
	}
	var records []maxminddb.Result
	seen := map[uintptr]bool{}
	for _, root := range roots {
		// Read the start of a network; if it has more, queue its halves.
		queue := []netip.Prefix{root}
		for i := 0; i < len(queue) && i < probes; i++ {
			networks, found := 0, 0
			for result := range r.NetworksWithin(queue[i], maxminddb.IncludeNetworksWithoutData()) {
				if err := result.Err(); err != nil {
					return nil, err
				}
				if networks++; networks > networksAProbe || found == recordsAProbe {
					queue = appendHalves(queue, queue[i])
					break
				}
				if !result.Found() {
					continue
				}
				if found++; !seen[result.Offset()] {
					seen[result.Offset()] = true
					records = append(records, result)
				}
			}
		}
	}
	return records, nil
}

func appendHalves(queue []netip.Prefix, p netip.Prefix) []netip.Prefix {
	if p.IsSingleIP() {
		return queue
	}
	b := p.Addr().AsSlice()
	b[p.Bits()/8] |= 0x80 >> (p.Bits() % 8)
	upper, _ := netip.AddrFromSlice(b)
	return append(queue, netip.PrefixFrom(p.Addr(), p.Bits()+1), netip.PrefixFrom(upper, p.Bits()+1))
}
