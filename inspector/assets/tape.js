// A session's events, folded into rows and spans as they arrive. It keeps no
// payloads but the text of messages; the panel asks the log for the rest.
//
// An event has an id, a name, a position, a time, its row, its place "at" on the
// axis, and as its cause an event or, if that is not here, an ID. A row has a kind
// and its events. One that spans time also has a status, and an end once it is over.

import { cut, preview } from "./format.js";

const mostLanes = { phase: 1, agent: 6, tool: 3, question: 2 };
const hues = 5;
// A silence longer than this, with nothing at work, is shortened on the axis.
const longSilence = 3000;

export class Tape {
  events = [];
  rows = [];
  // steps are the events that change the state.
  steps = [];
  lanes = { phase: [], agent: [], tool: [], question: [] };
  // breaks are the shortened silences: from, to, and all the time skipped up to there.
  breaks = [];
  questions = new Map();
  workflow = "";
  status = "";
  tokens = 0;

  #byId = new Map();
  #open = new Set();
  #agents = new Map();
  #tools = new Map();
  #messages = new Map();
  #hues = new Map();
  #phase;
  #working = 0;
  #latest = -Infinity;
  #firstChanged = Infinity;

  constructor(session) {
    this.session = session;
  }

  get isOpen() {
    return this.#open.size > 0;
  }

  // takeChanges returns the index of the first row that has changed since the last call.
  takeChanges() {
    const first = this.#firstChanged;
    this.#firstChanged = Infinity;
    return first;
  }

  add({ id, name, position, timestamp, causedBy, payload }) {
    const time = Date.parse(timestamp);
    const event = {
      id,
      name,
      position,
      time,
      at: this.#advance(time),
      cause: this.#byId.get(causedBy) ?? causedBy,
      row: undefined,
    };
    event.row = this.#place(event, payload);
    event.row.events.push(event);
    this.#touch(event.row);
    this.#byId.set(id, event);
    this.events.push(event);
  }

  #advance(time) {
    const at = this.events.at(-1)?.at ?? 0,
      gap = this.events.length ? Math.max(time - this.#latest, 0) : 0;
    this.#latest = Math.max(time, this.#latest);
    const kept = Math.min(Math.max(at / 8, 50), longSilence / 2);
    if (this.#working > 0 || gap <= longSilence) return at + gap;
    this.breaks.push({ from: at, to: at + kept, skipped: (this.breaks.at(-1)?.skipped ?? 0) + gap - kept });
    return at + kept;
  }

  #place(event, p) {
    switch (event.name) {
      case "text:delta":
        return this.#delta(event, "text", p);
      case "thinking:delta":
        return this.#delta(event, "thinking", p);
      case "agent:started":
        return this.#startAgent(event, p);
      case "agent:completed":
      case "agent:failed":
        return this.#endAgent(event, p);
      case "agent:turn":
        return this.#turn(event, p) ?? this.#plain(event, p);
      case "tool:called":
        return this.#call(event, p);
      case "tool:result":
        return this.#result(event, p);
      case "phase:entered":
        this.#close(this.#phase, event, "interrupted");
        return (this.#phase = this.#span(event, "phase", { title: p.phase }));
      case "phase:exited": {
        const row =
          this.#phase?.title === p.phase && !this.#phase.end ? this.#phase : this.#row("phase", { title: p.phase });
        return this.#finish(row, event, p.reason === "error" ? "failed" : "completed");
      }
      case "input:requested": {
        this.#close(this.questions.get(p.id), event, "unanswered");
        const row = this.#span(event, "question", { title: "input", text: p.prompt, question: p, status: "waiting" });
        this.questions.set(p.id, row);
        return row;
      }
      case "input:received":
        return this.#answer(event, p);
      case "input:handled":
        return event.cause?.row ?? this.#plain(event, p);
      case "state:updated":
        this.steps.push(event);
        return this.#row("state", { title: "state", text: describeChange(p) });
      case "workflow:started":
        this.workflow = p.workflow;
        return this.#run("running", { icon: "start", title: "Started", text: preview(p.input) });
      case "workflow:resumed":
        for (const row of this.questions.values()) this.#reopen(row);
        return this.#run("running", { icon: "start", title: "Resumed" });
      case "workflow:paused":
        return this.#run("paused", { icon: "pause", title: "Paused" });
      case "workflow:completed":
        if (p.finalState != null) this.steps.push(event);
        this.#closeAll(event);
        return this.#run("completed", {
          icon: "done",
          title: "Completed",
          text: p.finalState == null ? "" : preview(p.finalState),
        });
      case "workflow:failed":
        this.#closeAll(event);
        return this.#run(p.canceled ? "canceled" : "failed", {
          icon: "failed",
          title: p.canceled ? "Canceled" : "Failed",
          error: p.error,
        });
      case "workflow:forked":
        if (typeof p?.sessionId === "string") this.origin = { session: p.sessionId, position: Number(p.position) };
        return this.#plain(event, p);
      default:
        return this.#plain(event, p);
    }
  }

  #row(kind, { title = "", agent = "", text = "", status = "", error = "", icon = kind, question }) {
    if (agent && !this.#hues.has(agent)) this.#hues.set(agent, this.#hues.size % hues);
    const row = {
      index: this.rows.length,
      version: 0,
      height: 0,
      events: [],
      end: undefined,
      hue: this.#hues.get(agent),
      kind,
      title,
      agent,
      text,
      status,
      error,
      icon,
      question,
      result: "",
      tokens: 0,
    };
    this.rows.push(row);
    return row;
  }

  #touch(row) {
    row.version++;
    this.#firstChanged = Math.min(this.#firstChanged, row.index);
  }

  #plain(event, payload) {
    return this.#row("event", { title: event.name, text: payload == null ? "" : preview(payload) });
  }

  #run(status, fields) {
    this.status = status;
    return this.#row("run", fields);
  }

  // #span puts a new row in the first lane that is free, or else in the last.
  #span(event, kind, fields) {
    const row = this.#row(kind, { status: "running", ...fields }),
      lanes = this.lanes[kind];
    let lane = lanes.find((spans) => spans.at(-1).end);
    if (!lane && lanes.length < mostLanes[kind]) lanes.push((lane = []));
    (lane ?? lanes.at(-1)).push(row);
    this.#open.add(row);
    if (kind === "agent" || kind === "tool") this.#working++;
    return row;
  }

  #close(row, event, status) {
    if (row && !row.end) this.#finish(row, event, status);
  }

  #finish(row, event, status) {
    if (this.#open.delete(row) && (row.kind === "agent" || row.kind === "tool")) this.#working--;
    this.#touch(row);
    return Object.assign(row, { end: event, status });
  }

  #reopen(row) {
    this.#open.add(Object.assign(row, { end: undefined, status: "waiting" }));
    this.#touch(row);
  }

  #closeAll(event) {
    for (const row of this.#open)
      this.#close(row, event, { tool: "no result", question: "unanswered" }[row.kind] ?? "interrupted");
    for (const speaker of this.#messages.keys()) this.#endMessage(speaker);
  }

  // #attempt returns the row of an event's agent. The cause tells apart two of one name.
  #attempt(event, agent) {
    const row = event.cause?.row;
    return row?.kind === "agent" && row.agent === agent && !row.end ? row : this.#agents.get(agent);
  }

  #delta(event, kind, { agent, delta }) {
    const speaker = this.#attempt(event, agent) ?? agent;
    let row = this.#messages.get(speaker);
    if (row?.kind !== kind) {
      this.#endMessage(speaker);
      this.#messages.set(speaker, (row = this.#row(kind, { agent, status: "streaming" })));
    }
    row.text += delta;
    return row;
  }

  #endMessage(speaker) {
    const row = this.#messages.get(speaker);
    if (!row) return;
    this.#messages.delete(speaker);
    this.#finish(row, row.events.at(-1), "");
  }

  #startAgent(event, { agent, attempt }) {
    const earlier = event.cause?.row;
    if (attempt > 1 && earlier?.kind === "agent" && !earlier.end) this.#stopAgent(earlier, event, "interrupted");
    this.#endMessage(agent);
    const row = this.#span(event, "agent", { title: agent, agent, text: attempt > 1 ? `attempt ${attempt}` : "" });
    this.#agents.set(agent, row);
    return row;
  }

  #endAgent(event, { agent, error = "", usage }) {
    const row = this.#attempt(event, agent) ?? this.#row("agent", { title: agent, agent });
    row.error = error;
    row.tokens = usage ? usage.inputTokens + usage.outputTokens : 0;
    this.tokens += row.tokens;
    this.#endMessage(agent);
    return this.#stopAgent(row, event, event.name === "agent:failed" ? "failed" : "completed");
  }

  #stopAgent(row, event, status) {
    this.#endMessage(row);
    for (const call of row.calls ?? []) this.#close(call, event, "no result");
    if (this.#agents.get(row.agent) === row) this.#agents.delete(row.agent);
    return this.#finish(row, event, status);
  }

  #turn(event, payload) {
    const row = this.#attempt(event, payload?.agent);
    this.#endMessage(row);
    return row;
  }

  #call(event, { agent, toolId, toolName, input }) {
    const attempt = this.#attempt(event, agent);
    this.#endMessage(attempt ?? agent);
    const row = this.#span(event, "tool", { title: toolName, agent, text: preview(input) });
    if (attempt) (attempt.calls ??= []).push(row);
    this.#tools.set(JSON.stringify([agent, toolId]), row);
    return row;
  }

  #result(event, { agent, toolId, output, isError }) {
    const key = JSON.stringify([agent, toolId]),
      called = event.cause?.name === "tool:called" && !event.cause.row.result ? event.cause.row : this.#tools.get(key);
    const row = called ?? this.#row("tool", { title: toolId, agent });
    if (this.#tools.get(key) === row) this.#tools.delete(key);
    this.#endMessage(this.#attempt(event, agent) ?? agent);
    row.result = isError && typeof output === "string" && output ? JSON.parse(preview(output)) : preview(output);
    return this.#finish(row, event, isError ? "failed" : "completed");
  }

  #answer(event, { id, value, approved }) {
    const row = this.questions.get(id) ?? this.#row("question", { title: "input", text: id });
    this.questions.delete(id);
    row.result = value;
    return this.#finish(row, event, approved === undefined ? "answered" : approved ? "approved" : "rejected");
  }
}

function describeChange({ state, patches }) {
  if (!Array.isArray(patches)) return preview(state);
  const shown = patches.slice(0, 4).map((patch) => {
    const path = (typeof patch?.path === "string" && cut(patch.path, 80)) || "/";
    return patch?.op === "remove"
      ? `${path} removed`
      : patch?.value === undefined
        ? path
        : `${path} = ${cut(preview(patch.value), 160 / Math.min(patches.length, 4))}`;
  });
  return shown.join("; ") + (patches.length > shown.length ? "; …" : "");
}

// firstAbove returns the index of the first item of a sorted list whose key is above value.
export function firstAbove(items, value, keyOf) {
  let low = 0,
    high = items.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (keyOf(items[middle]) > value) high = middle;
    else low = middle + 1;
  }
  return low;
}

export const lengthOf = (row) => row.end.time - row.events[0].time;

export const isMessage = (row) => row.kind === "text" || row.kind === "thinking";

export const hasFailed = (row) => row.status === "failed" || row.icon === "failed";
