package sqlstore

import "github.com/eventhub-go/eventhub"

// sessionUpdate is a session that a batch is being added to.
type sessionUpdate struct {
	eventhub.Session
	// before is the session as the database has it, or zero if the session is new.
	before eventhub.Session
}

// sessionCache spares an append from reading the sessions that earlier appends wrote.
//
// It is valid while the state of the log equals validAt. Whoever changes a session,
// in any process, also changes that state, and no state ever comes back. An append
// changes the cached sessions in place, so the cache must be dropped if it fails.
type sessionCache struct {
	validAt  logState
	sessions map[string]*sessionUpdate
}

// claimCache returns a cache that nobody else is using: the last append's, or a new one.
func (s *Store) claimCache() *sessionCache {
	cache := s.cache.Swap(nil)
	if cache == nil {
		return new(sessionCache)
	}
	return cache
}

// keepCache leaves the cache of a committed append for the next, unless it is too large.
func (s *Store) keepCache(cache *sessionCache) {
	if len(cache.sessions) <= s.dialect.CachedSessions {
		s.cache.Store(cache)
	}
}

// load returns the sessions that a batch names. They are complete once run is flushed,
// and those that the log does not have are zero. If the query for log has been held
// back, log is still zero and so the cached sessions are dropped.
func (c *sessionCache) load(run *statements, log *logState, batch []eventhub.Entry) map[string]*sessionUpdate {
	if c.sessions == nil || c.validAt != *log {
		c.sessions = map[string]*sessionUpdate{}
	}
	sessions := map[string]*sessionUpdate{}
	var uncached []string
	for i := range batch {
		id := batch[i].Session
		if id == "" || sessions[id] != nil {
			continue
		}
		session := c.sessions[id]
		if session == nil {
			session = new(sessionUpdate)
			c.sessions[id] = session
			uncached = append(uncached, id)
		}
		session.before = session.Session
		sessions[id] = session
	}
	for placeholders, args := range inLists(uncached) {
		run.queueQuery(func(row Row) error {
			stored := log.scanSession(row)
			*sessions[stored.ID] = sessionUpdate{Session: stored, before: stored}
			return nil
		}, selectSessions+" WHERE id IN "+placeholders, args...)
	}
	return sessions
}
