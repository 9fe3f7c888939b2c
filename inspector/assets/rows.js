// How a row of the timeline looks, and which rows a filter lets through.

import { el, icon, pill, show } from "./dom.js";
import { count, cut, duration, offset } from "./format.js";
import { hasFailed, isMessage, lengthOf } from "./tape.js";

const shownText = 600;

// excerpt returns a message's start or, while it grows, its end. That moves in big
// steps, so that the lines do not wrap anew with each delta.
function excerpt({ text, status }) {
  const from = status === "streaming" ? Math.max(Math.floor(text.length / shownText) - 1, 0) * shownText : 0;
  return text
    .slice(from, status === "streaming" ? undefined : shownText)
    .replace(/\s+/g, " ")
    .trim();
}

const oneLine = (spec, text) => text && el(spec, {}, cut(text, 300));

function body(row) {
  const unusual = !["", "completed", "streaming"].includes(row.status) && pill(row.status);
  switch (row.kind) {
    case "text":
    case "thinking":
      return el("div.message", {}, el("p", {}, excerpt(row)));
    case "agent":
      return el(
        "div.inline",
        {},
        unusual,
        oneLine("span.muted", unusual ? row.text : ["completed", row.text].filter(Boolean).join(" on ")),
        oneLine("span.error", row.error),
      );
    case "tool":
      return [
        el(
          "div.inline",
          {},
          el("b.mono", {}, cut(row.title, 100)),
          oneLine("span.mono.muted", row.text),
          !row.result && unusual,
        ),
        row.result &&
          el("div.inline.result", {}, oneLine(hasFailed(row) ? "span.mono.error" : "span.mono", row.result)),
      ];
    case "question":
      return [
        el("div.inline", {}, unusual, oneLine("span", row.text)),
        row.result && el("div.inline.result", {}, oneLine("span", row.result)),
      ];
    case "phase":
      return el("div.inline", {}, el("span.muted", {}, "phase"), unusual);
    case "event":
      return el("div.inline", {}, el("b.mono", {}, row.title), oneLine("span.mono.muted", row.text));
    default:
      return el("div.inline", {}, oneLine("span.mono.muted", row.text), oneLine("span.error", row.error));
  }
}

export const nameOf = (row) => cut(row.agent || (row.kind === "event" ? "event" : row.title), 100);

export function drawRow(node, row, start) {
  Object.assign(node.dataset, { kind: row.kind, icon: row.icon, status: row.status, hue: row.hue ?? "" });
  const meta = [row.tokens > 0 && count(row.tokens, "token"), row.end && lengthOf(row) > 0 && duration(lengthOf(row))];
  show(
    node,
    el("span.when", {}, offset(row.events[0].time - start)),
    el("span.who", {}, icon(row.icon), el("span", {}, nameOf(row))),
    el("div.what", {}, body(row)),
    el("span.meta", {}, meta.filter(Boolean).join(" · ")),
  );
}

// guessHeight follows the style sheet, for a list of the usual width.
export function guessHeight(row) {
  const lines = isMessage(row) ? Math.min(Math.ceil(row.text.length / 70) || 1, 3) : row.result ? 2 : 1;
  return 10 + 20 * lines;
}

const kinds = {
  all: () => true,
  messages: (row) => isMessage(row) || row.kind === "question",
  tools: (row) => row.kind === "tool",
  state: (row) => row.kind === "state",
  errors: hasFailed,
};

// rowFilter passes the rows of a kind that have each of the words, in any case.
export function rowFilter(kind, words) {
  const patterns = words
    .split(/\s+/)
    .filter(Boolean)
    .map((word) => new RegExp(word.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"), "i"));
  const has = (row, p) =>
    p.test(row.text) ||
    p.test(row.title) ||
    p.test(row.agent) ||
    p.test(row.result) ||
    p.test(row.error) ||
    p.test(row.events[0].name);
  return (row) => kinds[kind](row) && patterns.every((pattern) => has(row, pattern));
}
