// A session's events, folded into rows as they arrive. To hold a long session, the tape keeps little of the payloads:
// messages, questions and short previews. The panel asks the log for the rest.

import { AgentRows } from "./agents.js";
import { Axis } from "./axis.js";
import { preview, truncate } from "./format.js";
import { firstAbove } from "./math.js";
import { RowSet } from "./rowset.js";

/**
 * A TapeEvent is what the tape keeps of an event.
 *
 * @typedef {object} TapeEvent
 * @property {string} id
 * @property {string} name
 * @property {number} position Its place in the session, from 1.
 * @property {number} time Its timestamp, in milliseconds since 1970.
 * @property {number} axisTime Its place on the time axis; see axis.js.
 * @property {TapeEvent | string} [cause] The event that caused it, or only the ID if that event is not on the tape.
 * @property {import("./rowset.js").Row} row The row that it belongs to.
 */

// The row of a change of state describes the first few patches, which share the room for their values.
const maxDescribedPatches = 4;
const patchPathLength = 80;
const patchValuesLength = 160;

// A span that is still open when its run ends gets the status for its kind, or else "interrupted".
const unfinishedStatusByKind = { tool: "no result", question: "unanswered" };

export class Tape {
  /** @type {TapeEvent[]} */
  events = [];
  // stateChanges has the events that change the state.
  stateChanges = [];
  // questions has the rows of the questions that have had no answer, by ID. One that has ended stays here, since it is
  // open again if its run resumes.
  questions = new Map();
  // workflow and status are those of the session's run, or "" while the tape has not told of them.
  workflow = "";
  status = "";
  // forkedFrom has the session and the position that this session is a fork of, if it is one.
  forkedFrom;

  #axis = new Axis();
  #rowSet = new RowSet();
  #agents = new AgentRows(this.#rowSet);
  #eventById = new Map();
  // #phase is the row of the phase that was entered last.
  #phase;

  constructor(session) {
    this.session = session;
  }

  get rows() {
    return this.#rowSet.rows;
  }

  get lanes() {
    return this.#rowSet.lanes;
  }

  get hasOpenSpans() {
    return this.#rowSet.openSpans.size > 0;
  }

  get breaks() {
    return this.#axis.breaks;
  }

  get tokens() {
    return this.#agents.tokens;
  }

  // takeFirstChanged returns the index of the first row that has changed since the last call, or Infinity if none has.
  takeFirstChanged() {
    return this.#rowSet.takeFirstChanged();
  }

  // eventAt returns the event at a position of the session, if the tape has it.
  eventAt(position) {
    const event = this.events[indexAfterPosition(this.events, position - 1)];
    return event?.position === position ? event : undefined;
  }

  // add takes the envelope of the session's next event.
  add({ id, name, position, timestamp, causedBy, payload }) {
    const time = Date.parse(timestamp);
    const axisTime = this.#axis.advance(this.events.at(-1), time, this.#rowSet.isWorking);
    const cause = this.#eventById.get(causedBy) ?? causedBy;
    const event = { id, name, position, time, axisTime, cause, row: undefined };

    event.row = this.#apply(event, payload);
    event.row.events.push(event);
    this.#rowSet.markChanged(event.row);
    this.#eventById.set(id, event);
    this.events.push(event);
  }

  // #apply updates the rows for an event, and returns the row that the event belongs to, as do the methods it calls.
  #apply(event, payload) {
    switch (event.name) {
      case "text:delta":
        return this.#agents.addDelta(event, payload, "text");
      case "thinking:delta":
        return this.#agents.addDelta(event, payload, "thinking");
      case "agent:started":
        return this.#agents.startAttempt(event, payload);
      case "agent:completed":
        return this.#agents.endAttempt(event, payload, "completed");
      case "agent:failed":
        return this.#agents.endAttempt(event, payload, "failed");
      case "agent:turn":
        return this.#agents.addTurn(event, payload) ?? this.#addPlainRow(event, payload);
      case "tool:called":
        return this.#agents.startCall(event, payload);
      case "tool:result":
        return this.#agents.endCall(event, payload);
      case "phase:entered":
        return this.#enterPhase(event, payload);
      case "phase:exited":
        return this.#exitPhase(event, payload);
      case "input:requested":
        return this.#askQuestion(event, payload);
      case "input:received":
        return this.#answerQuestion(event, payload);
      case "input:handled":
        return event.cause?.row ?? this.#addPlainRow(event, payload);
      case "state:updated":
        return this.#changeState(event, payload);
      case "workflow:started":
        return this.#startRun(payload);
      case "workflow:paused":
        return this.#pauseRun();
      case "workflow:resumed":
        return this.#resumeRun();
      case "workflow:completed":
        return this.#completeRun(event, payload);
      case "workflow:failed":
        return this.#failRun(event, payload);
      case "workflow:forked":
        return this.#recordFork(event, payload);
      default:
        return this.#addPlainRow(event, payload);
    }
  }

  // #addPlainRow gives an event a row that shows just its name and the start of its payload.
  #addPlainRow(event, payload) {
    return this.#rowSet.add("event", { title: event.name, text: payload == null ? "" : preview(payload) });
  }

  #enterPhase(event, { phase }) {
    this.#rowSet.endIfOpen(this.#phase, event, "interrupted");
    this.#phase = this.#rowSet.addSpan("phase", { title: phase });
    return this.#phase;
  }

  #exitPhase(event, { phase, reason }) {
    const isCurrent = this.#phase?.title === phase && !this.#phase.end;
    const row = isCurrent ? this.#phase : this.#rowSet.add("phase", { title: phase });
    return this.#rowSet.end(row, event, reason === "error" ? "failed" : "completed");
  }

  #askQuestion(event, question) {
    // A question replaces an earlier one that has the same ID.
    this.#rowSet.endIfOpen(this.questions.get(question.id), event, "unanswered");
    const fields = { title: "input", text: question.prompt, question, status: "waiting" };
    const row = this.#rowSet.addSpan("question", fields);
    this.questions.set(question.id, row);
    return row;
  }

  #answerQuestion(event, { id, value, approved }) {
    const row = this.questions.get(id) ?? this.#rowSet.add("question", { title: "input", text: id });
    this.questions.delete(id);
    row.result = value;
    return this.#rowSet.end(row, event, statusOfAnswer(approved));
  }

  #changeState(event, payload) {
    this.stateChanges.push(event);
    return this.#rowSet.add("state", { title: "state", text: describeChange(payload) });
  }

  #startRun({ workflow, input }) {
    this.workflow = workflow;
    this.status = "running";
    return this.#rowSet.add("run", { icon: "start", title: "Started", text: preview(input) });
  }

  #pauseRun() {
    this.status = "paused";
    return this.#rowSet.add("run", { icon: "pause", title: "Paused" });
  }

  #resumeRun() {
    for (const row of this.questions.values()) this.#rowSet.reopenQuestion(row);
    this.status = "running";
    return this.#rowSet.add("run", { icon: "start", title: "Resumed" });
  }

  #completeRun(event, { finalState }) {
    const hasState = finalState != null;
    if (hasState) this.stateChanges.push(event);
    this.#endOpenRows(event);
    this.status = "completed";
    return this.#rowSet.add("run", { icon: "done", title: "Completed", text: hasState ? preview(finalState) : "" });
  }

  #failRun(event, { canceled, error }) {
    this.#endOpenRows(event);
    this.status = canceled ? "canceled" : "failed";
    return this.#rowSet.add("run", { icon: "failed", title: canceled ? "Canceled" : "Failed", error });
  }

  #recordFork(event, payload) {
    if (typeof payload?.sessionId === "string") {
      this.forkedFrom = { session: payload.sessionId, position: Number(payload.position) };
    }
    return this.#addPlainRow(event, payload);
  }

  // #endOpenRows ends every span and message at the event that ends their run.
  #endOpenRows(event) {
    for (const row of this.#rowSet.openSpans) {
      this.#rowSet.endIfOpen(row, event, unfinishedStatusByKind[row.kind] ?? "interrupted");
    }
    this.#agents.endAllMessages();
  }
}

// indexAfterPosition returns the index of the first of a list of events that comes after a position.
export function indexAfterPosition(events, position) {
  return firstAbove(events, position, (event) => event.position);
}

// statusOfAnswer takes an answer's "approved", which only the answer to an approval has.
function statusOfAnswer(approved) {
  if (approved === undefined) return "answered";
  return approved ? "approved" : "rejected";
}

// describeChange writes a change of state on one line. The change has either JSON patches or the whole new state.
function describeChange({ state, patches }) {
  if (!Array.isArray(patches)) return preview(state);

  const described = patches.slice(0, maxDescribedPatches);
  const valueLength = patchValuesLength / described.length;
  const text = described.map((patch) => describePatch(patch, valueLength)).join("; ");
  return patches.length > described.length ? `${text}; …` : text;
}

// describePatch accepts any JSON value, since the log may hold patches that are malformed.
function describePatch(patch, valueLength) {
  const hasPath = typeof patch?.path === "string" && patch.path !== "";
  const path = hasPath ? truncate(patch.path, patchPathLength) : "/";
  if (patch?.op === "remove") return `${path} removed`;
  if (patch?.value === undefined) return path;
  return `${path} = ${truncate(preview(patch.value), valueLength)}`;
}
