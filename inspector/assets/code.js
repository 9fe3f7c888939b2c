// Blocks of JSON and of text. A large one shows only its start, with a button that shows more.

import { el, show } from "./dom.js";
import { count, truncate } from "./format.js";
import { isString } from "./json.js";

const linesAtOnce = 300;
// A key or a value in JSON, and a block of text, are at first cut at these lengths. Each click then adds more.
const firstValueLength = 1000;
const firstTextLength = 20_000;
const lengthPerClick = 100_000;
// Lines that are nested deeper are not indented any further.
const maxIndent = 16;

// A diff of more than maxUnfoldedLines folds its unchanged lines away, but for contextLines next to each change. It
// makes no fold of fewer than minFoldedLines.
const maxUnfoldedLines = 40;
const contextLines = 3;
const minFoldedLines = 4;

const lineSpecByMark = { "+": "ins.line", "-": "del.line", "": "div.line" };

// jsonBlock shows Lines from json.js. While its key is the same, show leaves the block as it is, so that what the user
// has expanded stays expanded.
export function jsonBlock(key, lines) {
  const attributes = { "data-key": key, "data-keep": true };
  const isDiff = lines.some((line) => line.mark);
  if (isDiff) return el("div.code.diff", attributes, partElements(foldUnchanged(lines)));
  return el("div.code", attributes, partElements(lines));
}

// textBlock shows text with its line breaks. A short text may still grow, so show updates it. A long one is left as it
// is while its key is the same.
export function textBlock(key, text) {
  const block = el("div.prose", { "data-key": key, "data-keep": text.length > firstTextLength });
  show(block, expandableText(text, firstTextLength));
  return block;
}

// foldUnchanged returns the parts of a diff. A part is a Line, or { folded: Line[] } for lines that are hidden.
function foldUnchanged(lines) {
  if (lines.length <= maxUnfoldedLines) return lines;

  const parts = [];
  let start = 0;
  while (start < lines.length) {
    const end = endOfRun(lines, start);
    const foldStart = start === 0 ? 0 : start + contextLines;
    const foldEnd = end === lines.length ? end : end - contextLines;
    const isChanged = lines[start].mark !== "";
    if (isChanged || foldEnd - foldStart < minFoldedLines) {
      parts.push(lines.slice(start, end));
    } else {
      parts.push(lines.slice(start, foldStart));
      parts.push({ folded: lines.slice(foldStart, foldEnd) });
      parts.push(lines.slice(foldEnd, end));
    }
    start = end;
  }
  return parts.flat();
}

// endOfRun returns the index of the first line after start that has another mark, or else the number of lines.
function endOfRun(lines, start) {
  let end = start + 1;
  while (end < lines.length && lines[end].mark === lines[start].mark) end++;
  return end;
}

// partElements returns the elements of the first parts, and a button for the rest.
function partElements(parts) {
  const elements = parts.slice(0, linesAtOnce).map(partElement);
  const rest = parts.slice(linesAtOnce);
  if (rest.length > 0) elements.push(moreButton(count(rest.length, "more line"), () => partElements(rest)));
  return elements;
}

function partElement(part) {
  if (!part.folded) return lineElement(part);
  return moreButton(count(part.folded.length, "unchanged line"), () => partElements(part.folded));
}

// moreButton makes a button that replaces itself with the elements that expand returns.
function moreButton(label, expand) {
  function onclick(click) {
    const button = click.currentTarget;
    const pane = button.closest("[tabindex]");
    button.replaceWith(...expand());
    // The focus would otherwise be lost with the button.
    pane?.focus({ preventScroll: true });
  }
  return el("button.more", { onclick }, label);
}

function lineElement(line) {
  const label = line.key !== undefined && [keyElement(line.key), ": "];
  const element = el(lineSpecByMark[line.mark], {}, label, valueElement(line));
  element.style.setProperty("--depth", Math.min(line.depth, maxIndent));
  return element;
}

function keyElement(key) {
  const escapedWithoutQuotes = JSON.stringify(key).slice(1, -1);
  return el("span.key", {}, truncate(escapedWithoutQuotes, firstValueLength));
}

function valueElement(line) {
  if (isString(line)) {
    // Encoding the string anew removes needless escapes, such as \u003c for "<".
    const readable = JSON.stringify(JSON.parse(line.text));
    return el("span.string", {}, expandableText(readable, firstValueLength));
  }
  const spec = "[]{}".includes(line.text[0]) ? "span.bracket" : "span.literal";
  return el(spec, {}, expandableText(line.text, firstValueLength));
}

// expandableText returns the elements for up to maxLength characters of text, and a button for the rest.
function expandableText(text, maxLength) {
  if (text.length <= maxLength) return [el("span", {}, text)];

  const shown = truncate(text, maxLength).slice(0, -1); // The button takes the place of the ellipsis.
  const rest = text.slice(shown.length);
  const button = moreButton(count(rest.length, "more character"), () => expandableText(rest, lengthPerClick));
  return [el("span", {}, shown), button];
}
