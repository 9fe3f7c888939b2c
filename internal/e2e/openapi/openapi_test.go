package openapi_test

import (
	"path/filepath"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

// The tests beside each group of routes hold that group to the file.
func TestTheDescriptionOfTheRoutesIsValidOpenAPI(t *testing.T) {
	spec, err := openapi3.NewLoader().LoadFromFile(filepath.Join(testenv.Root(), "httpapi", "openapi.yaml"))
	require.NoError(t, err)
	require.NoError(t, spec.Validate(t.Context()))
}
