// The audit trail. It needs no route of its own, since the log can be searched by actor, name and time.

import { call } from "./api.js";
import { auditEntry, showProblem } from "./view.js";

const pageSize = 20;
const auditHash = "#audit";

const board = document.querySelector("#board");
const trail = document.querySelector("#trail");
const filterForm = document.querySelector("#query");
const entries = document.querySelector("#entries");
const olderButton = document.querySelector("#older");

// olderCursor is where the page after the entries that are shown begins.
let olderCursor = "";
let isLoading = false;
// needsReload says that the filter or the log has changed during a load.
let needsReload = false;

// logQuery returns the parameters for a page of the log. The form's fields are named after the parameters.
function logQuery(before) {
  const parameters = new URLSearchParams({ order: "desc", limit: pageSize });
  for (const [name, value] of new FormData(filterForm)) {
    if (!value) continue;
    if (name === "actorId" && value === "guest") {
      // Guests have no ID, so they are found by their type.
      parameters.set("actorType", value);
    } else if (name === "since" || name === "until") {
      // The field has a local time, and the server needs one with a zone.
      parameters.set(name, new Date(value).toISOString());
    } else {
      parameters.set(name, value);
    }
  }
  if (before) parameters.set("before", before);
  return parameters;
}

// load shows the newest entries or, given a cursor, adds the entries before it. Only one load runs at a time.
async function load(before = "") {
  if (isLoading) {
    if (!before) needsReload = true;
    return;
  }

  isLoading = true;
  try {
    const page = await call("GET", `/log?${logQuery(before)}`);
    const items = page.events.map(auditEntry);
    if (before) entries.append(...items);
    else entries.replaceChildren(...items);
    olderCursor = page.next;
    olderButton.hidden = !page.more;
    showProblem("");
  } catch (error) {
    showProblem(`The audit trail could not be loaded: ${error.message}`);
  }
  isLoading = false;

  if (needsReload) {
    needsReload = false;
    load();
  }
}

// refreshAudit loads the newest entries again, unless the trail is hidden or the reader has gone further back.
export function refreshAudit() {
  const showsFirstPageOnly = entries.children.length <= pageSize;
  if (!trail.hidden && showsFirstPageOnly) load();
}

// showView shows the board or the audit trail, whichever the address names.
function showView() {
  const showsAudit = location.hash === auditHash;
  board.hidden = showsAudit;
  trail.hidden = !showsAudit;
  for (const link of document.querySelectorAll("nav a")) {
    const leadsToAudit = link.hash === auditHash;
    link.ariaCurrent = leadsToAudit === showsAudit;
  }
  if (showsAudit) load();
}

filterForm.addEventListener("input", () => load());
filterForm.addEventListener("submit", (event) => event.preventDefault());
olderButton.addEventListener("click", () => load(olderCursor));
addEventListener("hashchange", showView);
showView();
