// The list of sessions, with those that wait for an answer on top.

import { findSession, get, link } from "./api.js";
import { $, el, notice, oneAtATime, poll, show } from "./dom.js";
import { count, cut, moment, roughly } from "./format.js";
import { waitingSessions } from "./waiting.js";

const pageSize = 100,
  interval = 2000;

const field = $("find-text");
// trail has the cursor of each page after the first, up to the one shown.
const trail = [];
let page,
  waiting = [],
  found,
  trouble,
  current,
  refresh;

export function startSessions() {
  const findWaiting = oneAtATime(async () => {
    // Without the right to read the log there is still a list.
    waiting = await waitingSessions(page.sessions).catch(() => []);
    render();
  });
  refresh = poll(async () => {
    try {
      page = await get("sessions", { before: trail.at(-1), limit: pageSize });
      trouble = "";
      findWaiting();
    } catch (error) {
      trouble = error.message;
    }
    render();
  }, interval);
}

export function markSession(id) {
  current = id;
  render();
}

function statusOf({ completedAt, failed, workflow }) {
  if (completedAt) return failed ? "failed" : "completed";
  return workflow ? "running" : "no run";
}

function item(session, status) {
  const { id, workflow, tenant, events, createdAt } = session;
  return el(
    "li",
    { "data-key": id },
    el(
      "a.session",
      { href: link({ session: id }), "aria-current": id === current && "page", title: id },
      el("span.dot", { "data-status": status, role: "img", "aria-label": status, title: status }),
      el("b", {}, id),
      el("time", { datetime: createdAt, title: moment(createdAt) }, roughly(createdAt)),
      el(
        "span.about",
        {},
        [workflow && cut(workflow, 100), tenant, count(events, "event")].filter(Boolean).join(" · "),
      ),
    ),
  );
}

function render() {
  const text = field.value.trim().toLowerCase(),
    fits = (s) => [s.id, s.workflow, s.tenant].some((part) => part?.toLowerCase().includes(text));
  const asking = waiting.filter(fits),
    known = new Map([found, ...(page?.sessions ?? [])].filter(Boolean).map((s) => [s.id, s]));
  for (const { id } of asking) known.delete(id);
  const others = [...known.values()].filter(fits);
  const group = (key, title, items) =>
    items.length > 0 && el("section", { "data-key": key, id: key }, el("h2", {}, title), el("ul", {}, items));
  const turn = (label, change) =>
    el(
      "button.small",
      {
        "data-key": label,
        onclick: async () => {
          change();
          await refresh();
          $("sessions").scrollTop = 0;
        },
      },
      label,
    );
  show(
    $("sessions"),
    trouble && notice("bad", trouble),
    group(
      "waiting",
      "Waiting for an answer",
      asking.map((s) => item(s, "waiting")),
    ),
    group(
      "recent",
      trail.length ? "Older" : "Newest first",
      others.map((s) => item(s, statusOf(s))),
    ),
    page &&
      !asking.length &&
      !others.length &&
      el("p.empty", {}, text ? "No session on this page fits. A whole ID finds any." : "No sessions yet."),
    (trail.length > 0 || page?.more) &&
      el(
        "div.pager",
        { "data-key": "pager" },
        trail.length > 0 && turn("Newer", () => trail.pop()),
        page.more && turn("Older", () => trail.at(-1) === page.next || trail.push(page.next)),
      ),
  );
}

const findExact = oneAtATime(async () => {
  found = field.value.trim() ? await findSession(field.value.trim()).catch(() => undefined) : undefined;
  render();
});

field.oninput = () => {
  render();
  findExact();
};

$("find").onsubmit = (submit) => {
  submit.preventDefault();
  const first = document.querySelector("a.session"),
    id = field.value.trim();
  if (first) first.click();
  else if (id) location.hash = link({ session: id });
};

document.querySelector(".sidebar").onkeydown = (press) => {
  const by = { ArrowDown: 1, ArrowUp: -1 }[press.key],
    stops = [field, ...document.querySelectorAll("a.session")];
  if (!by) return;
  press.preventDefault();
  stops[stops.indexOf(document.activeElement) + by]?.focus();
};
