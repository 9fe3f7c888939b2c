// The audit view needs no route of its own: the log answers by actor, name and time.
import { call } from "./api.js";
import { auditEntry, showProblem } from "./view.js";

const [board, trail, query, entries, older] = ["board", "trail", "query", "entries", "older"].map((id) =>
  document.getElementById(id),
);
const pageSize = 20;

let next = "";
let loading = false;
let stale = false; // the filter or the log changed during a load

async function load(before = "") {
  if (loading) {
    stale ||= !before;
    return;
  }
  loading = true;
  try {
    const parameters = new URLSearchParams({ order: "desc", limit: pageSize });
    for (const [name, value] of [...new FormData(query), ["before", before]]) {
      if (name === "actorId" && value === "guest")
        parameters.set("actorType", value); // guests have no ID
      else if (value)
        parameters.set(name, name === "since" || name === "until" ? new Date(value).toISOString() : value);
    }
    const page = await call("GET", `/log?${parameters}`);
    entries[before ? "append" : "replaceChildren"](...page.events.map(auditEntry));
    next = page.next;
    older.hidden = !page.more;
    showProblem("");
  } catch (error) {
    showProblem(`The audit trail could not be loaded: ${error.message}`);
  }
  loading = false;
  if (stale) {
    stale = false;
    load();
  }
}

// refreshAudit leaves a reader who has gone further back where they are.
export function refreshAudit() {
  if (!trail.hidden && entries.children.length <= pageSize) load();
}

function showView() {
  board.hidden = location.hash === "#audit";
  trail.hidden = !board.hidden;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = (link.hash === "#audit") === board.hidden;
  if (!trail.hidden) load();
}

query.addEventListener("input", () => load());
query.addEventListener("submit", (event) => event.preventDefault());
older.addEventListener("click", () => load(next));
addEventListener("hashchange", showView);
showView();
