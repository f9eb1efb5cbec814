package table

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

func build(t testing.TB, networks map[netip.Prefix]string) *Table {
	t.Helper()
	b := NewBuilder()
	for _, network := range slices.SortedFunc(maps.Keys(networks), netip.Prefix.Compare) {
		if err := b.Add(network, networks[network]); err != nil {
			t.Fatal(err)
		}
	}
	return b.Table()
}

func small(t testing.TB) *Table {
	return build(t, map[netip.Prefix]string{
		netip.MustParsePrefix("192.0.2.0/24"): "GB", netip.MustParsePrefix("2001:db8::/32"): "US",
		netip.MustParsePrefix("2001:db8::8/126"): "US-TX",
	})
}

// edgy draws from so few bytes that networks nest, touch, and reach both ends
// of the address space.
func edgy(r *rand.Rand) netip.Addr {
	b := make([]byte, []int{4, 16}[r.IntN(2)])
	fill := []byte{0, 0xff}[r.IntN(2)]
	for i := range b {
		b[i] = fill
	}
	for range r.IntN(3) {
		b[r.IntN(len(b))] = []byte{0, 1, 0x7f, 0x80, 0xfe, 0xff}[r.IntN(6)]
	}
	addr, _ := netip.AddrFromSlice(b)
	return addr
}

func TestLongestPrefixWinsBeforeAndAfterStorage(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for round := range 60 {
		networks := map[netip.Prefix]string{}
		var probes []netip.Addr
		for range round * 8 {
			addr := edgy(r)
			network, _ := addr.Prefix(addr.BitLen() - r.IntN(1+r.IntN(addr.BitLen()+1)))
			networks[network] = []string{"", "A", "B", "C"}[r.IntN(4)]
			probes = append(probes, addr, addr.Next(), network.Addr(), network.Addr().Prev(), edgy(r))
		}
		built := build(t, networks)
		stored, err := decodeBody(built.body())
		if err != nil {
			t.Fatal(err)
		}
		for _, addr := range probes {
			want, longest := "", -1
			for network, label := range networks {
				if network.Bits() > longest && network.Contains(addr) {
					want, longest = label, network.Bits()
				}
			}
			if a, b := built.Lookup(addr), stored.Lookup(addr); a != want || b != want {
				t.Fatalf("round %d: %s is %q, and %q once stored; want %q", round, addr, a, b, want)
			}
		}
	}
}

func TestNetworksOutOfOrderAreRefused(t *testing.T) {
	b := NewBuilder()
	if b.Add(netip.MustParsePrefix("2.0.0.0/8"), "A") != nil || b.Add(netip.MustParsePrefix("1.0.0.0/8"), "A") == nil {
		t.Error("want the first taken and the second refused")
	}
}

func TestAnyDamageToAStoredTableIsFound(t *testing.T) {
	date := time.Date(2026, 6, 5, 1, 2, 3, 0, time.UTC)
	data, err := small(t).Encode(date)
	if err != nil {
		t.Fatal(err)
	}
	if _, got, err := Decode(data); err != nil || !got.Equal(date) {
		t.Fatal(got, err)
	}
	for i := range data {
		flipped := bytes.Clone(data)
		flipped[i] ^= 2
		if _, _, err := Decode(flipped); err == nil || i == 0 && !strings.Contains(err.Error(), "format 3") {
			t.Errorf("with byte %d changed: %v", i, err)
		}
		if _, _, err := Decode(data[:i]); err == nil {
			t.Errorf("took the first %d bytes", i)
		}
	}
}

// The body is fuzzed bare too, because the checksum would stop every mutation.
func FuzzFormat(f *testing.F) {
	whole, _ := small(f).Encode(time.Unix(0, 0))
	f.Add(whole)
	f.Add(small(f).body())
	f.Fuzz(func(t *testing.T, data []byte) {
		first, _, err := Decode(data)
		if err != nil {
			if first, err = decodeBody(data); err != nil {
				return
			}
		}
		second, err := decodeBody(first.body())
		if err != nil {
			t.Fatal(err)
		}
		r := rand.New(rand.NewPCG(1, 2))
		probes := []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::9")}
		for range 50 {
			probes = append(probes, edgy(r))
		}
		for _, addr := range probes {
			if a, b := first.Lookup(addr), second.Lookup(addr); a != b {
				t.Fatalf("%s is %q, then %q", addr, a, b)
			}
		}
	})
}
