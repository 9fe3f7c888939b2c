package provider

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// Hash returns the name under which the answers to a request are recorded: a
// SHA-256, in hex, of the model's Info and the whole request. The order of tools,
// the order of keys in JSON and the way its strings are escaped do not change the
// hash. Hashes stay the same from one version of this package to the next.
func Hash(info Info, request Request) (string, error) {
	canonical, err := canonicalize(info, request)
	if err != nil {
		return "", err
	}
	return canonical.hash, nil
}

// isHash reports whether text has the form of a result of [Hash].
func isHash(text string) bool {
	onlyHexDigits := strings.Trim(text, "0123456789abcdef") == ""
	return onlyHexDigits && len(text) == hex.EncodedLen(sha256.Size)
}

// modelRequest is the JSON form of a request to one model, which is what is hashed
// and recorded. Users' recordings depend on it: a field that is added to any type
// in it must be left out when it is not set, or every hash changes.
type modelRequest struct {
	Provider string `json:"provider"`
	Model    string `json:"model"`
	Request
}

// canonicalRequest is a valid request to one model, in the form that all equivalent
// requests share.
type canonicalRequest struct {
	info Info
	// request has its tools sorted by name.
	request Request
	// json is the canonical JSON of the [modelRequest], and hash is its SHA-256 in hex.
	json string
	hash string
}

// canonicalize returns the canonical form of a request, or an [ErrInvalidRequest].
// It does not change the caller's request.
func canonicalize(info Info, request Request) (canonicalRequest, error) {
	if err := request.Validate(); err != nil {
		return canonicalRequest{}, err
	}
	request.Tools = slices.Clone(request.Tools)
	slices.SortFunc(request.Tools, func(a, b Tool) int { return strings.Compare(a.Name, b.Name) })

	encoded := eventhub.ValueOf(modelRequest{Provider: info.Name, Model: info.Model, Request: request})
	if err := encoded.Err(); err != nil {
		return canonicalRequest{}, &Error{Kind: ErrInvalidRequest, Err: err}
	}
	text := jsonwire.AppendCanonical(nil, encoded.String())
	sum := sha256.Sum256(text)
	return canonicalRequest{
		info:    info,
		request: request,
		json:    string(text),
		hash:    hex.EncodeToString(sum[:]),
	}, nil
}
