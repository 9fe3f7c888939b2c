package postgres

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"
)

// A password is the parsed one, or is in no error, however it was escaped.
func FuzzParseURL(f *testing.F) {
	for _, seed := range []string{"", "@", "/", ":", "%zz", "?a=b", "#", " ", "`: (", "[", ",", "://"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, middle string) {
		password := "Qx7" + middle + "Zk9"
		if _, err := parseURL("postgres://app:" + password + "@localhost/events"); err != nil {
			require.NotRegexp(t, "Qx7|Zk9", err.Error())
		}
		config, err := parseURL("postgres://" + url.UserPassword("app", password).String() + "@localhost/events")
		if err != nil {
			require.Contains(t, password, "\x00")
			return
		}
		require.Equal(t, password, config.ConnConfig.Password)
	})
}
