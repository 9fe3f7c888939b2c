// The panel's slider over the state. It stands at the last change up to the
// selected event, and moving it selects another.

import { features, getText, needsWorkflowRoutes, remember, sessionPath } from "./api.js";
import { jsonBlock } from "./code.js";
import { envelopeOf, forkButton } from "./details.js";
import { $, el, notice, oneAtATime, show } from "./dom.js";
import { number } from "./format.js";
import { linesOf, member, parse } from "./json.js";
import { firstAbove } from "./tape.js";

const slider = $("slider");
let tape, step, select, drawn;

const stepAt = (ofTape, event) =>
  firstAbove(ofTape.steps, event?.position ?? Infinity, (change) => change.position) - 1;

// stepBy returns the change of state before or after the selected event's.
export function stepBy(ofTape, event, by) {
  return ofTape.steps[Math.max(Math.min(stepAt(ofTape, event) + by, ofTape.steps.length - 1), 0)];
}

export function showState(ofTape, event, onSelect) {
  [tape, step, select] = [ofTape, stepAt(ofTape, event), onSelect];
  const last = tape.steps.length - 1;
  $("scrubber").hidden = last < 0;
  slider.max = Math.max(last, 0);
  slider.value = step;
  slider.ariaValueText = `Change ${step + 1} of ${last + 1}`;
  slider.style.setProperty("--share", last > 0 ? Math.max(step, 0) / last : 1);
  $("step-back").ariaDisabled = step <= 0;
  $("step-on").ariaDisabled = step >= last;
  render();
}

const go = (to) => tape.steps[to] && select(tape.steps[to]);

slider.oninput = () => go(slider.valueAsNumber);
$("step-back").onclick = () => go(step - 1);
$("step-on").onclick = () => go(step + 1);

const rebuilt = remember(8, async (_, session, position) => {
  const state = member(parse(await getText(sessionPath(session, "state"), { position })), "state");
  return state.text === "null" ? null : { ...state, key: undefined };
});

// recorded returns the state if the event has the whole of it.
async function recorded(ofTape, event) {
  const payload = member(await envelopeOf(ofTape, event), "payload"),
    state = member(payload, "state") ?? member(payload, "finalState");
  return state && { ...state, key: undefined };
}

// changeAt shows the state without a diff if the one before is not to be had, as after pruning.
async function changeAt(ofTape, i) {
  const event = ofTape.steps[i],
    earlier = ofTape.steps[i - 1];
  const stateAfter = (change) =>
    features.state ? rebuilt(change.id, ofTape.session, change.position) : recorded(ofTape, change);
  const [state, before] = await Promise.all([stateAfter(event), earlier && stateAfter(earlier).catch(() => undefined)]);
  if (state !== undefined) {
    const lines = linesOf(state ?? parse("null"), before ?? undefined);
    return { lines, summary: before ? summaryOf(lines) : "" };
  }
  const patches = member(member(await envelopeOf(ofTape, event), "payload"), "patches") ?? parse("[]");
  return {
    lines: linesOf({ ...patches, key: undefined }),
    note: notice(
      "info",
      `These are the patches only. The whole state cannot be rebuilt, since ${needsWorkflowRoutes}.`,
    ),
  };
}

function summaryOf(lines) {
  const [added, removed] = ["+", "-"].map((mark) => lines.reduce((sum, line) => sum + (line.mark === mark), 0));
  return added + removed
    ? [el("span.added", {}, `+${number(added)}`), el("span.removed", {}, `−${number(removed)}`)]
    : el("span.muted", {}, "no change");
}

const render = oneAtATime(async () => {
  const pane = $("state-body"),
    ofTape = tape,
    i = step,
    event = tape.steps[i];
  if (!event) {
    drawn = undefined;
    show(
      pane,
      el(
        "p.empty",
        {},
        tape.steps.length ? "There is no state yet at this point." : "This session has recorded no state.",
      ),
    );
    return;
  }
  const isNew = drawn?.event !== event;
  if (isNew) {
    pane.ariaBusy = true;
    drawn = { event, ...(await changeAt(ofTape, i).catch((error) => ({ note: notice("bad", error.message) }))) };
    pane.ariaBusy = false;
  }
  const { lines, summary, note } = drawn;
  show(
    pane,
    el(
      "div.bar",
      {},
      el(
        "h3",
        {},
        event.name === "workflow:completed"
          ? "Final state"
          : `Change ${number(i + 1)} of ${number(ofTape.steps.length)}`,
      ),
      el("span.tally", {}, summary),
      forkButton(ofTape, event),
    ),
    note,
    lines && jsonBlock(event.id, isNew ? lines : []),
  );
  const first = isNew && pane.querySelector("ins, del");
  if (first)
    pane.scrollTop += first.getBoundingClientRect().top - pane.getBoundingClientRect().top - pane.clientHeight / 2;
  if (!lines) drawn = undefined;
});
