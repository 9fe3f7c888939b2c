// The panel's State tab. Its slider stands at the last change of state up to the selected event, and moving the slider
// selects another change. Below it the state is shown as a diff from the change before.

import { features, getText, needsWorkflowRoutes, sessionPath } from "./api.js";
import { cached } from "./cache.js";
import { jsonBlock } from "./code.js";
import { byId, el, show } from "./dom.js";
import { payloadOf } from "./envelopes.js";
import { forkButton } from "./fork.js";
import { number } from "./format.js";
import { linesOf, member, parse, withoutKey } from "./json.js";
import { clamp } from "./math.js";
import { oneAtATime } from "./schedule.js";
import { indexAfterPosition } from "./tape.js";
import { errorNotice, notice } from "./widgets.js";

/**
 * A Change is what the pane shows for one change of state.
 *
 * @typedef {object} Change
 * @property {import("./json.js").Line[]} [lines] The state, or else its patches. A change that failed to load has none.
 * @property {Node | Node[]} [tally] The numbers of lines added and removed, if the state before is known.
 * @property {Node} [banner] A notice that says why the state is not shown.
 */

const cachedStates = 8;

const slider = byId("slider");
const pane = byId("state-body");

// current is { tape, index, onSelect } from the last call of showState. index is the slider's place in
// tape.stateChanges, or -1 before the first change. They may change while render waits for the server.
let current;
// drawn is { event, change } for the Change that the pane shows, if it shows one.
let drawn;

// changeIndexAt returns the index of the last change up to an event, or without an event that of the latest change.
function changeIndexAt(tape, event) {
  return indexAfterPosition(tape.stateChanges, event?.position ?? Infinity) - 1;
}

// neighboringChange returns the change before (direction -1) or after (direction 1) the one that holds at an event. It
// stops at the first and at the last change.
export function neighboringChange(tape, event, direction) {
  const index = clamp(changeIndexAt(tape, event) + direction, 0, tape.stateChanges.length - 1);
  return tape.stateChanges[index];
}

// showState shows the state at an event of a tape or, given undefined, the latest state. onSelect is called with the
// event of a change that the user moves to.
export function showState(tape, event, onSelect) {
  current = { tape, index: changeIndexAt(tape, event), onSelect };
  placeSlider(current.index, tape.stateChanges.length);
  render();
}

function placeSlider(index, changeCount) {
  const lastIndex = changeCount - 1;
  const filledShare = lastIndex > 0 ? Math.max(index, 0) / lastIndex : 1;
  byId("scrubber").hidden = changeCount === 0;
  slider.max = Math.max(lastIndex, 0);
  slider.value = index;
  slider.ariaValueText = `Change ${index + 1} of ${changeCount}`;
  slider.style.setProperty("--share", filledShare);
  byId("step-back").ariaDisabled = index <= 0;
  byId("step-on").ariaDisabled = index >= lastIndex;
}

function selectChange(index) {
  const event = current.tape.stateChanges[index];
  if (event) current.onSelect(event);
}

const render = oneAtATime(async () => {
  const { tape, index } = current;
  const event = tape.stateChanges[index];
  if (!event) {
    drawn = undefined;
    const hasState = tape.stateChanges.length > 0;
    const text = hasState ? "There is no state yet at this point." : "This session has recorded no state.";
    show(pane, el("p.empty", {}, text));
    return;
  }

  const isNew = drawn?.event !== event;
  if (isNew) {
    pane.ariaBusy = true;
    const change = await loadChange(tape, index).catch((error) => ({ banner: errorNotice(error) }));
    drawn = { event, change };
    pane.ariaBusy = false;
  }

  const { lines, tally, banner } = drawn.change;
  // show keeps a block that is already in the pane, so its lines need not be built again.
  const block = lines && jsonBlock(event.id, isNew ? lines : []);
  show(pane, titleBar(tape, index, tally), banner, block);
  if (isNew) scrollToFirstDifference();
  // Forgetting a change that failed to load has the next render try again.
  if (!lines) drawn = undefined;
});

function titleBar(tape, index, tally) {
  const event = tape.stateChanges[index];
  const isFinal = event.name === "workflow:completed";
  const title = isFinal ? "Final state" : `Change ${number(index + 1)} of ${number(tape.stateChanges.length)}`;
  return el("div.bar", {}, el("h3", {}, title), el("span.tally", {}, tally), forkButton(tape, event));
}

// scrollToFirstDifference puts the first line that was added or removed in the middle of the pane.
function scrollToFirstDifference() {
  const line = pane.querySelector("ins, del");
  if (!line) return;
  const distanceFromTop = line.getBoundingClientRect().top - pane.getBoundingClientRect().top;
  pane.scrollTop += distanceFromTop - pane.clientHeight / 2;
}

// loadChange returns the Change at an index of tape.stateChanges.
async function loadChange(tape, index) {
  const event = tape.stateChanges[index];
  const previousEvent = tape.stateChanges[index - 1];
  const pendingState = stateAfter(tape, event);
  // The state before may be gone, as after pruning. The state is then shown without a diff.
  const pendingPrevious = previousEvent && stateAfter(tape, previousEvent).catch(() => undefined);
  const [state, previous] = await Promise.all([pendingState, pendingPrevious]);
  if (state === undefined) return loadPatches(tape, event);

  const node = state ?? parse("null");
  if (!previous) return { lines: linesOf(node) };
  const lines = linesOf(node, previous);
  return { lines, tally: tallyOf(lines) };
}

// loadPatches returns the Change for an event whose whole state cannot be had.
async function loadPatches(tape, event) {
  const patches = member(await payloadOf(tape, event), "patches") ?? parse("[]");
  const text = `These are the patches only. The whole state cannot be rebuilt, since ${needsWorkflowRoutes}.`;
  return { lines: linesOf(withoutKey(patches)), banner: notice("info", text) };
}

// stateAfter returns the state after an event as a JsonNode. It returns null if the server says that there is no state,
// and undefined if the server cannot rebuild states and the event has only patches.
function stateAfter(tape, event) {
  return features.state ? rebuiltState(event.id, tape.session, event.position) : recordedState(tape, event);
}

// The event's ID is the key of the cache, since a session that is deleted and written to anew repeats its positions.
const rebuiltState = cached(cachedStates, async (_eventId, session, position) => {
  const answer = parse(await getText(sessionPath(session, "state"), { position }));
  const state = member(answer, "state");
  return state.text === "null" ? null : withoutKey(state);
});

async function recordedState(tape, event) {
  const payload = await payloadOf(tape, event);
  const state = member(payload, "state") ?? member(payload, "finalState");
  return state && withoutKey(state);
}

function tallyOf(lines) {
  let added = 0;
  let removed = 0;
  for (const { mark } of lines) {
    if (mark === "+") added++;
    if (mark === "-") removed++;
  }
  if (added === 0 && removed === 0) return el("span.muted", {}, "no change");
  return [el("span.added", {}, `+${number(added)}`), el("span.removed", {}, `−${number(removed)}`)];
}

slider.oninput = () => selectChange(slider.valueAsNumber);
byId("step-back").onclick = () => selectChange(current.index - 1);
byId("step-on").onclick = () => selectChange(current.index + 1);
