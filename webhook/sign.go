package webhook

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

const (
	secretPrefix  = "whsec_"
	minKeyBytes   = 16
	maxOldSecrets = 8
)

// NewSecret returns a secret of 32 random bytes.
func NewSecret() string {
	var key [32]byte
	_, _ = rand.Read(key[:]) // it never fails
	return secretPrefix + base64.StdEncoding.EncodeToString(key[:])
}

// signer holds the keys of an endpoint, the current one first.
type signer [][]byte

// newSigner decodes the secrets of an endpoint.
func newSigner(e *Endpoint) (signer, error) {
	if len(e.OldSecrets) > maxOldSecrets {
		return nil, invalid.Errorf("it has %d OldSecrets, over the limit of %d", len(e.OldSecrets), maxOldSecrets)
	}
	current, err := decodeSecret("Secret", e.Secret)
	if err != nil {
		return nil, err
	}
	keys := signer{current}
	for i, secret := range e.OldSecrets {
		old, err := decodeSecret(fmt.Sprintf("OldSecrets[%d]", i), secret)
		if err != nil {
			return nil, err
		}
		keys = append(keys, old)
	}
	return keys, nil
}

// decodeSecret returns the key in a secret, whose prefix and padding are optional. An
// error names the Endpoint's field, and never quotes the secret.
func decodeSecret(field, secret string) ([]byte, error) {
	text := strings.TrimPrefix(strings.TrimSpace(secret), secretPrefix)
	key, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
	var problem string
	switch {
	case secret == "":
		problem = "is empty"
	case err != nil:
		problem = "is not base64"
	case len(key) < minKeyBytes:
		problem = fmt.Sprintf("has %d bytes, and needs at least %d", len(key), minKeyBytes)
	default:
		return key, nil
	}
	return nil, invalid.Errorf("%s %s; NewSecret makes one", field, problem)
}

// sign returns the Webhook-Signature header, which has one signature for each key.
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
