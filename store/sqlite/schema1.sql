-- Times are Unix milliseconds. What is not set is NULL.

CREATE TABLE eventhub_log ( -- one row
    id      INTEGER NOT NULL, -- random; names the log in its cursors
    version INTEGER NOT NULL, -- of the format
    head    INTEGER NOT NULL, -- the last seq ever given out
    pruned  INTEGER NOT NULL, -- the last seq that retention removed
    events  INTEGER NOT NULL  -- how many there are
);

CREATE TABLE eventhub_events (
    seq             INTEGER PRIMARY KEY,
    id              TEXT    NOT NULL,
    session         TEXT,
    position        INTEGER,
    name            TEXT    NOT NULL,
    time            INTEGER NOT NULL,
    payload         TEXT    NOT NULL, -- JSON
    caused_by       TEXT,
    priority        INTEGER, -- 1 low, 2 medium, 3 high, 4 critical
    tenant          TEXT,
    actor_type      TEXT,
    actor_id        TEXT,
    traceparent     TEXT,
    tracestate      TEXT,
    idempotency_key TEXT
);
-- Every SQLite index ends in the row's seq.
CREATE UNIQUE INDEX eventhub_events_id ON eventhub_events (id);
CREATE INDEX eventhub_events_session ON eventhub_events (session) WHERE session IS NOT NULL;
CREATE INDEX eventhub_events_tenant ON eventhub_events (tenant) WHERE tenant IS NOT NULL;
CREATE INDEX eventhub_events_actor_type ON eventhub_events (actor_type) WHERE actor_type IS NOT NULL;
CREATE INDEX eventhub_events_actor_id ON eventhub_events (actor_id) WHERE actor_id IS NOT NULL;
CREATE UNIQUE INDEX eventhub_events_key
    ON eventhub_events (idempotency_key, coalesce(session, ''), coalesce(tenant, ''))
    WHERE idempotency_key IS NOT NULL;

CREATE TABLE eventhub_blocks ( -- the names and times in each full run of 1,024 seqs
    block    INTEGER NOT NULL,
    name     TEXT    NOT NULL,
    earliest INTEGER NOT NULL,
    latest   INTEGER NOT NULL,
    PRIMARY KEY (block, name)
) WITHOUT ROWID;

CREATE TABLE eventhub_sessions (
    start     INTEGER PRIMARY KEY, -- the seq of the first event
    id        TEXT    NOT NULL UNIQUE,
    tenant    TEXT,
    workflow  TEXT,
    created   INTEGER NOT NULL,
    completed INTEGER,
    failed    INTEGER NOT NULL,
    events    INTEGER NOT NULL,
    position  INTEGER NOT NULL
);
CREATE INDEX eventhub_sessions_tenant ON eventhub_sessions (tenant) WHERE tenant IS NOT NULL;
