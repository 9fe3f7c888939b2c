// The heading of a session, and the notices below it.

import { features, link, post, sessionPath } from "./api.js";
import { el, icon } from "./dom.js";
import { count, duration, exactTime, number, truncate } from "./format.js";
import { initialEvents, maxEvents } from "./view.js";
import { actionButton, notice, pill } from "./widgets.js";

const maxWorkflowLength = 100;
const maxSessionIdLength = 256;

const pausableStatuses = ["running", "waiting"];
const resumableStatuses = ["paused", "failed", "canceled"];

// heading returns the content of a View's heading. onShowState is for a button that only narrow screens show.
export function heading(view, onShowState) {
  const { session, events } = view.tape;
  const status = statusOf(view);
  const total = eventsToLoad(view);
  const title = el("div.title", {}, el("h1", {}, session), status && pill(status));
  const facts = factsOf(view).map((fact) => el("li", {}, fact));
  return [
    el("a.back", { href: "#", "aria-label": "All sessions" }, icon("left")),
    el("div", {}, title, el("ul", {}, facts)),
    el("button", { id: "show-state", onclick: onShowState }, icon("state"), "State"),
    features.pause && pausableStatuses.includes(status) && runButton(session, "pause", "pause", "Pause"),
    features.resume && resumableStatuses.includes(status) && runButton(session, "resume", "start", "Resume"),
    total > 0 && el("progress", { max: total, value: events.length, "aria-label": "Loading" }),
  ];
}

// statusOf returns the status of the session's run, or "" if it has none.
function statusOf({ tape, summary, isLoading, isFull }) {
  // A tape that lacks the latest events may have a status that no longer holds.
  if (isLoading || isFull || !tape.status) return statusOfSummary(summary);
  const waitsForAnswer = tape.status === "running" && tape.questions.size > 0;
  return waitsForAnswer ? "waiting" : tape.status;
}

function statusOfSummary(summary) {
  if (summary?.completedAt) return summary.failed ? "failed" : "completed";
  return summary?.workflow ? "running" : "";
}

// eventsToLoad returns how many events the tape will have once it has loaded. It is 0 if the view is not loading, or
// has no summary yet.
function eventsToLoad({ isLoading, summary, firstPosition }) {
  if (!isLoading || !summary) return 0;
  return Math.min(summary.position - firstPosition + 1, maxEvents);
}

// factsOf returns the items of the line below the title.
function factsOf(view) {
  const { tape, summary } = view;
  const { events } = tape;
  const workflow = tape.workflow || summary?.workflow;
  const total = eventsToLoad(view);

  const facts = [];
  if (workflow) facts.push(truncate(workflow, maxWorkflowLength));
  if (summary?.tenant) facts.push(`tenant ${summary.tenant}`);
  facts.push(total ? `${number(events.length)} of ${count(total, "event")}` : count(events.length, "event"));
  if (events.length > 1) facts.push(duration(events.at(-1).time - events[0].time));
  if (tape.tokens > 0) facts.push(count(tape.tokens, "token"));
  if (events.length > 0) facts.push(exactTime(events[0].time));
  if (tape.forkedFrom) facts.push(forkOriginLink(tape.forkedFrom));
  return facts;
}

function forkOriginLink({ session, position }) {
  return el("a", { href: link({ session, at: position }) }, `forked from ${truncate(session, maxSessionIdLength)}`);
}

// runButton makes a button that posts to one of the session's routes.
function runButton(session, route, iconName, label) {
  const send = () => post(sessionPath(session, route));
  return actionButton("button", { id: route }, send, icon(iconName), label);
}

// notices returns the banners that tell of a View's failure, and of events that it does not show. onRetry is for the
// button of a view that failed to open.
export function notices(view, onRetry) {
  const { tape, firstPosition, oldestPosition } = view;
  const linkFrom = (from, label) => el("a", { href: link({ session: tape.session, from }) }, label);

  const banners = [];
  if (view.trouble) {
    const retry = view.failedToOpen && el("button.small", { onclick: onRetry }, "Try again");
    banners.push(notice("bad", view.trouble, retry));
  }
  if (firstPosition > oldestPosition) {
    const earlier = linkFrom(Math.max(firstPosition - initialEvents, oldestPosition), "Show earlier events");
    banners.push(notice("info", `This page starts at event ${number(firstPosition)}.`, earlier));
  }
  if (firstPosition === oldestPosition && oldestPosition > 1) {
    banners.push(notice("info", `Retention has removed the first ${count(oldestPosition - 1, "event")}.`));
  }
  if (view.isFull) {
    const later = linkFrom(tape.events.at(-1).position + 1, "Show later events");
    banners.push(notice("info", `This page holds ${count(maxEvents, "event")}, and takes no more.`, later));
  }
  return banners;
}
