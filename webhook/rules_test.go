package webhook

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// These check the pure functions. Nothing is dialled.

func TestOnlyPublicOrListedAddressesMayBeDialled(t *testing.T) {
	list, err := parseAllowList([]string{"*", "10.1.0.0/16", "127.0.0.1:8080", "[fd00::1]"})
	require.NoError(t, err)
	for _, address := range strings.Fields(`203.0.113.7:443 [2001:db8::1]:443 [64:ff9b::cb00:7107]:443
		10.1.2.3:1 [::ffff:10.1.2.3]:1 127.0.0.1:8080 [fd00::1]:80`) {
		require.NoError(t, list.checkDial(address))
	}
	for _, address := range strings.Fields(`127.0.0.1:80 127.0.0.2:8080 [::1]:8080 [::ffff:127.0.0.1]:80 0.0.0.0:80 0.1.2.3:80 [::]:80
		10.2.0.1:80 172.16.0.1:80 192.168.0.1:80 169.254.169.254:80 100.100.100.200:80 168.63.129.16:80 224.0.0.1:80 255.255.255.255:80
		[fe80::1%eth0]:80 [fd00::2]:80 [fec0::1]:80 [::7f00:1]:80 [64:ff9b::7f00:1]:80 [64:ff9b:1::1]:80 [2002:7f00:1::]:80 nonsense`) {
		assert.ErrorIs(t, list.checkDial(address), ErrNotAllowed, address)
	}
}

func TestAURLMustNameAListedHost(t *testing.T) {
	for _, c := range []struct{ allow, allowed, refused string }{
		{"Hooks.Example.com", "https://hooks.example.com./x http://HOOKS.example.com:81",
			"https://example.com https://hooks.example.com.test https://xhooks.example.com https://hooks.example.com@other.test"},
		{"*.example.com:443", "https://a.b.example.com", "https://example.com http://a.example.com https://aexample.com"},
		{"*", "https://any.test https://203.0.113.7", "http://10.0.0.1 http://[::1]"},
		{"10.0.0.0/8", "http://10.9.9.9:1 http://[::ffff:10.0.0.1]", "http://11.0.0.1 http://localhost http://167772161"},
	} {
		list, err := parseAllowList([]string{c.allow})
		require.NoError(t, err)
		for _, url := range strings.Fields(c.allowed) {
			require.NoError(t, list.checkURL(url))
		}
		for _, url := range strings.Fields(c.refused) {
			require.ErrorIs(t, list.checkURL(url), ErrNotAllowed, url)
		}
	}
	for _, entry := range []string{"", "a b", "*example.com", "a.*", "a:0", "a:http", "a/b", "10.0.0.0/33", "bücher.test"} {
		_, err := parseAllowList([]string{entry})
		assert.Error(t, err, entry)
	}
}

func TestAHostThatOnlyLowercasesToAListedOneIsRefused(t *testing.T) {
	list, err := parseAllowList([]string{"billing.test"})
	require.NoError(t, err)
	for _, url := range []string{"https://bİlling.test", "https://b%C4%B0lling.test"} {
		require.ErrorContains(t, list.checkURL(url), "not ASCII")
	}
}

func TestTheDefaultScheduleSpansADayWhateverTheJitter(t *testing.T) {
	var total time.Duration
	for _, delay := range defaultDelays {
		total += delay * 4 / 5
	}
	require.Greater(t, total, 24*time.Hour)
}

func FuzzAllowList(f *testing.F) {
	f.Add("*.example.com:443", "https://a.example.com/x")
	f.Add("[::1]:80", "http://[::1%25lo]")
	f.Fuzz(func(t *testing.T, entry, url string) {
		require.Error(t, allowList(nil).checkURL(url), "an empty list allows nothing")
		if list, err := parseAllowList([]string{entry}); err == nil && list[0].names != "" {
			_ = list.checkURL(url)
			require.ErrorIs(t, list.checkDial("127.0.0.1:80"), ErrNotAllowed, "no name opens loopback")
		}
	})
}
