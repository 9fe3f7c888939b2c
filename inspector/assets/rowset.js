// The rows of a session's timeline, and the lanes in which the rows that span time are drawn.

/**
 * A Row is one entry of the timeline. It stands for one event, or for several that belong together, such as a tool
 * call and its result. A "span" is a row that was opened by one event and waits for another to end it.
 *
 * @typedef {object} Row
 * @property {number} index Its place among all rows.
 * @property {number} version It goes up with each change, so that views know when to draw the row again.
 * @property {number} height Its height in pixels, which list.js measures. It is 0 until then.
 * @property {import("./tape.js").TapeEvent[]} events Its events, in order. Views never see a row without one.
 * @property {import("./tape.js").TapeEvent} [end] The event that ended a span or a message.
 * @property {number} [hue] The number of its agent's colour.
 * @property {"run" | "phase" | "agent" | "text" | "thinking" | "tool" | "question" | "state" | "event"} kind
 * @property {string} title The name of its phase, agent, tool or event, or a label such as "Started".
 * @property {string} agent The name of the agent that it belongs to, or "".
 * @property {string} text A whole message or prompt, or else a short description such as the preview of a payload.
 * @property {string} status How a span stands or ended, "streaming" for a message that still grows, or "".
 * @property {string} error Why an agent or a run failed, or "".
 * @property {string} icon The name of its icon.
 * @property {object} [question] The payload of the event that asked a question.
 * @property {string} result The preview of a tool's output, the answer to a question, or "".
 * @property {number} tokens How many tokens an agent used.
 * @property {Row[]} [calls] The tool calls that an agent made.
 */

// hueCount is the number of colours for agents: theme.css has --hue-0 to --hue-4.
export const hueCount = 5;

const maxLanes = { phase: 1, agent: 6, tool: 3, question: 2 };

// RowSet holds the rows of a session in the order in which they began. Rows change, but are never removed.
export class RowSet {
  /** @type {Row[]} */
  rows = [];
  // lanes has a list of lanes for each kind of span. A lane is a list of rows in the order in which they began.
  lanes = { phase: [], agent: [], tool: [], question: [] };
  // openSpans has the spans that have not ended.
  openSpans = new Set();

  // #workingCount is the number of agents and tool calls in openSpans.
  #workingCount = 0;
  #hueByAgent = new Map();
  #firstChangedIndex = Infinity;

  // isWorking says whether an agent or a tool call is under way.
  get isWorking() {
    return this.#workingCount > 0;
  }

  // add appends a row that has no events yet, and returns it.
  add(kind, { title = "", agent = "", text = "", status = "", error = "", icon = kind, question }) {
    const row = {
      index: this.rows.length,
      version: 0,
      height: 0,
      events: [],
      end: undefined,
      hue: this.#hueOf(agent),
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
      calls: undefined,
    };
    this.rows.push(row);
    return row;
  }

  // addSpan is add for a span. Its status is "running" unless fields has another.
  addSpan(kind, fields) {
    const row = this.add(kind, { status: "running", ...fields });
    this.#chooseLane(kind).push(row);
    this.openSpans.add(row);
    if (isWork(row)) this.#workingCount++;
    return row;
  }

  // end ends a row at an event, even if it has ended before, and returns the row.
  end(row, event, status) {
    const wasOpen = this.openSpans.delete(row);
    if (wasOpen && isWork(row)) this.#workingCount--;
    row.end = event;
    row.status = status;
    this.markChanged(row);
    return row;
  }

  // endIfOpen ends a row, unless there is none or it has ended already.
  endIfOpen(row, event, status) {
    if (row && !row.end) this.end(row, event, status);
  }

  // reopenQuestion has a question wait for its answer again.
  reopenQuestion(row) {
    row.end = undefined;
    row.status = "waiting";
    this.openSpans.add(row);
    this.markChanged(row);
  }

  markChanged(row) {
    row.version++;
    this.#firstChangedIndex = Math.min(this.#firstChangedIndex, row.index);
  }

  // takeFirstChanged returns the index of the first row that has changed since the last call, or Infinity if none has.
  takeFirstChanged() {
    const index = this.#firstChangedIndex;
    this.#firstChangedIndex = Infinity;
    return index;
  }

  // #hueOf gives out the hues in turn, as agents appear.
  #hueOf(agent) {
    if (agent && !this.#hueByAgent.has(agent)) this.#hueByAgent.set(agent, this.#hueByAgent.size % hueCount);
    return this.#hueByAgent.get(agent);
  }

  // #chooseLane returns the first lane that is free, or else a new one. At the limit, spans share the last lane.
  #chooseLane(kind) {
    const lanes = this.lanes[kind];
    const freeLane = lanes.find((spans) => spans.at(-1).end);
    if (freeLane) return freeLane;
    if (lanes.length < maxLanes[kind]) lanes.push([]);
    return lanes.at(-1);
  }
}

function isWork(row) {
  return row.kind === "agent" || row.kind === "tool";
}

export function isMessage(row) {
  return row.kind === "text" || row.kind === "thinking";
}

// hasFailed also holds for the row of a run that failed or was canceled, which has an icon but no status.
export function hasFailed(row) {
  return row.status === "failed" || row.icon === "failed";
}

// elapsedMs returns how long a row took. The row must have ended.
export function elapsedMs(row) {
  return row.end.time - row.events[0].time;
}
