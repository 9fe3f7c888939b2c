// Package workflow runs agents on a hub, with the session's events, its tape, as
// the only source of truth.
//
// A [Definition] becomes a [Workflow] on a [Runtime]. Each run is one event loop:
// it takes an event, runs the handlers that match it, records the change of state
// and the new events, starts the agents that the event activates, and goes on
// until the workflow is finished. A list of [Phase] values is the short way to
// write the usual handlers.
//
// All that one event leads to is stored in one transaction, under a lease. So a
// run can be paused, taken over after a crash, or forked at any position, and
// finished agents and tools do not run again.
//
// The functions of a definition, other than tools, must be pure: the same
// arguments give the same result, without I/O. They run one at a time, and may be
// called again after a restart. The state is what encoding/json keeps of it.
package workflow
