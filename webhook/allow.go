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

	"github.com/eventhub-go/eventhub/internal/base/glob"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// ErrNotAllowed matches the refusal of a URL or an address that [Config.Allow] does not cover.
var ErrNotAllowed = errors.New("not on Config.Allow")

// allowList is [Config.Allow], parsed. It is asked twice: checkURL sees an endpoint's
// host as it is written, and checkDial each address that the host resolves to.
type allowList []rule

// rule is one entry of the list: a pattern of names, or else a range of addresses.
type rule struct {
	names     string       // empty in a rule for addresses
	addresses netip.Prefix // zero, which contains nothing, in a rule for names
	port      uint16       // 0 for any
}

// namePattern matches "*", a host name in lower case, or such a name after "*.".
var namePattern = regexp.MustCompile(`^(\*|(\*\.)?[a-z0-9_-]+(\.[a-z0-9_-]+)*)$`)

// defaultPorts has the schemes that an endpoint's URL may use.
var defaultPorts = map[string]string{"http": "80", "https": "443"}

func parseAllowList(entries []string) (allowList, error) {
	var list allowList
	for i, entry := range entries {
		r, ok := parseRule(entry)
		if !ok {
			// The entry is not quoted, because a URL pasted here may hold a token.
			return nil, invalid.Errorf(`the webhook Config's Allow[%d] is no host name, pattern, address or range; `+
				`write it like "hooks.example.com", "*.example.com", "127.0.0.1:8080" or "10.0.0.0/8", `+
				`in ASCII and with no scheme or path`, i)
		}
		list = append(list, r)
	}
	return list, nil
}

// parseRule returns false for an entry that has none of the forms of [Config.Allow].
func parseRule(entry string) (rule, bool) {
	if addresses, err := netip.ParsePrefix(entry); err == nil {
		return rule{addresses: addresses.Masked()}, true
	}
	host, port, ok := splitOptionalPort(entry)
	if !ok {
		return rule{}, false
	}
	if address, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
		address = normalizeAddress(address)
		return rule{addresses: netip.PrefixFrom(address, address.BitLen()), port: port}, true
	}
	names := normalizeName(host)
	return rule{names: names, port: port}, namePattern.MatchString(names)
}

// splitOptionalPort returns port 0 for an entry without a port, and false for one with
// a bad port.
func splitOptionalPort(entry string) (host string, port uint16, ok bool) {
	host, portText, err := net.SplitHostPort(entry)
	if err != nil {
		return entry, 0, true
	}
	port, ok = parsePort(portText)
	return host, port, ok
}

func parsePort(text string) (uint16, bool) {
	port, err := strconv.ParseUint(text, 10, 16)
	return uint16(port), err == nil && port > 0
}

// normalizeName returns a host name in lower case and without a final dot.
func normalizeName(name string) string {
	return strings.TrimSuffix(strings.ToLower(name), ".")
}

// checkURL refuses a URL whose host is not listed. Its errors hold no more of the
// URL than the host.
func (l allowList) checkURL(text string) error {
	u, err := url.Parse(text)
	if err != nil || defaultPorts[u.Scheme] == "" || u.Hostname() == "" {
		return invalid.Errorf("the URL must be a valid one that starts with https:// or http://")
	}
	// Beyond ASCII, the name that is dialled can differ from the one that is compared.
	if strings.ContainsFunc(u.Host, func(r rune) bool { return r > unicode.MaxASCII }) {
		return invalid.Errorf("the URL's host is not ASCII; write it in Punycode (xn--)")
	}
	port, ok := parsePort(cmp.Or(u.Port(), defaultPorts[u.Scheme]))
	if !ok {
		return invalid.Errorf("the URL's port is out of range")
	}
	if !l.allowsHost(u.Hostname(), port) {
		return fmt.Errorf("the host %q is %w", u.Host, ErrNotAllowed)
	}
	return nil
}

// checkDial refuses an address that is neither public nor listed. It sees the very
// address that is about to be connected to, so a name cannot resolve to one thing for
// the check and to another for the connection.
func (l allowList) checkDial(hostPort string) error {
	to, err := netip.ParseAddrPort(hostPort)
	if err == nil && (isPublic(to.Addr()) || l.listsAddress(to.Addr(), to.Port())) {
		return nil
	}
	return fmt.Errorf("the address %s is not public, and %w", hostPort, ErrNotAllowed)
}

// allowsHost reports whether the list covers the host of a URL, which is a name or an
// address. Of the patterns, only "*" covers addresses, and only public ones.
func (l allowList) allowsHost(host string, port uint16) bool {
	address, err := netip.ParseAddr(host)
	if err != nil {
		name := normalizeName(host)
		return l.hasRule(port, func(r rule) bool { return r.names != "" && glob.Match(r.names, name) })
	}
	if l.listsAddress(address, port) {
		return true
	}
	return isPublic(address) && l.hasRule(port, func(r rule) bool { return r.names == "*" })
}

// listsAddress reports whether the list has the address itself, or a range with it.
func (l allowList) listsAddress(address netip.Addr, port uint16) bool {
	address = normalizeAddress(address)
	return l.hasRule(port, func(r rule) bool { return r.addresses.Contains(address) })
}

// hasRule reports whether any of the rules that apply to the port matches.
func (l allowList) hasRule(port uint16, matches func(rule) bool) bool {
	return slices.ContainsFunc(l, func(r rule) bool {
		return (r.port == 0 || r.port == port) && matches(r)
	})
}
