package workflowapi

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

// maxPageSize limits the recordings in one page.
const maxPageSize = 1000

type recordingPage = httpio.RecordingPage[provider.Recording]

// listRecordings serves GET /recordings.
func (a api) listRecordings(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	params := httpio.ParseParams(r.URL.RawQuery)
	limit := params.Limit(maxPageSize)
	afterText := params.Text("after")
	if err := params.Err(); err != nil {
		return err
	}
	after, err := parseKey(afterText)
	if err != nil {
		return err
	}
	// The extra recording shows whether there are more.
	list, err := a.rt.Recorder().List(r.Context(), after, limit+1)
	if err != nil {
		return err
	}

	page := recordingPage{Recordings: list}
	if len(list) > limit {
		page.Recordings = list[:limit]
		page.Next = formatKey(list[limit-1].Key)
		page.More = true
	}
	return httpio.WriteJSON(w, http.StatusOK, page)
}

// formatKey writes a recording's key as the "next" of a page.
func formatKey(key provider.Key) string { return fmt.Sprintf("%s.%d", key.Hash, key.Occurrence) }

// parseKey reads what [formatKey] wrote. An empty text is the zero Key, which comes
// before all others.
func parseKey(text string) (provider.Key, error) {
	if text == "" {
		return provider.Key{}, nil
	}
	hash, number, _ := strings.Cut(text, ".")
	isHex := strings.Trim(hash, "0123456789abcdef") == ""
	occurrence, err := strconv.Atoi(number)
	if err != nil || !isHex {
		return provider.Key{}, invalid.Plain(`the parameter after must be the "next" of a page, and is %.80q`, text)
	}
	return provider.Key{Hash: hash, Occurrence: occurrence}, nil
}

// readRecordings serves GET /recordings/{hash}.
func (a api) readRecordings(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	list, err := a.rt.Recorder().Get(r.Context(), r.PathValue("hash"))
	if err != nil {
		return err
	}
	return httpio.WriteJSON(w, http.StatusOK, recordingPage{Recordings: list})
}

// deleteRecordings serves DELETE /recordings/{hash}.
func (a api) deleteRecordings(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	if err := a.rt.Recorder().Delete(r.Context(), r.PathValue("hash")); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

// providerList is the body of GET /providers/status.
type providerList struct {
	Mode      provider.Mode             `json:"mode"`
	Providers []workflow.ProviderStatus `json:"providers"`
}

// readProviders serves GET /providers/status.
func (a api) readProviders(w http.ResponseWriter, _ *http.Request, _ httpapi.Grant) error {
	list := providerList{Mode: a.rt.Recorder().Mode(), Providers: a.rt.Providers()}
	if list.Providers == nil {
		list.Providers = []workflow.ProviderStatus{} // a client gets [] and not null
	}
	return httpio.WriteJSON(w, http.StatusOK, list)
}
