// How a row of the timeline looks, and which rows a filter lets through.

import { el, icon, show } from "./dom.js";
import { count, duration, offset, truncate } from "./format.js";
import { elapsedMs, hasFailed, isMessage } from "./rowset.js";
import { pill } from "./widgets.js";

// These limit how many characters a row puts into the page. The style sheet cuts off what does not fit.
const maxNameLength = 100;
const maxLineLength = 300;
const excerptLength = 600;

// These follow rows.css, for a list of the usual width. Heights are in pixels.
const rowPadding = 10;
const lineHeight = 20;
const charactersPerLine = 70;
const maxMessageLines = 3;

// A row shows its status in a pill unless it is one of these.
const usualStatuses = ["", "completed", "streaming"];

// drawRow fills a row's element. Its time is shown as an offset from sessionStart.
export function drawRow(element, row, sessionStart) {
  element.dataset.kind = row.kind;
  element.dataset.icon = row.icon;
  element.dataset.status = row.status;
  element.dataset.hue = row.hue ?? "";
  show(
    element,
    el("span.when", {}, offset(row.events[0].time - sessionStart)),
    el("span.who", {}, icon(row.icon), el("span", {}, nameOf(row))),
    el("div.what", {}, contentOf(row)),
    el("span.meta", {}, costOf(row)),
  );
}

function nameOf(row) {
  const fallback = row.kind === "event" ? "event" : row.title;
  return truncate(row.agent || fallback, maxNameLength);
}

// costOf writes the tokens and the time that a row took, where it took any.
function costOf(row) {
  const parts = [];
  if (row.tokens > 0) parts.push(count(row.tokens, "token"));
  if (row.end && elapsedMs(row) > 0) parts.push(duration(elapsedMs(row)));
  return parts.join(" · ");
}

function contentOf(row) {
  switch (row.kind) {
    case "text":
    case "thinking":
      return el("div.message", {}, el("p", {}, excerptOf(row)));
    case "agent":
      return agentContent(row);
    case "tool":
      return toolContent(row);
    case "question":
      return [line(statusPill(row), shortText("span", row.text)), resultLine("span", row)];
    case "phase":
      return line(el("span.muted", {}, "phase"), statusPill(row));
    case "event":
      return line(el("b.mono", {}, row.title), shortText("span.mono.muted", row.text));
    default:
      return line(shortText("span.mono.muted", row.text), shortText("span.error", row.error));
  }
}

// agentContent tells how an attempt stands. The row's text is "" or, for a retry, such as "attempt 2".
function agentContent(row) {
  const status = statusPill(row);
  const completed = row.text ? `completed on ${row.text}` : "completed";
  return line(status, shortText("span.muted", status ? row.text : completed), shortText("span.error", row.error));
}

function toolContent(row) {
  const name = el("b.mono", {}, truncate(row.title, maxNameLength));
  const input = shortText("span.mono.muted", row.text);
  const status = !row.result && statusPill(row);
  return [line(name, input, status), resultLine(hasFailed(row) ? "span.mono.error" : "span.mono", row)];
}

// excerptOf returns the start of a message or, while the message grows, its end. The start of that excerpt moves in
// big steps, so that the lines do not wrap anew with each delta.
function excerptOf({ text, status }) {
  let excerpt;
  if (status === "streaming") {
    const skippedSteps = Math.max(Math.floor(text.length / excerptLength) - 1, 0);
    excerpt = text.slice(skippedSteps * excerptLength);
  } else {
    excerpt = text.slice(0, excerptLength);
  }
  return excerpt.replace(/\s+/g, " ").trim();
}

function line(...children) {
  return el("div.inline", {}, children);
}

// resultLine, shortText and statusPill return a falsy value, which el leaves out, if they have nothing to show.

function resultLine(spec, row) {
  return row.result && el("div.inline.result", {}, shortText(spec, row.result));
}

function shortText(spec, text) {
  return text && el(spec, {}, truncate(text, maxLineLength));
}

function statusPill(row) {
  return !usualStatuses.includes(row.status) && pill(row.status);
}

// guessHeight estimates the height of a row that has not been drawn.
export function guessHeight(row) {
  return rowPadding + lineHeight * guessLineCount(row);
}

function guessLineCount(row) {
  if (!isMessage(row)) return row.result ? 2 : 1;
  const wrappedLines = Math.ceil(row.text.length / charactersPerLine) || 1;
  return Math.min(wrappedLines, maxMessageLines);
}

// categories has a test for the value of each radio button above the timeline.
const categories = {
  all: () => true,
  messages: (row) => isMessage(row) || row.kind === "question",
  tools: (row) => row.kind === "tool",
  state: (row) => row.kind === "state",
  errors: hasFailed,
};

// rowFilter returns a test that passes the rows of a category that contain each word of a search, in any case.
export function rowFilter(category, search) {
  const isInCategory = categories[category];
  const words = search.split(/\s+/).filter(Boolean);
  const patterns = words.map((word) => new RegExp(escapeRegExp(word), "i"));
  return (row) => isInCategory(row) && patterns.every((pattern) => rowMatches(row, pattern));
}

function escapeRegExp(text) {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
}

function rowMatches(row, pattern) {
  return (
    pattern.test(row.text) ||
    pattern.test(row.title) ||
    pattern.test(row.agent) ||
    pattern.test(row.result) ||
    pattern.test(row.error) ||
    pattern.test(row.events[0].name)
  );
}
