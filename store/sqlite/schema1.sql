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

CREATE TABLE eventhub_leases (
    name    TEXT PRIMARY KEY,
    token   INTEGER NOT NULL, -- random; tells one holding of the name from every other
    expires INTEGER NOT NULL
) WITHOUT ROWID;

CREATE TABLE eventhub_consumers (
    name    TEXT    NOT NULL PRIMARY KEY,
    floor   INTEGER NOT NULL, -- it needs no event up to this seq
    updated INTEGER,
    state   TEXT    NOT NULL  -- JSON
);

CREATE TABLE eventhub_dead_letters (
    consumer TEXT    NOT NULL,
    id       TEXT    NOT NULL, -- the event's
    seq      INTEGER NOT NULL,
    session  TEXT,
    attempts INTEGER NOT NULL,
    error    TEXT    NOT NULL,
    failed   INTEGER,
    retry    INTEGER NOT NULL, -- 1 while it waits for another try
    event    TEXT    NOT NULL, -- in the wire format
    PRIMARY KEY (consumer, id)
);
CREATE INDEX eventhub_dead_letters_seq ON eventhub_dead_letters (consumer, seq);
CREATE INDEX eventhub_dead_letters_retry ON eventhub_dead_letters (consumer, seq) WHERE retry = 1;
CREATE INDEX eventhub_dead_letters_session ON eventhub_dead_letters (session) WHERE session IS NOT NULL;

CREATE TABLE eventhub_snapshots ( -- a run's state after one of its events
    session  TEXT    NOT NULL,
    position INTEGER NOT NULL,
    seq      INTEGER NOT NULL,
    state    TEXT    NOT NULL, -- JSON
    PRIMARY KEY (session, position)
);

CREATE TABLE eventhub_recordings (
    hash       TEXT    NOT NULL, -- of the canonical request
    occurrence INTEGER NOT NULL, -- of that request within a run, from 1
    provider   TEXT    NOT NULL,
    model      TEXT    NOT NULL,
    created    INTEGER,
    request    TEXT    NOT NULL, -- JSON
    response   TEXT    NOT NULL, -- JSON
    PRIMARY KEY (hash, occurrence)
);

CREATE TABLE eventhub_checkpoints (
    session   TEXT    NOT NULL PRIMARY KEY,
    id        TEXT    NOT NULL,
    processed INTEGER NOT NULL, -- the seq of the last event that was processed
    state     TEXT    NOT NULL  -- JSON
);

CREATE TABLE eventhub_effects (
    number        INTEGER PRIMARY KEY,
    id            TEXT    NOT NULL UNIQUE,
    session       TEXT    NOT NULL,
    checkpoint_id TEXT    NOT NULL,
    type          TEXT    NOT NULL,
    dedupe_key    TEXT    NOT NULL UNIQUE,
    status        TEXT    NOT NULL,
    open          INTEGER NOT NULL, -- 1 while it is pending or executing
    attempts      INTEGER NOT NULL,
    error         TEXT,
    created       INTEGER,
    updated       INTEGER,
    last_attempt  INTEGER,
    due           INTEGER,
    owner         TEXT, -- the lease of the runner that is executing it
    owner_token   INTEGER,
    payload       TEXT    NOT NULL  -- JSON
);
CREATE INDEX eventhub_effects_session ON eventhub_effects (session);
CREATE INDEX eventhub_effects_open_session ON eventhub_effects (session) WHERE open = 1;
CREATE INDEX eventhub_effects_open_type ON eventhub_effects (type) WHERE open = 1;
