package geo

import "net/netip"

// native returns the IPv4 address that an IPv6 one stands for, if any. A
// database would give the location of the tunnel's relay, or none.
func native(addr netip.Addr) netip.Addr {
	if !addr.Is6() {
		return addr
	}
	b := addr.As16()
	switch {
	case b[0] == 0x20 && b[1] == 0x02: // 6to4
		return netip.AddrFrom4([4]byte(b[2:]))
	case [4]byte(b[:]) == [4]byte{0x20, 0x01, 0, 0}: // Teredo
		return netip.AddrFrom4([4]byte{^b[12], ^b[13], ^b[14], ^b[15]})
	case [12]byte(b[:]) == [12]byte{0, 0x64, 0xff, 0x9b}: // NAT64
		return netip.AddrFrom4([4]byte(b[12:]))
	}
	return addr.Unmap()
}
