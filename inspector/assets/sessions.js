// The sidebar's list of sessions, with those that wait for an answer on top.

import { findSession, get, link } from "./api.js";
import { byId, el, show } from "./dom.js";
import { count, exactTime, roughTime, truncate } from "./format.js";
import { oneAtATime, poll } from "./schedule.js";
import { waitingSessions } from "./waiting.js";
import { notice, pagerButton } from "./widgets.js";

const pageSize = 100;
const pollIntervalMs = 2000;
const maxWorkflowLength = 100;

const searchField = byId("find-text");

// page is the last answer of GET /sessions: { sessions, more, next }. Each of its sessions is a summary.
let page;
// pageCursors has the cursor of each page after the first, up to the one that is shown.
const pageCursors = [];
// waiting has the summaries of the sessions that wait for an answer, on whichever page they are.
let waiting = [];
// exactMatch is the summary of the session whose whole ID is in the search field, if there is one.
let exactMatch;
// trouble is the message of the last read of the page, if that failed.
let trouble;
let currentSessionId;
// refresh reads the page now, without waiting for the next poll.
let refresh;

// startSessions shows the list, and keeps it up to date.
export function startSessions() {
  refresh = poll(loadPage, pollIntervalMs);
}

// markCurrentSession highlights the session that is open or, given null, none.
export function markCurrentSession(id) {
  currentSessionId = id;
  render();
}

async function loadPage() {
  try {
    page = await get("sessions", { before: pageCursors.at(-1), limit: pageSize });
    trouble = "";
    loadWaiting();
  } catch (error) {
    trouble = error.message;
  }
  render();
}

const loadWaiting = oneAtATime(async () => {
  // A caller who may not read the log should still get the rest of the list.
  waiting = await waitingSessions(page.sessions).catch(() => []);
  render();
});

const loadExactMatch = oneAtATime(async () => {
  const id = searchField.value.trim();
  exactMatch = id ? await findSession(id).catch(() => undefined) : undefined;
  render();
});

function render() {
  const search = searchField.value.trim().toLowerCase();
  const fitsSearch = ({ id, workflow, tenant }) =>
    [id, workflow, tenant].some((text) => text?.toLowerCase().includes(search));

  const shownWaiting = waiting.filter(fitsSearch);
  const shownOthers = sessionsOtherThan(shownWaiting).filter(fitsSearch);
  const waitingItems = shownWaiting.map((summary) => sessionItem(summary, "waiting"));
  const otherItems = shownOthers.map((summary) => sessionItem(summary, statusOf(summary)));
  const isEmpty = page && waitingItems.length === 0 && otherItems.length === 0;
  const emptyText = search ? "No session on this page fits. A whole ID finds any." : "No sessions yet.";

  show(
    byId("sessions"),
    trouble && notice("bad", trouble),
    group("waiting", "Waiting for an answer", waitingItems),
    group("recent", pageCursors.length > 0 ? "Older" : "Newest first", otherItems),
    isEmpty && el("p.empty", {}, emptyText),
    pager(),
  );
}

// sessionsOtherThan returns the exact match and the sessions of the page, each once, without the excluded ones.
function sessionsOtherThan(excluded) {
  const summaryById = new Map();
  if (exactMatch) summaryById.set(exactMatch.id, exactMatch);
  for (const summary of page?.sessions ?? []) summaryById.set(summary.id, summary);
  for (const summary of excluded) summaryById.delete(summary.id);
  return [...summaryById.values()];
}

function statusOf({ completedAt, failed, workflow }) {
  if (completedAt) return failed ? "failed" : "completed";
  return workflow ? "running" : "no run";
}

function group(id, title, items) {
  if (items.length === 0) return undefined;
  return el("section", { "data-key": id, id }, el("h2", {}, title), el("ul", {}, items));
}

function sessionItem({ id, workflow, tenant, events, createdAt }, status) {
  const facts = [workflow && truncate(workflow, maxWorkflowLength), tenant, count(events, "event")];
  const anchor = el(
    "a.session",
    { href: link({ session: id }), "aria-current": id === currentSessionId && "page", title: id },
    el("span.dot", { "data-status": status, role: "img", "aria-label": status, title: status }),
    el("b", {}, id),
    el("time", { datetime: createdAt, title: exactTime(createdAt) }, roughTime(createdAt)),
    el("span.about", {}, facts.filter(Boolean).join(" · ")),
  );
  return el("li", { "data-key": id }, anchor);
}

function pager() {
  const hasNewer = pageCursors.length > 0;
  const hasOlder = page?.more;
  if (!hasNewer && !hasOlder) return undefined;
  return el(
    "div.pager",
    { "data-key": "pager" },
    hasNewer && pagerButton("Newer", showNewerPage),
    hasOlder && pagerButton("Older", showOlderPage),
  );
}

function showNewerPage() {
  pageCursors.pop();
  return showPageFromTop();
}

function showOlderPage() {
  // A second click may come before the older page has arrived.
  const isRequested = pageCursors.at(-1) === page.next;
  if (!isRequested) pageCursors.push(page.next);
  return showPageFromTop();
}

async function showPageFromTop() {
  await refresh();
  byId("sessions").scrollTop = 0;
}

searchField.oninput = () => {
  render();
  loadExactMatch();
};

// Enter opens the first session that is listed. If none is, it opens the ID as typed, whose events may be yet to come.
byId("find").onsubmit = (submit) => {
  submit.preventDefault();
  const firstLink = document.querySelector("a.session");
  const typedId = searchField.value.trim();
  if (firstLink) firstLink.click();
  else if (typedId) location.hash = link({ session: typedId });
};

// The arrow keys move the focus through the search field and the sessions.
document.querySelector(".sidebar").onkeydown = (press) => {
  if (press.key !== "ArrowDown" && press.key !== "ArrowUp") return;
  press.preventDefault();
  const step = press.key === "ArrowDown" ? 1 : -1;
  const stops = [searchField, ...document.querySelectorAll("a.session")];
  stops[stops.indexOf(document.activeElement) + step]?.focus();
};
