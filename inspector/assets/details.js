// The panel's view of the selected event and its row.

import { features, getText, link, post, remember, sessionPath } from "./api.js";
import { chainOf, effectsOf } from "./causes.js";
import { jsonBlock, textBlock } from "./code.js";
import { $, action, el, icon, notice, oneAtATime, pill, show } from "./dom.js";
import { cut, duration, moment, number } from "./format.js";
import { linesOf, member, parse } from "./json.js";
import { firstAbove, isMessage, lengthOf } from "./tape.js";

const causesAtFirst = 5,
  mostEffects = 8;

let tape, selected, select, mostCauses;

export function showDetails(ofTape, event, onSelect) {
  if (event !== selected) mostCauses = causesAtFirst;
  [tape, selected, select] = [ofTape, event, onSelect];
  render();
}

const read = remember(16, async (id, session, position) => {
  const envelope = member(parse(await getText("log", { session, fromPosition: position, limit: 1 })), "events")
    .items[0];
  if (member(envelope, "id")?.text !== `"${id}"`) throw new Error("The log does not have this event any more.");
  return envelope;
});

// envelopeOf returns an event as the log has it, as a node of json.js.
export const envelopeOf = (ofTape, event) => read(event.id, ofTape.session, event.position);

// drawn tells what the pane shows, so that a large payload is not laid out again for nothing.
let drawn = {};

const render = oneAtATime(async () => {
  const event = selected,
    pane = $("details");
  if (!event) {
    drawn = {};
    show(pane, el("p.empty", {}, "Select a row to see its payload and what caused it."));
    return;
  }
  const { row } = event,
    ofTape = tape,
    isNew = drawn.event?.row !== row;
  const led = effectsOf(tape, row, mostEffects + 1),
    version = [row.version, mostCauses, led.length].join();
  if (drawn.event === event && drawn.version === version) return;
  drawn = { event, version };
  pane.ariaBusy = isNew;
  const failed = (error) => {
    drawn.version = "";
    return notice("bad", error.message);
  };
  const chain = chainOf(event, mostCauses).then((found) => causes(event, found), failed);
  const [payloads, whole] = await Promise.all([
    contents(ofTape, row).catch(failed),
    envelopeOf(ofTape, event).then(
      (node) => source(ofTape, event, node),
      () => "",
    ),
  ]);
  // A search for a cause elsewhere may be slow, and need not hold up the rest.
  const soon = await Promise.race([chain, new Promise((resolve) => setTimeout(resolve, 100, ""))]);
  if (ofTape !== tape) return;
  show(
    pane,
    el(
      "div",
      { "data-key": `row ${row.events[0].id}` },
      heading(event),
      payloads,
      section("Caused by", soon || el("p.muted", {}, "Searching…")),
      effects(led),
      whole,
    ),
  );
  if (isNew) pane.scrollTop = 0;
  pane.ariaBusy = false;
  const waiting = pane.querySelector("[data-key='Caused by']"),
    shown = drawn;
  if (!soon) chain.then((late) => drawn === shown && show(waiting, el("h3", {}, "Caused by"), late));
});

const section = (title, ...children) => el("section", { "data-key": title }, el("h3", {}, title), children);

const titles = { text: "Message", thinking: "Thinking", question: "Question", state: "Change of state" };

function heading({ row }) {
  const facts = [
    ["Agent", row.kind !== "agent" && cut(row.agent, 200)],
    ["Time", moment(row.events[0].time)],
    ["Took", row.end && row.end !== row.events[0] && duration(lengthOf(row))],
    ["Tokens", row.tokens > 0 && number(row.tokens)],
    ["Deltas", isMessage(row) && number(row.events.length)],
  ];
  return [
    el(
      "h2",
      { "data-hue": row.hue, "data-icon": row.icon },
      icon(row.icon),
      el("span", {}, titles[row.kind] ?? cut(row.title, 200)),
      row.status && pill(row.status),
    ),
    el(
      "dl.facts",
      {},
      facts.filter(([, value]) => value).map(([name, value]) => [el("dt", {}, name), el("dd", {}, value)]),
    ),
  ];
}

// The parts of each payload that are worth a section: a title, and a member or none for the whole.
const parts = new Map([
  ["workflow:started", [["Input", "input"]]],
  ["workflow:completed", [["Final state", "finalState"]]],
  ["workflow:failed", [["Error", "error"]]],
  ["agent:completed", [["Output", "output"]]],
  ["agent:failed", [["Error", "error"]]],
  ["tool:called", [["Input", "input"]]],
  ["tool:result", [["Result", "output"]]],
  [
    "input:requested",
    [
      ["Prompt", "prompt"],
      ["Options", "options"],
    ],
  ],
  ["input:received", [["Answer", "value"]]],
  [
    "state:updated",
    [
      ["Patches", "patches"],
      ["State", "state"],
    ],
  ],
]);

async function contents(ofTape, row) {
  if (isMessage(row)) return section("Text", textBlock(`text ${row.status}`, row.text));
  const events = row.events.filter((event, i) => parts.has(event.name) || (row.kind === "event" && i === 0));
  return Promise.all(
    events.map(async (event) => {
      const payload = member(await envelopeOf(ofTape, event), "payload");
      return (parts.get(event.name) ?? [["Payload"]]).map(([title, key]) => {
        const node = key ? member(payload, key) : payload;
        if (!node || node.text === '""') return "";
        return section(
          title,
          node.text[0] === '"'
            ? textBlock(event.id, JSON.parse(node.text))
            : jsonBlock(event.id, linesOf({ ...node, key: undefined })),
        );
      });
    }),
  );
}

function reference(event, isCurrent) {
  const { row } = event,
    about = row ? (row.kind === "tool" || row.kind === "phase" ? row.title : row.agent) : event.session || "no session";
  const label = [
    el("span.mono", {}, event.name),
    el("span.muted", {}, cut(about, 100)),
    event.position && el("span.position", {}, `#${event.position}`),
  ];
  const target =
    isCurrent || !(row || event.session)
      ? el("div", {}, label)
      : row
        ? el("button", { onclick: () => select(event) }, label)
        : el("a", { href: link({ session: event.session, at: event.position }) }, label);
  return el("li", { "data-key": event.id, "data-hue": row?.hue, "aria-current": isCurrent && "true" }, target);
}

function causes(event, { causes: found, more, missing }) {
  if (!event.cause) return el("p.muted", {}, "This event names no cause.");
  const earlier = () => {
    mostCauses += 50;
    render();
  };
  return el(
    "ol.chain",
    { id: "causes" },
    reference(event, true),
    found.map((cause) => reference(cause, false)),
    more && el("li", { "data-key": "more" }, el("button.muted", { onclick: earlier }, "Earlier causes…")),
    missing && el("li", {}, el("div.muted", { title: missing }, "An event that could not be found")),
  );
}

function effects(found) {
  return (
    found.length > 0 &&
    section(
      "Led to",
      el(
        "ol.chain.effects",
        { id: "effects" },
        found.slice(0, mostEffects).map((effect) => reference(effect, false)),
        found.length > mostEffects && el("li", {}, el("div.muted", {}, "and more")),
      ),
    )
  );
}

// source shows one of the row's events whole, and steps through the others.
function source(ofTape, event, envelope) {
  const { events } = event.row,
    i = firstAbove(events, event.position, (other) => other.position) - 1;
  const step = (to, label, name) =>
    el(
      "button.quiet.square",
      { "aria-label": label, "aria-disabled": !events[to] && "true", onclick: () => events[to] && select(events[to]) },
      icon(name),
    );
  return el(
    "section",
    { "data-key": "source" },
    el(
      "div.bar",
      {},
      el("h3", {}, events.length > 1 ? `Event ${number(i + 1)} of ${number(events.length)}` : "Event"),
      events.length > 1 && [step(i - 1, "The event before", "left"), step(i + 1, "The next event", "right")],
      action("button.small", {}, () => copy(envelope.text), "Copy"),
      forkButton(ofTape, event),
    ),
    jsonBlock(event.id, linesOf(envelope)),
  );
}

function copy(text) {
  if (!navigator.clipboard) throw new Error("The browser lets a page copy only over HTTPS or on localhost.");
  return navigator.clipboard.writeText(text);
}

export function forkButton({ session, status }, { position }) {
  const fork = async () => {
    location.hash = link({ session: (await post(sessionPath(session, "fork"), { position })).sessionId });
  };
  return (
    features.fork &&
    status &&
    action("button.small.fork", { title: "Make a new, paused run that stands here" }, fork, icon("fork"), "Fork here")
  );
}
