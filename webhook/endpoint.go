package webhook

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// Endpoint is a receiver of deliveries. Printed, logged or encoded as JSON, it shows
// only its name and its URL's host, since the rest of a URL is often a secret too.
type Endpoint struct {
	// Name is what its progress is stored under.
	Name string
	// URL is http or https, on a host that [Config.Allow] lists.
	URL string
	// Secret signs the deliveries. It is base64, with or without the prefix whsec_.
	// [NewSecret] makes one.
	Secret string
	// OldSecrets sign each delivery too, until the receiver has the new one. At most 8.
	OldSecrets []string

	Filter eventhub.Filter
	// Minimal leaves the payload out of the body, for receivers that should see only
	// IDs and metadata.
	Minimal bool
	// Start is the cursor after which an endpoint that has never run begins. Pass
	// [eventhub.Hub.Head] for new events only. Default: the oldest event.
	Start eventhub.Cursor
	// Concurrency above 1 delivers that many sessions at once, each in order.
	// Default: one delivery at a time, in the order of the log.
	Concurrency int
}

// String implements [fmt.Stringer].
func (e Endpoint) String() string {
	host := ""
	if parsed, err := url.Parse(e.URL); err == nil {
		host = parsed.Host
	}
	return fmt.Sprintf("webhook %q at %q", e.Name, host)
}

// Format implements [fmt.Formatter], so that no verb prints the fields.
func (e Endpoint) Format(f fmt.State, _ rune) { fmt.Fprint(f, e.String()) }

// MarshalJSON implements [json.Marshaler].
func (e Endpoint) MarshalJSON() ([]byte, error) { return json.Marshal(e.String()) }

const secretPrefix = "whsec_"

// NewSecret returns a secret of 32 random bytes.
func NewSecret() string {
	var key [32]byte
	_, _ = rand.Read(key[:]) // it never fails
	return secretPrefix + base64.StdEncoding.EncodeToString(key[:])
}

// signer holds the keys of an endpoint, the current one first.
type signer [][]byte

func newSigner(e *Endpoint) (keys signer, err error) {
	const minKey, maxOld = 16, 8
	if len(e.OldSecrets) > maxOld {
		return nil, invalid.Errorf("it has %d OldSecrets, over the limit of %d", len(e.OldSecrets), maxOld)
	}
	for i, secret := range append([]string{e.Secret}, e.OldSecrets...) {
		key, damage := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.TrimPrefix(strings.TrimSpace(secret), secretPrefix), "="))
		switch {
		case secret == "":
			err = errors.New("is empty")
		case damage != nil:
			err = errors.New("is not base64")
		case len(key) < minKey:
			err = fmt.Errorf("has %d bytes, and needs at least %d", len(key), minKey)
		}
		if field := "Secret"; err != nil {
			if i > 0 {
				field = fmt.Sprintf("OldSecrets[%d]", i-1)
			}
			return nil, invalid.Errorf("%s %w; NewSecret makes one", field, err)
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// sign returns the webhook-signature header.
func (s signer) sign(id, timestamp string, body []byte) string {
	signatures := make([]string, len(s))
	for i, key := range s {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(id + "." + timestamp + "."))
		mac.Write(body)
		signatures[i] = "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
	}
	return strings.Join(signatures, " ")
}
