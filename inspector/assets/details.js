// The panel's Details tab, which shows the selected event and its row.

import { link } from "./api.js";
import { chainOf, effectsOf } from "./causes.js";
import { jsonBlock, textBlock } from "./code.js";
import { byId, el, icon, show } from "./dom.js";
import { envelopeOf, payloadOf } from "./envelopes.js";
import { forkButton } from "./fork.js";
import { duration, exactTime, number, truncate } from "./format.js";
import { isString, linesOf, member, withoutKey } from "./json.js";
import { elapsedMs, isMessage } from "./rowset.js";
import { oneAtATime } from "./schedule.js";
import { indexAfterPosition } from "./tape.js";
import { actionButton, errorNotice, pill } from "./widgets.js";

const initialCauses = 5;
const causesPerClick = 50;
const maxEffects = 8;
// The search for a cause in another session may be slow. After this long the rest is shown without it.
const causesWaitMs = 100;
const maxNameLength = 200;
const maxContextLength = 100;

const causesTitle = "Caused by";

// A row of any other kind is headed by its own title.
const headingByKind = { text: "Message", thinking: "Thinking", question: "Question", state: "Change of state" };

// sectionsByEventName lists the members of each event's payload that get a section, as { member: title }.
const sectionsByEventName = new Map([
  ["workflow:started", { input: "Input" }],
  ["workflow:completed", { finalState: "Final state" }],
  ["workflow:failed", { error: "Error" }],
  ["agent:completed", { output: "Output" }],
  ["agent:failed", { error: "Error" }],
  ["tool:called", { input: "Input" }],
  ["tool:result", { output: "Result" }],
  ["input:requested", { prompt: "Prompt", options: "Options" }],
  ["input:received", { value: "Answer" }],
  ["state:updated", { patches: "Patches", state: "State" }],
]);

const pane = byId("details");

// current has the arguments of the last call of showDetails. They may change while render waits for the log.
let current = {};
// causeLimit is how many causes of the selected event are shown.
let causeLimit;
// drawn has the event that the pane shows, and a version that changes with anything else that the pane depends on.
// It saves laying out a large payload again for nothing.
let drawn = {};

// showDetails shows an event of a tape or, given undefined, a hint. onSelect is called with an event that the user
// picks in the pane.
export function showDetails(tape, event, onSelect) {
  if (event !== current.event) causeLimit = initialCauses;
  current = { tape, event, onSelect };
  render();
}

const render = oneAtATime(async () => {
  const { tape, event } = current;
  if (!event) {
    drawn = {};
    show(pane, el("p.empty", {}, "Select a row to see its payload and what caused it."));
    return;
  }

  // One effect more than is shown tells whether there are others.
  const effects = effectsOf(tape, event.row, maxEffects + 1);
  const version = [event.row.version, causeLimit, effects.length].join();
  if (drawn.event === event && drawn.version === version) return;

  const isNewRow = drawn.event?.row !== event.row;
  drawn = { event, version };
  await loadAndDraw(tape, event, effects, isNewRow);
});

async function loadAndDraw(tape, event, effects, isNewRow) {
  const { row } = event;
  pane.ariaBusy = isNewRow;

  const pendingCauses = chainOf(event, causeLimit).then((chain) => causeList(event, chain), failedPart);
  const pendingContent = contentSections(tape, row).catch(failedPart);
  const pendingEnvelope = envelopeOf(tape, event).then(
    (envelope) => envelopeSection(tape, event, envelope),
    () => undefined, // The section is left out if the log cannot give the event.
  );
  const [content, envelope] = await Promise.all([pendingContent, pendingEnvelope]);
  const causes = await Promise.race([pendingCauses, sleep(causesWaitMs)]);
  if (tape !== current.tape) return;

  const causesSection = section(causesTitle, causes ?? el("p.muted", {}, "Searching…"));
  const parts = [rowHeading(row), rowFacts(row), content, causesSection, effectsSection(effects), envelope];
  show(pane, el("div", { "data-key": `row ${row.events[0].id}` }, parts));
  if (isNewRow) pane.scrollTop = 0;
  pane.ariaBusy = false;

  if (!causes) showCausesWhenFound(pendingCauses);
}

// showCausesWhenFound fills in the section of causes later, unless the pane has been drawn again by then.
async function showCausesWhenFound(pendingCauses) {
  const causesSection = pane.querySelector(`[data-key='${causesTitle}']`);
  const drawnAtStart = drawn;
  const causes = await pendingCauses;
  if (drawn === drawnAtStart) show(causesSection, el("h3", {}, causesTitle), causes);
}

// failedPart returns the notice for a part that could not be loaded, and has the next render try again.
function failedPart(error) {
  drawn.version = "";
  return errorNotice(error);
}

function sleep(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

function section(title, ...children) {
  return el("section", { "data-key": title }, el("h3", {}, title), children);
}

function rowHeading(row) {
  const title = headingByKind[row.kind] ?? truncate(row.title, maxNameLength);
  const attributes = { "data-hue": row.hue, "data-icon": row.icon };
  return el("h2", attributes, icon(row.icon), el("span", {}, title), row.status && pill(row.status));
}

function rowFacts(row) {
  const fact = (name, value) => [el("dt", {}, name), el("dd", {}, value)];
  const [firstEvent] = row.events;

  const facts = [];
  if (row.agent && row.kind !== "agent") facts.push(fact("Agent", truncate(row.agent, maxNameLength)));
  facts.push(fact("Time", exactTime(firstEvent.time)));
  if (row.end && row.end !== firstEvent) facts.push(fact("Took", duration(elapsedMs(row))));
  if (row.tokens > 0) facts.push(fact("Tokens", number(row.tokens)));
  if (isMessage(row)) facts.push(fact("Deltas", number(row.events.length)));
  return el("dl.facts", {}, facts);
}

// contentSections returns the sections for the text of a message, or for the payloads of any other row.
async function contentSections(tape, row) {
  // show leaves a long text as it is, so the status is in the key to have the text drawn again once it is complete.
  if (isMessage(row)) return section("Text", textBlock(`text ${row.status}`, row.text));

  const hasContent = (event, index) => sectionsByEventName.has(event.name) || (row.kind === "event" && index === 0);
  return Promise.all(row.events.filter(hasContent).map((event) => payloadSections(tape, event)));
}

// payloadSections shows the whole payload of an event that sectionsByEventName does not list.
async function payloadSections(tape, event) {
  const payload = await payloadOf(tape, event);
  const titleByMember = sectionsByEventName.get(event.name);
  if (!titleByMember) return valueSection("Payload", event, payload);
  return Object.entries(titleByMember).map(([key, title]) => valueSection(title, event, member(payload, key)));
}

// valueSection shows a string as text, and any other JsonNode as JSON. A missing value or "" gets no section.
function valueSection(title, event, node) {
  if (!node || node.text === '""') return undefined;
  if (isString(node)) return section(title, textBlock(event.id, JSON.parse(node.text)));
  return section(title, jsonBlock(event.id, linesOf(withoutKey(node))));
}

// causeList shows an event, and below it the chain that chainOf has found for it.
function causeList(event, { causes, hasMore, missingId }) {
  if (!event.cause) return el("p.muted", {}, "This event names no cause.");

  const items = [eventItem(event, true), ...causes.map((cause) => eventItem(cause, false))];
  if (hasMore) {
    const button = el("button.muted", { onclick: showEarlierCauses }, "Earlier causes…");
    items.push(el("li", { "data-key": "more" }, button));
  }
  if (missingId) {
    const label = el("div.muted", { title: missingId }, "An event that could not be found");
    items.push(el("li", {}, label));
  }
  return el("ol.chain", { id: "causes" }, items);
}

function showEarlierCauses() {
  causeLimit += causesPerClick;
  render();
}

function effectsSection(effects) {
  if (effects.length === 0) return undefined;
  const items = effects.slice(0, maxEffects).map((effect) => eventItem(effect, false));
  if (effects.length > maxEffects) items.push(el("li", {}, el("div.muted", {}, "and more")));
  return section("Led to", el("ol.chain.effects", { id: "effects" }, items));
}

// eventItem makes the item for a TapeEvent or a RemoteEvent in a list of causes or effects.
function eventItem(event, isSelected) {
  const label = [
    el("span.mono", {}, event.name),
    el("span.muted", {}, truncate(contextOf(event), maxContextLength)),
    event.position && el("span.position", {}, `#${event.position}`),
  ];
  const attributes = { "data-key": event.id, "data-hue": event.row?.hue, "aria-current": isSelected && "true" };
  return el("li", attributes, isSelected ? el("div", {}, label) : controlLeadingTo(event, label));
}

// contextOf names the tool, phase or agent of an event on the tape, and the session of any other.
function contextOf({ row, session }) {
  if (!row) return session || "no session";
  return row.kind === "tool" || row.kind === "phase" ? row.title : row.agent;
}

// controlLeadingTo makes a button or a link that goes to an event. An event without a session has no view to go to.
function controlLeadingTo(event, label) {
  if (event.row) return el("button", { onclick: () => current.onSelect(event) }, label);
  if (event.session) return el("a", { href: link({ session: event.session, at: event.position }) }, label);
  return el("div", {}, label);
}

// envelopeSection shows the selected event whole, with buttons that step through the other events of its row.
function envelopeSection(tape, event, envelope) {
  const { events } = event.row;
  const index = indexAfterPosition(events, event.position) - 1;
  const hasSeveral = events.length > 1;
  const bar = el(
    "div.bar",
    {},
    el("h3", {}, hasSeveral ? `Event ${number(index + 1)} of ${number(events.length)}` : "Event"),
    hasSeveral && stepButton(events, index - 1, "The event before", "left"),
    hasSeveral && stepButton(events, index + 1, "The next event", "right"),
    actionButton("button.small", {}, () => copyToClipboard(envelope.text), "Copy"),
    forkButton(tape, event),
  );
  return el("section", { "data-key": "source" }, bar, jsonBlock(event.id, linesOf(envelope)));
}

// stepButton makes a button that selects events[index], and is disabled if there is no such event.
function stepButton(events, index, label, iconName) {
  function onclick() {
    if (events[index]) current.onSelect(events[index]);
  }
  const attributes = { "aria-label": label, "aria-disabled": !events[index] && "true", onclick };
  return el("button.quiet.square", attributes, icon(iconName));
}

function copyToClipboard(text) {
  if (!navigator.clipboard) throw new Error("The browser lets a page copy only over HTTPS or on localhost.");
  return navigator.clipboard.writeText(text);
}
