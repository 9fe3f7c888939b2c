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

const maxPage = 1000

type recordingPage = httpio.RecordingPage[provider.Recording]

func (a api) listRecordings(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	params := httpio.ParseParams(r.URL.RawQuery)
	limit, text := params.Limit(maxPage), params.Text("after")
	if params.Err() != nil {
		return params.Err()
	}
	after, err := parseKey(text)
	if err != nil {
		return err
	}
	list, err := a.rt.Recorder().List(r.Context(), after, limit+1)
	if err != nil {
		return err
	}
	page := recordingPage{Recordings: list[:min(limit, len(list))], More: len(list) > limit}
	if page.More {
		page.Next = fmt.Sprintf("%s.%d", list[limit-1].Hash, list[limit-1].Occurrence)
	}
	return httpio.WriteJSON(w, http.StatusOK, page)
}

func parseKey(text string) (provider.Key, error) {
	hash, number, _ := strings.Cut(text, ".")
	occurrence, err := strconv.Atoi(number)
	if text != "" && (err != nil || strings.Trim(hash, "0123456789abcdef") != "") {
		return provider.Key{}, invalid.Plain(`the parameter after must be the "next" of a page, and is %.80q`, text)
	}
	return provider.Key{Hash: hash, Occurrence: occurrence}, nil
}

func (a api) readRecordings(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	list, err := a.rt.Recorder().Get(r.Context(), r.PathValue("hash"))
	if err != nil {
		return err
	}
	return httpio.WriteJSON(w, http.StatusOK, recordingPage{Recordings: list})
}

func (a api) deleteRecordings(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	err := a.rt.Recorder().Delete(r.Context(), r.PathValue("hash"))
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func (a api) readProviders(w http.ResponseWriter, _ *http.Request, _ httpapi.Grant) error {
	return httpio.WriteJSON(w, http.StatusOK, struct {
		Mode      provider.Mode             `json:"mode"`
		Providers []workflow.ProviderStatus `json:"providers"`
	}{a.rt.Recorder().Mode(), append([]workflow.ProviderStatus{}, a.rt.Providers()...)})
}
