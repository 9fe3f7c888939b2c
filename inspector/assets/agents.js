// The rows of agents: their attempts, their messages and their tool calls.

import { preview, previewLength, truncate } from "./format.js";

// AgentRows folds the events of agents into a RowSet. A method that takes an event and its payload returns the row
// that the event belongs to. An end whose start is not on the tape, as after pruning, gets a row of its own.
//
// An "attempt" is the span from an agent's start to its end. A "speaker" is who writes a message: an attempt, or the
// agent's name if no attempt is known. A speaker has at most one message that still grows.
export class AgentRows {
  // tokens is the number of tokens used by all the attempts that have ended.
  tokens = 0;

  #rowSet;
  // #attemptByAgent has the latest attempt of each agent, until that ends.
  #attemptByAgent = new Map();
  // #messageBySpeaker has the messages that still grow.
  #messageBySpeaker = new Map();
  // #callByKey has the tool calls that have had no result, by callKey.
  #callByKey = new Map();

  constructor(rowSet) {
    this.#rowSet = rowSet;
  }

  startAttempt(event, { agent, attempt }) {
    // A retry is caused by an event of the attempt before it, which may never have reported its end.
    const isRetry = attempt > 1;
    const causeRow = event.cause?.row;
    if (isRetry && isOpenAttempt(causeRow)) this.#closeAttempt(causeRow, event, "interrupted");
    this.#endMessage(agent);

    const row = this.#rowSet.addSpan("agent", { title: agent, agent, text: isRetry ? `attempt ${attempt}` : "" });
    this.#attemptByAgent.set(agent, row);
    return row;
  }

  endAttempt(event, { agent, error = "", usage }, status) {
    const row = this.#findAttempt(event, agent) ?? this.#rowSet.add("agent", { title: agent, agent });
    row.error = error;
    row.tokens = usage ? usage.inputTokens + usage.outputTokens : 0;
    this.tokens += row.tokens;
    this.#endMessage(agent);
    return this.#closeAttempt(row, event, status);
  }

  // addTurn ends the message of the turn's attempt. It returns undefined if no attempt is known.
  addTurn(event, payload) {
    const attempt = this.#findAttempt(event, payload?.agent);
    this.#endMessage(attempt);
    return attempt;
  }

  // addDelta extends the speaker's message, or begins one if the speaker has none of that kind: "text" or "thinking".
  addDelta(event, { agent, delta }, kind) {
    const speaker = this.#findSpeaker(event, agent);
    let row = this.#messageBySpeaker.get(speaker);
    if (row?.kind !== kind) {
      this.#endMessage(speaker);
      row = this.#rowSet.add(kind, { agent, status: "streaming" });
      this.#messageBySpeaker.set(speaker, row);
    }
    row.text += delta;
    return row;
  }

  startCall(event, { agent, toolId, toolName, input }) {
    const attempt = this.#findAttempt(event, agent);
    this.#endMessage(attempt ?? agent);

    const row = this.#rowSet.addSpan("tool", { title: toolName, agent, text: preview(input) });
    if (attempt) {
      attempt.calls ??= [];
      attempt.calls.push(row);
    }
    this.#callByKey.set(callKey(agent, toolId), row);
    return row;
  }

  endCall(event, { agent, toolId, output, isError }) {
    const key = callKey(agent, toolId);
    // Two calls may have the same key, so the result's cause is the better guide to its call.
    const causeIsPendingCall = event.cause?.name === "tool:called" && !event.cause.row.result;
    const call = causeIsPendingCall ? event.cause.row : this.#callByKey.get(key);
    const row = call ?? this.#rowSet.add("tool", { title: toolId, agent });
    if (this.#callByKey.get(key) === row) this.#callByKey.delete(key);
    this.#endMessage(this.#findSpeaker(event, agent));

    // The message of an error reads better without quotes and escapes.
    const isErrorMessage = isError && typeof output === "string" && output !== "";
    row.result = isErrorMessage ? truncate(output, previewLength) : preview(output);
    return this.#rowSet.end(row, event, isError ? "failed" : "completed");
  }

  endAllMessages() {
    for (const speaker of this.#messageBySpeaker.keys()) this.#endMessage(speaker);
  }

  // #findAttempt returns the open attempt that an event belongs to, if any. Agents of one name may run at the same
  // time, and the event's cause tells them apart.
  #findAttempt(event, agent) {
    const causeRow = event.cause?.row;
    if (isOpenAttempt(causeRow) && causeRow.agent === agent) return causeRow;
    return this.#attemptByAgent.get(agent);
  }

  #findSpeaker(event, agent) {
    return this.#findAttempt(event, agent) ?? agent;
  }

  // #closeAttempt ends an attempt, together with its message and its tool calls.
  #closeAttempt(attempt, event, status) {
    this.#endMessage(attempt);
    for (const call of attempt.calls ?? []) this.#rowSet.endIfOpen(call, event, "no result");
    if (this.#attemptByAgent.get(attempt.agent) === attempt) this.#attemptByAgent.delete(attempt.agent);
    return this.#rowSet.end(attempt, event, status);
  }

  // #endMessage ends the speaker's message, if there is one, at its last delta.
  #endMessage(speaker) {
    const row = this.#messageBySpeaker.get(speaker);
    if (!row) return;
    this.#messageBySpeaker.delete(speaker);
    this.#rowSet.end(row, row.events.at(-1), "");
  }
}

function isOpenAttempt(row) {
  return row?.kind === "agent" && !row.end;
}

function callKey(agent, toolId) {
  return JSON.stringify([agent, toolId]);
}
