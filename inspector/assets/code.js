// Blocks of JSON and of text, which show more of themselves on request.

import { el, show } from "./dom.js";
import { count, cut } from "./format.js";

const linesAtOnce = 300,
  valueAtOnce = 1000,
  textAtOnce = 20_000;
// Of a long run of lines that did not change, so many stay on each side.
const context = 3;

// jsonBlock shows lines from linesOf. While its key is the same, show leaves it alone.
export function jsonBlock(key, lines) {
  const changed = lines.some((line) => line.mark);
  return el(
    changed ? "div.code.diff" : "div.code",
    { "data-key": key, "data-keep": true },
    some(changed ? fold(lines) : lines),
  );
}

function fold(lines) {
  const parts = [],
    room = lines.length <= 40;
  for (let i = 0, end; i < lines.length; i = end) {
    for (end = i + 1; end < lines.length && lines[end].mark === lines[i].mark; ) end++;
    const from = i === 0 ? 0 : i + context,
      to = end === lines.length ? end : end - context;
    if (room || lines[i].mark || to - from < 4) parts.push(lines.slice(i, end));
    else parts.push(lines.slice(i, from), { folded: lines.slice(from, to) }, lines.slice(to, end));
  }
  return parts.flat();
}

function some(parts) {
  const rest = parts.slice(linesAtOnce);
  return [
    ...parts
      .slice(0, linesAtOnce)
      .map((part) =>
        part.folded ? more(count(part.folded.length, "unchanged line"), () => some(part.folded)) : line(part),
      ),
    ...(rest.length ? [more(count(rest.length, "more line"), () => some(rest))] : []),
  ];
}

function more(label, expand) {
  const onclick = ({ currentTarget: button }) => {
    const pane = button.closest("[tabindex]");
    button.replaceWith(...expand());
    pane?.focus({ preventScroll: true });
  };
  return el("button.more", { onclick }, label);
}

function line({ mark, depth, key, text }) {
  const isString = text[0] === '"';
  const node = el(
    { "+": "ins", "-": "del", "": "div" }[mark] + ".line",
    {},
    key !== undefined && [el("span.key", {}, cut(JSON.stringify(key).slice(1, -1), valueAtOnce)), ": "],
    el(
      isString ? "span.string" : "[]{}".includes(text[0]) ? "span.bracket" : "span.literal",
      {},
      long(isString ? JSON.stringify(JSON.parse(text)) : text, valueAtOnce),
    ),
  );
  node.style.setProperty("--depth", Math.min(depth, 16));
  return node;
}

function long(text, most) {
  if (text.length <= most) return [el("span", {}, text)];
  const shown = cut(text, most).slice(0, -1),
    rest = text.slice(shown.length);
  return [el("span", {}, shown), more(count(rest.length, "more character"), () => long(rest, 5 * textAtOnce))];
}

// textBlock shows text as it is, with its line breaks.
export function textBlock(key, text) {
  const block = el("div.prose", { "data-key": key, "data-keep": text.length > textAtOnce });
  show(block, long(text, textAtOnce));
  return block;
}
