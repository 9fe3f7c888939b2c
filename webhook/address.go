package webhook

import (
	"net/netip"
	"slices"
)

// specialRanges holds what netip counts as global unicast and yet is no public host.
var specialRanges = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),        // this network
	netip.MustParsePrefix("100.64.0.0/10"),    // shared by carriers and clouds
	netip.MustParsePrefix("168.63.129.16/32"), // Azure's host agent
	netip.MustParsePrefix("192.0.0.0/24"),     // protocol assignments
	netip.MustParsePrefix("198.18.0.0/15"),    // benchmarking
	netip.MustParsePrefix("240.0.0.0/4"),      // reserved
	netip.MustParsePrefix("2001::/32"),        // Teredo, which tunnels to IPv4
	netip.MustParsePrefix("2002::/16"),        // 6to4, likewise
}

var (
	// nat64 holds the IPv6 addresses that stand for the IPv4 address in their last four bytes.
	nat64 = netip.MustParsePrefix("64:ff9b::/96")
	// globalIPv6 is the only part of IPv6 from which public addresses are given out.
	globalIPv6 = netip.MustParsePrefix("2000::/3")
)

// isPublic reports whether an address is that of a host on the internet, and so cannot
// lead into this machine or its private network.
func isPublic(address netip.Addr) bool {
	address = normalizeAddress(address)
	if nat64.Contains(address) {
		address = netip.AddrFrom4([4]byte(address.AsSlice()[12:]))
	}
	if !address.IsGlobalUnicast() || address.IsPrivate() {
		return false
	}
	if !address.Is4() && !globalIPv6.Contains(address) {
		return false
	}
	return !slices.ContainsFunc(specialRanges, func(p netip.Prefix) bool { return p.Contains(address) })
}

// normalizeAddress returns the form that ranges can be compared with: without a zone,
// and as IPv4 if it is an IPv4 address mapped to IPv6.
func normalizeAddress(address netip.Addr) netip.Addr {
	return address.Unmap().WithZone("")
}
