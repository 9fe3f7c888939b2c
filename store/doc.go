// Package store defines the optional storage interfaces, for those who write a
// store of their own. Applications do not need it.
//
// All methods are safe for concurrent use, and a change is durable once its call
// has returned nil. A seq is the number of an event in the log. Times have whole
// milliseconds, and come back in UTC. A limit that is not positive sets none.
package store
