openapi: 3.0.3
info:
  title: eventhub HTTP API
  version: "1"
  description: |
    A hub's events, as resumable server-sent events and as pages of JSON.

    The application's Authorize function sees each operation's `x-action`, and may confine the caller to a
    tenant or a session. Each tag is a group of routes; all but `log` are there only if the application adds them.
    An empty parameter counts as absent, except in a list, and unknown parameters are ignored.
servers:
  - url: /api/v1
    description: The prefix is the application's choice.
tags:
  - name: log
    description: The built-in routes.
  - name: workflow
    description: The routes of `workflowapi.Routes`.

paths:
  /events:
    get:
      tags: [log]
      operationId: streamEvents
      x-action: events:stream
      summary: Follow events
      description: Starts after `Last-Event-ID`, else after `after`, else at the start with `history`, else now.
      parameters:
        - $ref: "#/components/parameters/lastEventId"
        - $ref: "#/components/parameters/resumeAfter"
        - name: history
          in: query
          description: Without a cursor, start with the oldest stored event.
          schema: {type: boolean, default: false}
        - name: live
          in: query
          description: Send this process's events without waiting for the store. They have no cursor, so the stream cannot resume.
          schema: {type: boolean, default: false}
        - $ref: "#/components/parameters/frames"
        - $ref: "#/components/parameters/session"
        - $ref: "#/components/parameters/tenant"
        - $ref: "#/components/parameters/actorType"
        - $ref: "#/components/parameters/actorId"
        - $ref: "#/components/parameters/types"
        - $ref: "#/components/parameters/exclude"
        - $ref: "#/components/parameters/contains"
        - $ref: "#/components/parameters/omits"
        - $ref: "#/components/parameters/minPriority"
        - $ref: "#/components/parameters/since"
        - $ref: "#/components/parameters/until"
      responses:
        "200": {$ref: "#/components/responses/stream"}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        5XX: {$ref: "#/components/responses/failed"}

  /log:
    get:
      tags: [log]
      operationId: readLog
      x-action: log:read
      summary: Read a page of stored events
      parameters:
        - name: after
          in: query
          description: Go forward from this cursor, the `next` of the page before.
          schema: {$ref: "#/components/schemas/Cursor"}
        - name: before
          in: query
          description: Go backward from this cursor, the `next` of the page before. It implies `order=desc`.
          schema: {$ref: "#/components/schemas/Cursor"}
        - name: order
          in: query
          description: "`asc` starts with the oldest event, `desc` with the newest."
          schema: {type: string, enum: [asc, desc], default: asc}
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/fromPosition"
        - $ref: "#/components/parameters/session"
        - $ref: "#/components/parameters/tenant"
        - $ref: "#/components/parameters/actorType"
        - $ref: "#/components/parameters/actorId"
        - $ref: "#/components/parameters/types"
        - $ref: "#/components/parameters/exclude"
        - $ref: "#/components/parameters/contains"
        - $ref: "#/components/parameters/omits"
        - $ref: "#/components/parameters/minPriority"
        - $ref: "#/components/parameters/since"
        - $ref: "#/components/parameters/until"
      responses:
        "200":
          description: The page. It may hold fewer events than `limit` and still have `more`.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/LogPage"}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        "410": {$ref: "#/components/responses/cursorGone"}
        5XX: {$ref: "#/components/responses/failed"}

  /sessions:
    post:
      tags: [workflow]
      operationId: startRun
      x-action: runs:start
      summary: Start a run
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/StartRequest"}
      responses:
        "201":
          description: The run has begun, and goes on in the background.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Run"}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        "404": {$ref: "#/components/responses/notFound"}
        "409": {$ref: "#/components/responses/conflict"}
        "413": {$ref: "#/components/responses/tooLarge"}
        "415": {$ref: "#/components/responses/mediaType"}
        5XX: {$ref: "#/components/responses/failed"}
    get:
      tags: [log]
      operationId: listSessions
      x-action: sessions:list
      summary: List sessions, newest first
      parameters:
        - name: before
          in: query
          description: The `next` of the page before.
          schema: {$ref: "#/components/schemas/Cursor"}
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/session"
        - $ref: "#/components/parameters/tenant"
      responses:
        "200":
          description: The page.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/SessionPage"}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        "410": {$ref: "#/components/responses/cursorGone"}
        5XX: {$ref: "#/components/responses/failed"}

  /sessions/{id}:
    parameters:
      - $ref: "#/components/parameters/id"
    get:
      tags: [log]
      operationId: readSession
      x-action: sessions:read
      summary: Read a session's summary
      responses:
        "200":
          description: The session.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Session"}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        "404": {$ref: "#/components/responses/notFound"}
        5XX: {$ref: "#/components/responses/failed"}
    delete:
      tags: [log]
      operationId: deleteSession
      x-action: sessions:delete
      summary: Remove a session and its events
      responses:
        "204": {description: The session is gone.}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        "404": {$ref: "#/components/responses/notFound"}
        "413": {$ref: "#/components/responses/tooLarge"}
        5XX: {$ref: "#/components/responses/failed"}

  /sessions/{id}/events:
    parameters:
      - $ref: "#/components/parameters/id"
    get:
      tags: [log]
      operationId: streamSession
      x-action: events:stream
      summary: Follow one session
      description: |
        Starts after `Last-Event-ID`, else after `after`, else at `fromPosition`, else at the session's start. It waits for
        a session that has not begun, and ends with `stream:end` once the session's workflow has completed or failed.
      parameters:
        - $ref: "#/components/parameters/lastEventId"
        - $ref: "#/components/parameters/resumeAfter"
        - $ref: "#/components/parameters/fromPosition"
        - $ref: "#/components/parameters/frames"
        - $ref: "#/components/parameters/tenant"
        - $ref: "#/components/parameters/actorType"
        - $ref: "#/components/parameters/actorId"
        - $ref: "#/components/parameters/types"
        - $ref: "#/components/parameters/exclude"
        - $ref: "#/components/parameters/contains"
        - $ref: "#/components/parameters/omits"
        - $ref: "#/components/parameters/minPriority"
        - $ref: "#/components/parameters/since"
        - $ref: "#/components/parameters/until"
      responses:
        "200": {$ref: "#/components/responses/stream"}
        "204": {description: The workflow has ended and no event is left. Do not reconnect.}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        5XX: {$ref: "#/components/responses/failed"}

  /sessions/{id}/run:
    parameters:
      - $ref: "#/components/parameters/id"
    get:
      tags: [workflow]
      operationId: readRun
      x-action: runs:read
      summary: Where a run stands
      responses:
        "200":
          description: The run.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Run"}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        "404": {$ref: "#/components/responses/notFound"}
        "410": {$ref: "#/components/responses/cursorGone"}
        5XX: {$ref: "#/components/responses/failed"}

  /sessions/{id}/state:
    parameters:
      - $ref: "#/components/parameters/id"
    get:
      tags: [workflow]
      operationId: readState
      x-action: state:read
      summary: The state at a position
      parameters:
        - name: position
          in: query
          description: By default, or if it is 0, that of the last event.
          schema: {type: integer, format: int64, minimum: 0}
      responses:
        "200":
          description: The state after the event at that position.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/State"}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        "404": {$ref: "#/components/responses/notFound"}
        "410": {$ref: "#/components/responses/cursorGone"}
        5XX: {$ref: "#/components/responses/failed"}

  /sessions/{id}/input:
    parameters:
      - $ref: "#/components/parameters/id"
    post:
      tags: [workflow]
      operationId: answer
      x-action: runs:answer
      summary: Answer a question
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Answer"}
      responses:
        "204": {description: The answer is stored.}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        "404": {$ref: "#/components/responses/notFound"}
        "409": {$ref: "#/components/responses/conflict"}
        "410": {$ref: "#/components/responses/cursorGone"}
        "413": {$ref: "#/components/responses/tooLarge"}
        "415": {$ref: "#/components/responses/mediaType"}
        5XX: {$ref: "#/components/responses/failed"}

  /sessions/{id}/pause:
    parameters:
      - $ref: "#/components/parameters/id"
    post:
      tags: [workflow]
      operationId: pauseRun
      x-action: runs:pause
      summary: Pause a run
      responses:
        "200":
          description: The run has stopped.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Run"}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        "404": {$ref: "#/components/responses/notFound"}
        "409": {$ref: "#/components/responses/conflict"}
        "410": {$ref: "#/components/responses/cursorGone"}
        "413": {$ref: "#/components/responses/tooLarge"}
        5XX: {$ref: "#/components/responses/failed"}

  /sessions/{id}/resume:
    parameters:
      - $ref: "#/components/parameters/id"
    post:
      tags: [workflow]
      operationId: resumeRun
      x-action: runs:resume
      summary: Resume a run that is paused, has failed or has lost its owner
      responses:
        "200":
          description: The run goes on in the background.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Run"}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        "404": {$ref: "#/components/responses/notFound"}
        "409": {$ref: "#/components/responses/conflict"}
        "410": {$ref: "#/components/responses/cursorGone"}
        "413": {$ref: "#/components/responses/tooLarge"}
        5XX: {$ref: "#/components/responses/failed"}

  /sessions/{id}/fork:
    parameters:
      - $ref: "#/components/parameters/id"
    post:
      tags: [workflow]
      operationId: forkRun
      x-action: runs:fork
      summary: Fork a run
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/ForkRequest"}
      responses:
        "201":
          description: The new run, which is paused.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Run"}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        "404": {$ref: "#/components/responses/notFound"}
        "409": {$ref: "#/components/responses/conflict"}
        "410": {$ref: "#/components/responses/cursorGone"}
        "413": {$ref: "#/components/responses/tooLarge"}
        "415": {$ref: "#/components/responses/mediaType"}
        5XX: {$ref: "#/components/responses/failed"}

  /recordings:
    get:
      tags: [workflow]
      operationId: listRecordings
      x-action: recordings:read
      summary: List recorded answers, without their requests and responses
      description: For unconfined callers only, like all of `/recordings` and `/providers`.
      parameters:
        - name: after
          in: query
          description: The `next` of the page before.
          schema: {type: string}
        - $ref: "#/components/parameters/limit"
      responses:
        "200":
          description: A page, by hash and occurrence.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/RecordingPage"}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        5XX: {$ref: "#/components/responses/failed"}

  /recordings/{hash}:
    parameters:
      - name: hash
        in: path
        required: true
        description: The SHA-256 of a request, in hex.
        schema: {type: string}
    get:
      tags: [workflow]
      operationId: readRecordings
      x-action: recordings:read
      summary: Every recorded answer to a request
      responses:
        "200":
          description: One for each occurrence.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/RecordingPage"}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        "404": {$ref: "#/components/responses/notFound"}
        5XX: {$ref: "#/components/responses/failed"}
    delete:
      tags: [workflow]
      operationId: deleteRecordings
      x-action: recordings:delete
      summary: Delete every recorded answer to a request
      responses:
        "204": {description: They are gone.}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        "404": {$ref: "#/components/responses/notFound"}
        "413": {$ref: "#/components/responses/tooLarge"}
        5XX: {$ref: "#/components/responses/failed"}

  /providers/status:
    get:
      tags: [workflow]
      operationId: readProviders
      x-action: providers:read
      summary: The mode, and how this process's calls of each model have gone
      responses:
        "200":
          description: No model is called for it.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Providers"}
        "400": {$ref: "#/components/responses/invalid"}
        "401": {$ref: "#/components/responses/unauthenticated"}
        "403": {$ref: "#/components/responses/forbidden"}
        5XX: {$ref: "#/components/responses/failed"}

components:
  parameters:
    id:
      name: id
      in: path
      required: true
      description: The session's ID, percent-encoded as one segment.
      schema: {type: string, minLength: 1, maxLength: 256}
    lastEventId:
      name: Last-Event-ID
      in: header
      description: The last `id` that the client got. One that cannot be resumed from gives a `stream:reset` frame.
      schema: {type: string}
    resumeAfter:
      name: after
      in: query
      description: Like `Last-Event-ID`, which wins if both are there.
      schema: {type: string}
    frames:
      name: frames
      in: query
      description: |
        `named` frames have the event's name in `event:`. `unnamed` ones have none, and so reach `onmessage`.
        `batched` ones have none either, and their data is an array of the events at hand.
      schema: {type: string, enum: [named, unnamed, batched], default: named}
    fromPosition:
      name: fromPosition
      in: query
      description: Leave out the session's events before this position. Positions count from 1.
      schema: {type: integer, format: int64, minimum: 0}
    limit:
      name: limit
      in: query
      description: The most items in the page. It is lowered to the server's limit, by default 1,000; 0 is the default.
      schema: {type: integer, minimum: 0, default: 100}
    session:
      name: session
      in: query
      description: Only this session.
      schema: {type: string, maxLength: 256}
    tenant:
      name: tenant
      in: query
      description: Only this tenant.
      schema: {type: string, maxLength: 256}
    actorType:
      name: actorType
      in: query
      description: Only events by this kind of actor.
      schema: {type: string, maxLength: 256}
    actorId:
      name: actorId
      in: query
      description: Only events by the actor with this ID.
      schema: {type: string, maxLength: 256}
    types:
      name: types
      in: query
      description: Only events whose name fits one of these, where `*` is any text. Write a comma or backslash in a name as `\,` or `\\`.
      explode: false
      schema: {$ref: "#/components/schemas/Terms"}
      example: [task.*, auth.login]
    exclude:
      name: exclude
      in: query
      description: No events whose name fits one of these, written as for `types`.
      explode: false
      schema: {$ref: "#/components/schemas/Terms"}
    contains:
      name: contains
      in: query
      description: Texts that must all occur in the payload. Repeat the parameter for each.
      schema: {$ref: "#/components/schemas/Terms"}
    omits:
      name: omits
      in: query
      description: Texts of which none may occur in the payload. Repeat the parameter for each.
      schema: {$ref: "#/components/schemas/Terms"}
    minPriority:
      name: minPriority
      in: query
      description: The least priority.
      schema: {$ref: "#/components/schemas/Priority"}
    since:
      name: since
      in: query
      description: Only events at or after this time.
      schema: {type: string, format: date-time}
    until:
      name: until
      in: query
      description: Only events before this time.
      schema: {type: string, format: date-time}

  responses:
    stream:
      description: |
        Server-sent events: `id:` is the cursor, `event:` the name and `data:` an Envelope. A name that is `error`, `open`
        or `message`, or starts with `stream:` or `event:`, gets the prefix `event:`. A block with only an `id:` moves the
        cursor. These frames are about the stream itself, and are always named:

        - `stream:reset`, a Problem: the cursor was of no use, and events may have been missed.
        - `stream:retry`, a Problem: the server cannot serve the stream now; reconnect after `retry:`.
        - `stream:skipped`, `{"count": n}`: a live stream fell behind and lost n events.
        - `stream:end`, `{}`: the session's workflow has ended and all its events have been sent.
      headers:
        Eventhub-Heartbeat:
          description: The milliseconds between heartbeats.
          schema: {type: integer}
      content:
        text/event-stream:
          schema: {type: string}
    invalid:
      description: A parameter or the body is not valid (`invalid`, `cursor-malformed`).
      content: &problem
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    unauthenticated:
      description: The caller is not known (`unauthenticated`).
      content: *problem
    forbidden:
      description: The caller may not do this (`forbidden`), or it is a write from a site that is not listed (`cross-site`).
      content: *problem
    notFound:
      description: There is no such thing within the caller's tenant (`not-found`).
      content: *problem
    conflict:
      description: The run's status does not allow it (`run-exists`, `run-owned`, `run-ended`, `answered`).
      content: *problem
    mediaType:
      description: The body is not sent as JSON (`media-type`).
      content: *problem
    cursorGone:
      description: The log cannot go on from the cursor (`cursor-pruned`, `cursor-foreign`, `cursor-ahead`).
      content: *problem
    tooLarge:
      description: The body is over the server's limit (`too-large`).
      content: *problem
    failed:
      description: 500 (`internal`), 501 (`no-store`, `cannot-stream`) or 503 (`closed`, `busy`).
      content: *problem

  schemas:
    Cursor:
      type: string
      description: A place in the log. It is opaque, and sorts in log order.
    Priority:
      type: string
      enum: [info, low, medium, high, critical]
    Terms:
      type: array
      maxItems: 128
      items: {type: string, minLength: 1}
    Envelope:
      type: object
      required: [id, sessionId, name, payload, timestamp]
      properties:
        id: {type: string, format: uuid}
        sessionId: {type: string, description: Empty for an event that belongs to no session.}
        name: {type: string, example: task.created}
        payload: {nullable: true, description: Any JSON; the name says which.}
        timestamp: {type: string, format: date-time}
        causedBy: {type: string, format: uuid}
        tenant: {type: string}
        actor:
          type: object
          required: [type]
          properties:
            type: {type: string, example: staff}
            id: {type: string}
        priority: {$ref: "#/components/schemas/Priority"}
        traceparent: {type: string}
        tracestate: {type: string}
        position: {type: integer, format: int64, minimum: 1, description: Counts within the session. Only on stored events.}
        cursor: {$ref: "#/components/schemas/Cursor"}
    LogPage:
      type: object
      required: [events, next, more, head]
      properties:
        events:
          type: array
          items: {$ref: "#/components/schemas/Envelope"}
        next: {$ref: "#/components/schemas/Cursor"}
        more: {type: boolean, description: Whether to ask for the page at `next`.}
        head: {$ref: "#/components/schemas/Cursor"}
    Session:
      type: object
      required: [id, createdAt, events, position, start]
      properties:
        id: {type: string}
        tenant: {type: string, description: That of the first event. Absent once another tenant has written to the session.}
        workflow: {type: string}
        createdAt: {type: string, format: date-time}
        completedAt: {type: string, format: date-time, description: When the workflow completed or failed.}
        failed: {type: boolean}
        events: {type: integer, format: int64, description: How many the log still has.}
        position: {type: integer, format: int64, description: That of the last event.}
        start: {$ref: "#/components/schemas/Cursor"}
    SessionPage:
      type: object
      required: [sessions, more]
      properties:
        sessions:
          type: array
          items: {$ref: "#/components/schemas/Session"}
        next: {$ref: "#/components/schemas/Cursor"}
        more: {type: boolean}
    StartRequest:
      type: object
      required: [workflow]
      properties:
        workflow: {type: string}
        input: {nullable: true, description: JSON that fits the workflow's input.}
        sessionId: {type: string, description: It must not be in use. By default a UUID.}
    ForkRequest:
      type: object
      properties:
        position: {type: integer, format: int64, minimum: 0, description: "By default, or if it is 0, that of the last event."}
        sessionId: {type: string, description: That of the fork. It must not be in use. By default a UUID.}
    Answer:
      type: object
      properties:
        id: {type: string, description: The question's. It may be left out while only one is open.}
        value: {type: string, description: "The option chosen, or the comment on an approval."}
        approved: {type: boolean, description: Required for an approval.}
    Run:
      type: object
      required: [sessionId, workflow, status]
      properties:
        sessionId: {type: string}
        workflow: {type: string}
        status: {type: string, enum: [running, paused, completed, failed]}
        phase: {type: string}
        error: {type: string}
        questions:
          type: array
          description: Those that can be answered.
          items:
            type: object
            required: [id, prompt, type]
            properties:
              id: {type: string}
              prompt: {type: string}
              type: {type: string, enum: [approval, choice]}
              options: {type: array, items: {type: string}}
        forkedFrom:
          type: object
          required: [sessionId, position]
          properties:
            sessionId: {type: string}
            position: {type: integer, format: int64}
    State:
      type: object
      required: [position, state]
      properties:
        position: {type: integer, format: int64}
        state: {nullable: true, description: "Any JSON; null before the first `state:updated`."}
    RecordingPage:
      type: object
      required: [recordings, more]
      properties:
        recordings:
          type: array
          items:
            type: object
            required: [hash, occurrence, provider, model, created]
            properties:
              hash: {type: string}
              occurrence: {type: integer, minimum: 1}
              provider: {type: string}
              model: {type: string}
              created: {type: string, format: date-time}
              request: {type: object}
              response: {type: object}
        next: {type: string}
        more: {type: boolean}
    Providers:
      type: object
      required: [mode, providers]
      properties:
        mode: {type: string, enum: [live, playback]}
        providers:
          type: array
          items:
            type: object
            required: [name, model, calls, failures]
            properties:
              name: {type: string}
              model: {type: string}
              calls: {type: integer, format: int64}
              failures: {type: integer, format: int64}
              error: {type: string, description: "That of the last call, if it failed."}
    Problem:
      type: object
      description: An RFC 9457 problem document.
      required: [type, title, status]
      properties:
        type: {type: string, example: "about:blank"}
        title: {type: string}
        status: {type: integer}
        detail: {type: string, description: "The cause, for people."}
        code: {type: string, description: "The cause, for programs."}
