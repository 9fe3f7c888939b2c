// The view of one session. It follows the session's events, holds the selection, and has each part of the view drawn.

import { link } from "./api.js";
import { showDetails } from "./details.js";
import { byId, show } from "./dom.js";
import { heading, notices } from "./heading.js";
import { List, rowContaining } from "./list.js";
import { clamp } from "./math.js";
import { showQuestions } from "./questions.js";
import { drawRow, guessHeight, rowFilter } from "./rows.js";
import { oncePerFrame } from "./schedule.js";
import { markRowsInView, resetSpans, showSpans, zoomIn, zoomOut, zoomToFit } from "./spans.js";
import { neighboringChange, showState } from "./state.js";
import { follow } from "./stream.js";
import { View } from "./view.js";

// The "surroundings" are all of the view but the list: the heading, notices, spans, questions and panel. While events
// pour in, the list is drawn in every frame, but the surroundings only this often.
const surroundingsIntervalMs = 100;
// Browsers limit how often the address may change, so it changes only once the selection has rested for this long.
const addressDelayMs = 150;

const tabNames = ["details", "state"];

// rowsByKey says how many rows each key moves the selection while the list has the focus.
const rowsByKey = new Map([
  ["ArrowDown", 1],
  ["ArrowUp", -1],
  ["PageDown", 10],
  ["PageUp", -10],
  ["Home", -Infinity],
  ["End", Infinity],
]);

// sessionKeys has the action of each key that works anywhere in this view. main.js listens for them.
export const sessionKeys = new Map([
  ["j", () => moveSelection(1)],
  ["k", () => moveSelection(-1)],
  ["/", () => filterField.select()],
  ["c", goToCause],
  ["d", () => showTab(otherTab(currentTab))],
  ["[", () => stepThroughState(-1)],
  ["]", () => stepThroughState(1)],
  ["+", zoomIn],
  ["=", zoomIn],
  ["-", zoomOut],
  ["0", zoomToFit],
  ["a", focusOpenQuestion],
  ["Escape", focusListOrDeselect],
]);

// view is the View of the open session, or undefined while none is open.
let view;
let currentTab = "details";
let passesFilter = rowFilter("all", "");
let surroundingsAreStale = false;
let surroundingsDrawnAt = 0;
let addressTimer;

const listElement = byId("rows");
const filterField = byId("filter");
const requestRender = oncePerFrame(render);
const list = new List(listElement, {
  drawRow: (element, row) => drawRow(element, row, view.tape.events[0].time),
  guessHeight,
  requestRender,
});

// openSession shows a session from the position "from" on, or without one its latest events. It selects the event at
// the position "at", if that is given. If the open view already has those events, only the selection changes.
export async function openSession(id, from, at) {
  const isOpen = view?.tape.session === id && view.requestedFrom === from;
  const eventToSelect = isOpen && at ? view.tape.eventAt(at) : undefined;
  if (isOpen && (!at || eventToSelect)) {
    select(eventToSelect);
    return;
  }

  closeSession();
  // The user may go to another session while this one loads, so "view" cannot be relied on after an await.
  const opened = new View(id, from, at);
  view = opened;
  resetPage();
  try {
    await startStream(opened);
  } catch (error) {
    opened.trouble = error.message;
    opened.isLoading = false;
    opened.failedToOpen = true;
  }
  viewChanged();
}

export function closeSession() {
  view?.stream.abort();
  view = undefined;
}

// reopenSession loads the open session anew. It takes positions as openSession does.
function reopenSession(from, at) {
  const { session } = view.tape;
  closeSession();
  openSession(session, from, at);
}

// resetPage removes what the last session left on the page, and draws the new view.
function resetPage() {
  filterField.value = "";
  document.querySelector("#kinds input").checked = true;
  passesFilter = rowFilter("all", "");
  list.clear();
  list.followsEnd = false;
  resetSpans(view.tape, select);
  setPanelOpen(false);
  surroundingsAreStale = true;
  render();
}

// startStream has a View follow its session. Closing a view ends its stream, so events only reach the open view.
async function startStream(opened) {
  const cursor = await opened.findStart();
  // A session that does not exist yet will arrive live from its first event.
  if (view === opened && !opened.summary) list.followsEnd = true;

  const handlers = {
    onEvents: receiveEvents,
    onReset: () => reopenSession(),
    onTrouble(message) {
      opened.trouble = message;
      viewChanged();
    },
  };
  follow(opened.tape.session, cursor, handlers, opened.stream.signal);
}

function receiveEvents(batch) {
  // Positions begin again when a session is deleted and written to anew.
  const hasRestarted = batch[0].position <= view.tape.events.at(-1)?.position;
  if (hasRestarted) {
    reopenSession();
    return;
  }

  view.append(batch);
  const eventToSelect = view.positionToSelect && view.tape.eventAt(view.positionToSelect);
  if (eventToSelect) select(eventToSelect);
  if (view.isLoading && (view.isFull || batch.at(-1).position >= view.lastPositionAtOpen)) finishLoading();
  viewChanged();
}

// finishLoading goes to the end of a session that may still grow, unless the user has chosen a place in it.
function finishLoading() {
  view.isLoading = false;
  const hasChosenPlace = view.selected || view.requestedFrom || listElement.scrollTop !== 0;
  list.followsEnd = !view.summary.completedAt && !hasChosenPlace;
}

// viewChanged has the list drawn in the next frame, and the surroundings when they are next due.
function viewChanged() {
  surroundingsAreStale = true;
  requestRender();
}

// viewChangedByUser has everything drawn in the next frame.
function viewChangedByUser() {
  surroundingsDrawnAt = 0;
  viewChanged();
}

// select selects an event or, given undefined, nothing.
function select(event) {
  view.selected = event;
  view.positionToSelect = 0;
  if (event) list.reveal(event.row);
  setPanelOpen(Boolean(event));
  viewChangedByUser();
  putInAddressSoon(event);
}

// putInAddressSoon makes the address name the selected event, unless the user has gone elsewhere by then.
function putInAddressSoon(event) {
  const viewAtSelection = view;
  const hashAtSelection = location.hash;
  clearTimeout(addressTimer);
  addressTimer = setTimeout(() => {
    if (view !== viewAtSelection || location.hash !== hashAtSelection) return;
    const address = link({ session: view.tape.session, from: view.requestedFrom, at: event?.position });
    history.replaceState(null, "", address);
  }, addressDelayMs);
}

// setPanelOpen matters only on a narrow screen. A wide one always shows the panel.
function setPanelOpen(isOpen) {
  byId("session").dataset.panel = isOpen;
}

function render() {
  if (!view) return;
  if (surroundingsAreStale) renderSurroundingsIfDue();
  renderList();
}

function renderList() {
  const { tape } = view;
  list.update(tape.rows, tape.takeFirstChanged(), passesFilter);
  const rowsInView = list.render(view.selected?.row);
  markRowsInView(rowsInView);
  byId("follow").ariaPressed = list.followsEnd;

  const placeholder = byId("no-rows");
  placeholder.hidden = list.rows.length > 0 || view.isLoading || view.failedToOpen;
  if (list.rows.length > 0) return;
  if (tape.rows.length > 0) show(placeholder, "Nothing fits the filter.");
  else show(placeholder, "There is no such session yet. Its events will appear here.");
}

function renderSurroundingsIfDue() {
  if (performance.now() - surroundingsDrawnAt < surroundingsIntervalMs) {
    requestRender();
    return;
  }
  surroundingsAreStale = false;
  surroundingsDrawnAt = performance.now();

  const onShowState = () => showTab("state");
  const onRetry = () => reopenSession(view.requestedFrom, view.positionToSelect);
  byId("session").ariaBusy = view.isLoading;
  show(byId("heading"), heading(view, onShowState));
  show(byId("notices"), notices(view, onRetry));
  showSpans(view.selected);

  // A tape that lacks the latest events cannot tell which questions are still open.
  if (view.isLoading || view.isFull) show(byId("questions"));
  else showQuestions(view.tape);
  renderPanel();
}

function renderPanel() {
  const { tape, selected } = view;
  for (const name of tabNames) {
    const isCurrent = name === currentTab;
    const tab = byId(`tab-${name}`);
    byId(name).hidden = !isCurrent;
    tab.ariaSelected = isCurrent;
    tab.tabIndex = isCurrent ? 0 : -1;
  }

  if (currentTab === "details") {
    showDetails(tape, selected, select);
    return;
  }
  // With nothing selected the latest state is shown, which would have to be fetched again for each batch that loads.
  const latestStateIsMoving = view.isLoading && !selected && tape.stateChanges.length > 0;
  if (!latestStateIsMoving) showState(tape, selected, select);
}

function showTab(name) {
  currentTab = name;
  setPanelOpen(true);
  viewChangedByUser();
}

function otherTab(name) {
  return name === "state" ? "details" : "state";
}

// moveSelection selects the row that is a number of rows further down the list or, for a negative number, further up.
function moveSelection(distance) {
  if (list.rows.length > 0) {
    const slot = clamp(slotAtDistance(distance), 0, list.rows.length - 1);
    select(list.rows[slot].events[0]);
  }
  listElement.focus();
}

// slotAtDistance returns a slot of the list, which may lie beyond its ends.
function slotAtDistance(distance) {
  if (!view.selected) return Number.isFinite(distance) ? list.startingSlot() : distance;

  // The filter may hide the selected row, so the count starts from its nearest neighbour in the list.
  const { index } = view.selected.row;
  const slotBelow = list.slotAfter(index);
  const slotAbove = list.slotAfter(index - 1) - 1;
  return distance > 0 ? slotBelow + (distance - 1) : slotAbove + (distance + 1);
}

function setFollowsEnd(followsEnd) {
  list.followsEnd = followsEnd;
  requestRender();
}

function stepThroughState(direction) {
  showTab("state");
  if (view.tape.stateChanges.length > 0) select(neighboringChange(view.tape, view.selected, direction));
}

function goToCause() {
  const cause = view.selected?.cause;
  if (cause?.row) {
    select(cause);
    return;
  }
  // A cause that is not on the tape is a link in the panel, just below the selected event in the chain.
  document.querySelector("#causes li:nth-child(2) a")?.click();
}

function focusOpenQuestion() {
  document.querySelector("#questions .answers > *")?.focus();
}

function focusListOrDeselect() {
  if (document.activeElement === listElement) select(undefined);
  else listElement.focus();
}

function applyFilter() {
  const category = document.querySelector("#kinds :checked").value;
  passesFilter = rowFilter(category, filterField.value);
  list.clear();
  list.update(view.tape.rows, 0, passesFilter);
  if (view.selected) list.reveal(view.selected.row);
  requestRender();
}

listElement.onkeydown = (press) => {
  if (!rowsByKey.has(press.key) || press.altKey) return;
  press.preventDefault();
  moveSelection(rowsByKey.get(press.key));
  if (press.key === "End") setFollowsEnd(true);
};

listElement.onclick = (click) => {
  const row = rowContaining(click.target);
  if (row) select(row.events[0]);
};

filterField.onkeydown = (press) => {
  if (press.key !== "Enter" && press.key !== "ArrowDown") return;
  press.preventDefault();
  moveSelection(1);
};

for (const name of tabNames) {
  const tab = byId(`tab-${name}`);
  tab.onclick = () => showTab(name);
  tab.onkeydown = (press) => {
    if (press.key !== "ArrowLeft" && press.key !== "ArrowRight") return;
    showTab(otherTab(name));
    byId(`tab-${otherTab(name)}`).focus();
  };
}

filterField.oninput = applyFilter;
byId("kinds").onchange = applyFilter;
byId("follow").onclick = () => setFollowsEnd(!list.followsEnd);
byId("close-panel").onclick = () => setPanelOpen(false);
