package webhook

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/glob"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// ErrNotAllowed matches the refusal of a URL or an address that [Config.Allow] does not cover.
var ErrNotAllowed = errors.New("not on Config.Allow")

// rule is one entry of the list: a pattern of names, or else a range of addresses.
type rule struct {
	names     string
	addresses netip.Prefix
	port      uint16 // 0 for any
}

type allowList []rule

var namePattern = regexp.MustCompile(`^(\*|(\*\.)?[a-z0-9_-]+(\.[a-z0-9_-]+)*)$`)

func parseAllowList(entries []string) (list allowList, _ error) {
	for i, entry := range entries {
		r, ok := parseRule(entry)
		if !ok {
			// Not quoted: a URL pasted here may hold a token.
			return nil, fmt.Errorf(`%w: the webhook Config's Allow[%d] is no host name, pattern, address or range; `+
				`write it like "hooks.example.com", "*.example.com", "127.0.0.1:8080" or "10.0.0.0/8", in ASCII and with no scheme or path`, eventhub.ErrInvalid, i)
		}
		list = append(list, r)
	}
	return list, nil
}

func parseRule(entry string) (r rule, ok bool) {
	if addresses, err := netip.ParsePrefix(entry); err == nil {
		return rule{addresses: addresses.Masked()}, true
	}
	if host, port, err := net.SplitHostPort(entry); err == nil {
		if r.port, ok = parsePort(port); !ok {
			return r, false
		}
		entry = host
	}
	if address, err := netip.ParseAddr(strings.Trim(entry, "[]")); err == nil {
		address = plain(address)
		r.addresses = netip.PrefixFrom(address, address.BitLen())
		return r, true
	}
	r.names = plainName(entry)
	return r, namePattern.MatchString(r.names)
}

func parsePort(text string) (uint16, bool) {
	port, err := strconv.ParseUint(text, 10, 16)
	return uint16(port), err == nil && port > 0
}

func plain(address netip.Addr) netip.Addr { return address.Unmap().WithZone("") }
func plainName(name string) string        { return strings.TrimSuffix(strings.ToLower(name), ".") }

func (l allowList) has(port uint16, fits func(rule) bool) bool {
	return slices.ContainsFunc(l, func(r rule) bool { return (r.port == 0 || r.port == port) && fits(r) })
}

func (l allowList) hasAddress(address netip.Addr, port uint16) bool {
	return l.has(port, func(r rule) bool { return r.addresses.Contains(plain(address)) })
}

// checkURL refuses a URL whose host is not listed. Its errors hold no more of the
// URL than the host.
func (l allowList) checkURL(text string) error {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return invalid.Errorf("the URL must be a valid one that starts with https:// or http://")
	}
	// Beyond ASCII, the name that is dialled can differ from the one that is compared.
	if strings.ContainsFunc(u.Host, func(r rune) bool { return r > unicode.MaxASCII }) {
		return invalid.Errorf("the URL's host is not ASCII; write it in Punycode (xn--)")
	}
	port, ok := parsePort(cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme]))
	if !ok {
		return invalid.Errorf("the URL's port is out of range")
	}
	if address, err := netip.ParseAddr(u.Hostname()); err == nil {
		ok = l.hasAddress(address, port) || isPublic(address) && l.has(port, func(r rule) bool { return r.names == "*" })
	} else {
		ok = l.has(port, func(r rule) bool { return r.names != "" && glob.Match(r.names, plainName(u.Hostname())) })
	}
	if !ok {
		return fmt.Errorf("the host %q is %w", u.Host, ErrNotAllowed)
	}
	return nil
}

// checkDial sees the very address that is about to be connected to, so a name
// cannot resolve to one thing for the check and to another for the connection.
func (l allowList) checkDial(hostPort string) error {
	to, err := netip.ParseAddrPort(hostPort)
	if err != nil || !isPublic(to.Addr()) && !l.hasAddress(to.Addr(), to.Port()) {
		return fmt.Errorf("the address %s is not public, and %w", hostPort, ErrNotAllowed)
	}
	return nil
}

// special holds what netip counts as global unicast and yet is no public host.
var special = []netip.Prefix{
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
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
	globalIPv6 = netip.MustParsePrefix("2000::/3")
)

func isPublic(address netip.Addr) bool {
	if address = plain(address); nat64.Contains(address) {
		address = netip.AddrFrom4([4]byte(address.AsSlice()[12:]))
	}
	return address.IsGlobalUnicast() && !address.IsPrivate() && (address.Is4() || globalIPv6.Contains(address)) &&
		!slices.ContainsFunc(special, func(p netip.Prefix) bool { return p.Contains(address) })
}
