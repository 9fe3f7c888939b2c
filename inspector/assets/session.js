// The view of one session. It loads and follows the tape, and has the selection.

import { features, findSession, follow, get, link, post, sessionPath } from "./api.js";
import { showDetails } from "./details.js";
import { $, action, eachFrame, el, icon, notice, pill, show } from "./dom.js";
import { count, cut, duration, moment, number } from "./format.js";
import { List } from "./list.js";
import { showQuestions } from "./questions.js";
import { drawRow, guessHeight, rowFilter } from "./rows.js";
import { markRows, resetSpans, showSpans, zoomBy, zoomOut } from "./spans.js";
import { showState, stepBy } from "./state.js";
import { Tape, firstAbove } from "./tape.js";

// A browser's elements can only be so high. The page opens with at most so many
// events, and stops following at the second number.
const openWith = 200_000,
  mostEvents = 250_000;
// While events pour in, all but the list is drawn only this often, in milliseconds.
const restInterval = 100;

// view is the open session: its tape, summary, selected event and so on.
let view;
let tab = "details",
  passes = rowFilter("all", ""),
  restDrawn = 0;

const redraw = eachFrame(render);
const list = new List($("rows"), {
  draw: (node, row) => drawRow(node, row, view.tape.events[0].time),
  guess: guessHeight,
  changed: redraw,
});

export function closeSession() {
  view?.stop.abort();
  view = undefined;
}

// openSession shows a session, from a position on or else its latest events, and
// selects the one at another.
export async function openSession(id, from, at) {
  const held = view?.tape.session === id && view.asked === from && (!at || eventAt(at));
  if (held) {
    select(at ? eventAt(at) : undefined);
    return;
  }
  closeSession();
  const mine = (view = {
    tape: new Tape(id),
    stop: new AbortController(),
    asked: from,
    wanted: at,
    loading: true,
    stale: true,
  });
  $("filter").value = "";
  document.querySelector("#kinds input").checked = true;
  passes = rowFilter("all", "");
  list.clear();
  list.follows = false;
  resetSpans(mine.tape, select);
  openPanel(false);
  render();
  try {
    await load(mine);
  } catch (error) {
    Object.assign(mine, { trouble: error.message, loading: false, broken: true });
  }
  changed();
}

async function load(mine) {
  const { tape, stop } = mine,
    summary = (mine.summary = await findSession(tape.session));
  const last = summary?.position ?? 0,
    oldest = last - (summary?.events ?? 0) + 1;
  const usual = Math.min(last - openWith + 1, mine.wanted ? mine.wanted - openWith / 2 : Infinity);
  mine.oldest = oldest;
  mine.from = Math.max(Math.min(mine.asked || usual, last), oldest);
  mine.loading = last > 0;
  const after =
    mine.from > oldest
      ? (await get("log", { session: tape.session, fromPosition: mine.from - 1, limit: 1 })).events[0]?.cursor
      : "";
  const reset = () => {
    closeSession();
    openSession(tape.session);
  };
  const trouble = (message) => {
    mine.trouble = message;
    changed();
  };
  const events = (batch) => {
    // Positions begin again when a session is deleted and written to anew.
    if (batch[0].position <= tape.events.at(-1)?.position) return reset();
    for (const envelope of batch.slice(0, mostEvents - tape.events.length)) tape.add(envelope);
    if ((mine.full = tape.events.length === mostEvents)) stop.abort();
    if (mine.wanted && eventAt(mine.wanted)) select(eventAt(mine.wanted));
    if (mine.loading && (mine.full || batch.at(-1).position >= last)) {
      mine.loading = false;
      list.follows = !summary.completedAt && !mine.selected && !mine.asked && $("rows").scrollTop === 0;
    }
    return changed();
  };
  if (view === mine && !summary) list.follows = true;
  follow(tape.session, after, { events, trouble, reset }, stop.signal);
}

function eventAt(position) {
  const { events } = view.tape,
    event = events[firstAbove(events, position - 1, (e) => e.position)];
  return event?.position === position ? event : undefined;
}

function changed() {
  if (view) view.stale = true;
  redraw();
}

function select(event) {
  Object.assign(view, { selected: event, wanted: 0 });
  if (event) list.reveal(event.row);
  openPanel(Boolean(event));
  restDrawn = 0;
  changed();
  // Browsers limit how often the address may change.
  const mine = view,
    before = location.hash;
  clearTimeout(select.timer);
  select.timer = setTimeout(() => {
    if (view === mine && location.hash === before)
      history.replaceState(null, "", link({ session: mine.tape.session, from: mine.asked, at: event?.position }));
  }, 150);
}

// On a narrow screen the panel is there only while it is open.
const openPanel = (open) => ($("session").dataset.panel = open);

function render() {
  if (!view) return;
  const { tape, selected } = view;
  if (view.stale && performance.now() - restDrawn < restInterval) {
    redraw();
  } else if (view.stale) {
    [view.stale, restDrawn] = [false, performance.now()];
    renderRest();
  }
  list.update(tape.rows, tape.takeChanges(), passes);
  markRows(list.render(selected?.row));
  $("follow").ariaPressed = list.follows;
  $("no-rows").hidden = list.rows.length > 0 || view.loading || Boolean(view.broken);
  if (!list.rows.length)
    show(
      $("no-rows"),
      tape.rows.length ? "Nothing fits the filter." : "There is no such session yet. Its events will appear here.",
    );
}

function renderRest() {
  const { tape, selected } = view;
  $("session").ariaBusy = view.loading;
  show($("heading"), heading());
  show($("notices"), notices());
  showSpans(selected);
  if (view.loading || view.full) show($("questions"));
  else showQuestions(tape);
  for (const name of ["details", "state"]) {
    $(name).hidden = name !== tab;
    Object.assign($(`tab-${name}`), { ariaSelected: name === tab, tabIndex: name === tab ? 0 : -1 });
  }
  if (tab === "details") showDetails(tape, selected, select);
  else if (!view.loading || selected || !tape.steps.length) showState(tape, selected, select);
}

function statusOf({ tape, summary, loading, full }) {
  if (loading || full || !tape.status)
    return summary?.completedAt ? (summary.failed ? "failed" : "completed") : summary?.workflow ? "running" : "";
  return tape.status === "running" && tape.questions.size ? "waiting" : tape.status;
}

function heading() {
  const { tape, summary, loading } = view,
    { events, origin } = tape,
    status = statusOf(view);
  const total = loading && summary ? Math.min(summary.position - view.from + 1, mostEvents) : 0;
  const facts = [
    cut(tape.workflow || (summary?.workflow ?? ""), 100),
    summary?.tenant && `tenant ${summary.tenant}`,
    total ? `${number(events.length)} of ${count(total, "event")}` : count(events.length, "event"),
    events.length > 1 && duration(events.at(-1).time - events[0].time),
    tape.tokens > 0 && count(tape.tokens, "token"),
    events.length > 0 && moment(events[0].time),
    origin &&
      el(
        "a",
        { href: link({ session: origin.session, at: origin.position }) },
        `forked from ${cut(origin.session, 256)}`,
      ),
  ];
  const control = (route, name, label) =>
    features[route] && action("button", { id: route }, () => post(sessionPath(tape.session, route)), icon(name), label);
  return [
    el("a.back", { href: "#", "aria-label": "All sessions" }, icon("left")),
    el(
      "div",
      {},
      el("div.title", {}, el("h1", {}, tape.session), status && pill(status)),
      el(
        "ul",
        {},
        facts.filter(Boolean).map((fact) => el("li", {}, fact)),
      ),
    ),
    el("button", { id: "show-state", onclick: () => showTab("state") }, icon("state"), "State"),
    ["running", "waiting"].includes(status) && control("pause", "pause", "Pause"),
    ["paused", "failed", "canceled"].includes(status) && control("resume", "start", "Resume"),
    total > 0 && el("progress", { max: total, value: events.length, "aria-label": "Loading" }),
  ];
}

function notices() {
  const {
    tape: { session, events },
    trouble,
    broken,
    from,
    oldest,
    full,
  } = view;
  const again = () => {
    const { asked, wanted } = view;
    closeSession();
    openSession(session, asked, wanted);
  };
  return [
    trouble && notice("bad", trouble, broken && el("button.small", { onclick: again }, "Try again")),
    from > oldest &&
      notice(
        "info",
        `This page starts at event ${number(from)}.`,
        el("a", { href: link({ session, from: Math.max(from - openWith, oldest) }) }, "Show earlier events"),
      ),
    from === oldest && oldest > 1 && notice("info", `Retention has removed the first ${count(oldest - 1, "event")}.`),
    full &&
      notice(
        "info",
        `This page holds ${count(mostEvents, "event")}, and takes no more.`,
        el("a", { href: link({ session, from: events.at(-1).position + 1 }) }, "Show later events"),
      ),
  ];
}

function showTab(name) {
  tab = name;
  restDrawn = 0;
  openPanel(true);
  changed();
}

function move(by) {
  const { rows } = list,
    from = view.selected?.row.index;
  let to = by;
  if (from !== undefined) to += by > 0 ? list.indexAfter(from) - 1 : list.indexAfter(from - 1);
  else if (Number.isFinite(by)) to = list.nearest();
  if (rows.length) select(rows[Math.max(Math.min(to, rows.length - 1), 0)].events[0]);
  $("rows").focus();
}

function followEnd(on) {
  list.follows = on;
  redraw();
}

function stepState(by) {
  showTab("state");
  if (view.tape.steps.length) select(stepBy(view.tape, view.selected, by));
}

// sessionKeys work anywhere in the view but in a text field.
export const sessionKeys = new Map([
  ["j", () => move(1)],
  ["k", () => move(-1)],
  ["/", () => $("filter").select()],
  [
    "c",
    () =>
      view.selected?.cause?.row
        ? select(view.selected.cause)
        : document.querySelector("#causes li:nth-child(2) a")?.click(),
  ],
  ["d", () => showTab(tab === "state" ? "details" : "state")],
  ["[", () => stepState(-1)],
  ["]", () => stepState(1)],
  ["+", () => zoomBy(1 / 3)],
  ["=", () => zoomBy(1 / 3)],
  ["-", () => zoomBy(3)],
  ["0", zoomOut],
  ["a", () => document.querySelector("#questions .answers > *")?.focus()],
  ["Escape", () => (document.activeElement === $("rows") ? select(undefined) : $("rows").focus())],
]);

const moves = new Map([
  ["ArrowDown", 1],
  ["ArrowUp", -1],
  ["PageDown", 10],
  ["PageUp", -10],
  ["Home", -Infinity],
  ["End", Infinity],
]);

$("rows").onkeydown = (press) => {
  if (!moves.has(press.key) || press.altKey) return;
  press.preventDefault();
  move(moves.get(press.key));
  if (press.key === "End") followEnd(true);
};

$("rows").onclick = ({ target }) => {
  const row = target.closest(".row")?.row;
  if (row) select(row.events[0]);
};

$("filter").oninput = $("kinds").onchange = () => {
  passes = rowFilter(document.querySelector("#kinds :checked").value, $("filter").value);
  list.clear();
  list.update(view.tape.rows, 0, passes);
  if (view.selected) list.reveal(view.selected.row);
  redraw();
};

$("filter").onkeydown = (press) => {
  if (press.key !== "Enter" && press.key !== "ArrowDown") return;
  press.preventDefault();
  move(1);
};

for (const [name, other] of [
  ["details", "state"],
  ["state", "details"],
]) {
  $(`tab-${name}`).onclick = () => showTab(name);
  $(`tab-${name}`).onkeydown = ({ key }) => {
    if (key !== "ArrowLeft" && key !== "ArrowRight") return;
    showTab(other);
    $(`tab-${other}`).focus();
  };
}

$("follow").onclick = () => followEnd(!list.follows);
$("close-panel").onclick = () => openPanel(false);
