package workflow

import (
	"cmp"
	"slices"

	"github.com/eventhub-go/eventhub/provider"
)

// ProviderStatus is how the calls of one model have gone in this process.
type ProviderStatus struct {
	provider.Info
	Calls    int64 `json:"calls"`
	Failures int64 `json:"failures"`
	// Error is the error of the last call, or "" if that succeeded.
	Error string `json:"error,omitempty"`
}

// Providers returns the status of each model that a workflow uses, sorted. It does not
// call the models.
func (rt *Runtime) Providers() []ProviderStatus {
	rt.mu.Lock()
	defer rt.mu.Unlock()
	var list []ProviderStatus
	for _, status := range rt.providers {
		list = append(list, *status)
	}
	slices.SortFunc(list, func(a, b ProviderStatus) int { return cmp.Compare(a.String(), b.String()) })
	return list
}

// countCall adds the outcome of one call to its model's status.
func (rt *Runtime) countCall(info provider.Info, err error) {
	rt.mu.Lock()
	defer rt.mu.Unlock()
	status := rt.providers[info]
	if status == nil {
		return
	}
	status.Calls++
	status.Error = ""
	if err != nil {
		status.Failures++
		status.Error = errorText(err)
	}
}
