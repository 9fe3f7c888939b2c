// Phases, agents, tool calls and questions as bars on a time axis. It is a canvas,
// since a long session has more spans than the screen has pixels.

import { $, eachFrame, visible } from "./dom.js";
import { count, cut, duration } from "./format.js";
import { firstAbove, hasFailed, lengthOf } from "./tape.js";

const groups = { phase: "Phases", agent: "Agents", tool: "Tools", question: "Input" };
const left = 76,
  right = 16,
  axisHeight = 26,
  groupGap = 4;
const tickSteps = [
  1, 2, 5, 10, 20, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 3e4, 6e4, 12e4, 3e5, 6e5, 18e5, 36e5, 72e5, 216e5, 864e5,
  6048e5,
];

const canvas = $("spans-canvas"),
  inView = $("spans-window");
let tape,
  selected,
  select,
  colors,
  width = 0,
  lanes = [],
  barHeight,
  laneHeight;
// zoom is the part of the axis that is shown, if not all. drag is a pair of x.
let zoom,
  drag,
  shownRows = [];

const redraw = eachFrame(draw);

export function resetSpans(newTape, onSelect) {
  [tape, select, selected, zoom, shownRows] = [newTape, onSelect, undefined, undefined, []];
  redraw();
}

export function showSpans(event) {
  if (event !== selected && event && zoom && (event.at < zoom[0] || event.at > zoom[1])) zoomAround(event.at, 1, 0.5);
  selected = event;
  draw();
}

// markRows underlines, on the axis, the time of the rows that the list has in view.
export function markRows(rows = shownRows) {
  const [first, last] = (shownRows = rows);
  const [from, to] = first
    ? [first, last].map((row) => Math.min(Math.max(xOf(row.events[0].at), left), width - right))
    : [0, 0];
  Object.assign(inView.style, { left: `${from}px`, width: `${first ? Math.max(to - from, 3) : 0}px` });
}

// What is still open reaches a little beyond the last event.
const whole = () => Math.max(tape.events.at(-1)?.at ?? 0, 1) * (tape.isOpen ? 1.1 : 1);
const range = () => zoom ?? [0, whole()];

function xOf(at) {
  const [from, to] = range();
  return left + ((at - from) / (to - from)) * (width - left - right);
}

function atOf(x) {
  const [from, to] = range();
  return from + ((x - left) / (width - left - right)) * (to - from);
}

function setZoom(from, length) {
  length = Math.max(length, 2);
  from = Math.max(Math.min(from, whole() - length), 0);
  zoom = length < whole() ? [from, from + length] : undefined;
  redraw();
}

function zoomAround(at, factor, share) {
  const [from, to] = range(),
    length = (to - from) * factor;
  setZoom(at - length * (share ?? (at - from) / (to - from)), length);
}

export const zoomBy = (factor) => zoomAround(selected?.at ?? shownRows[0]?.events[0].at ?? 0, factor, 0.5);
export const zoomOut = () => setZoom(0, Infinity);

function readColors() {
  const style = getComputedStyle(canvas),
    read = (name) => style.getPropertyValue(`--${name}`);
  const names = ["text", "muted", "line", "surface", "accent", "bad", "warn"];
  return {
    ...Object.fromEntries(names.map((name) => [name, read(name)])),
    hues: [0, 1, 2, 3, 4].map((i) => read(`hue-${i}`)),
    font: style.fontFamily,
  };
}

function colorOf(row) {
  if (hasFailed(row)) return colors.bad;
  return row.kind === "question" ? colors.warn : (colors.hues[row.hue] ?? colors.muted);
}

function draw() {
  if (!tape) return;
  let height = axisHeight + groupGap;
  [barHeight, laneHeight] = Object.values(tape.lanes).flat().length * 100 > innerHeight ? [14, 16] : [18, 21];
  lanes = [];
  for (const [kind, label] of Object.entries(groups)) {
    for (const [i, spans] of tape.lanes[kind].entries()) {
      lanes.push({ spans, y: height, label: i === 0 ? label : "" });
      height += laneHeight + (i === tape.lanes[kind].length - 1 ? groupGap : 0);
    }
  }
  height += groupGap;
  document.body.dataset.spans = lanes.length > 0;
  if (!lanes.length || !width) return;
  const scale = devicePixelRatio,
    pen = canvas.getContext("2d");
  if (canvas.width !== Math.round(width * scale) || canvas.height !== Math.round(height * scale)) {
    Object.assign(canvas, { width: Math.round(width * scale), height: Math.round(height * scale) });
    canvas.style.height = `${height}px`;
  }
  colors ??= readColors();
  pen.reset();
  pen.scale(scale, scale);
  Object.assign(pen, { font: `11px ${colors.font}`, textBaseline: "middle" });
  drawAxis(pen, height);
  pen.font = `500 11px ${colors.font}`;
  for (const lane of lanes) drawLane(pen, lane);
  drawMarks(pen, height);
  markRows();
  const total = (kind) => tape.lanes[kind].reduce((sum, spans) => sum + spans.length, 0);
  canvas.ariaLabel = `Spans of ${count(total("phase"), "phase")}, ${count(total("agent"), "agent")} and ${count(total("tool"), "tool call")}, which the timeline also lists`;
}

function fill(pen, color, alpha, x, y, w, h, radius = 0) {
  Object.assign(pen, { fillStyle: color, globalAlpha: alpha });
  if (radius) {
    pen.beginPath();
    pen.roundRect(x, y, w, h, radius);
    pen.fill();
  } else {
    pen.fillRect(x, y, w, h);
  }
  pen.globalAlpha = 1;
}

function drawAxis(pen, height) {
  const [from, to] = range(),
    { breaks } = tape,
    least = atOf(left + 88) - from;
  const step = tickSteps.find((ms) => ms >= least) ?? least;
  fill(pen, colors.line, 1, left, axisHeight - 2, width - left - right, 1);
  for (let at = Math.ceil(from / step) * step; at <= to; at += step) {
    const x = Math.round(xOf(at)),
      before = breaks[firstAbove(breaks, at, (b) => b.from) - 1];
    if (before && at < before.to) continue;
    fill(pen, colors.line, 1, x, 7, 1, height - 13);
    const label = duration(at + (before?.skipped ?? 0));
    pen.fillStyle = colors.muted;
    if (x + pen.measureText(label).width < width - 8) pen.fillText(label, x + 5, 13);
  }
  for (let i = firstAbove(breaks, from, (b) => b.to); i < breaks.length && breaks[i].from < to; i++) {
    const x = Math.max(xOf(breaks[i].from), left),
      end = Math.min(xOf(breaks[i].to), width - right);
    for (let stripe = x + 2; stripe < end - 2; stripe += 4)
      fill(pen, colors.muted, 0.16, Math.round(stripe), axisHeight, 1, height - axisHeight - 6);
  }
}

const endOf = (row) => row.end?.at ?? Infinity;

function drawLane(pen, { spans, y, label }) {
  pen.fillStyle = colors.muted;
  pen.fillText(label, 16, y + barHeight / 2 + 0.5);
  const [from, to] = range(),
    scale = (width - left - right) / (to - from);
  let filled = 0,
    failedTo = 0;
  for (let i = 0; i < spans.length; i++) {
    const row = spans[i],
      start = row.events[0].at,
      failed = hasFailed(row);
    if (start > to) break;
    if (endOf(row) < from) continue;
    const x = left + (Math.max(start, from) - from) * scale,
      w = Math.max(left + (Math.min(endOf(row), to) - from) * scale - x - 1, 2);
    if (w >= 8 || row === selected?.row) {
      drawBar(pen, row, x, y, w);
      drawLabel(pen, row, x, y, w, left + (Math.min(spans[i + 1]?.events[0].at ?? to, to) - from) * scale - x);
    } else if (x >= (failed ? failedTo : filled)) {
      // Of the spans that share a few pixels one is drawn, and a failure goes on top.
      fill(pen, colorOf(row), failed ? 1 : 0.6, Math.round(x), y, Math.round(w), barHeight);
      filled = x + w + 1;
      if (failed) failedTo = filled;
    }
  }
}

function drawBar(pen, row, x, y, w) {
  const color = colorOf(row),
    radius = row.end ? 4 : [4, 0, 0, 4];
  fill(pen, colors.surface, 1, x, y, w, barHeight, radius);
  fill(pen, color, hasFailed(row) ? 0.3 : 0.18, x, y, w, barHeight, radius);
  fill(pen, color, 1, x, y, Math.min(w, 3), barHeight, [4, 0, 0, 4]);
  if (row === selected?.row) {
    Object.assign(pen, { strokeStyle: color, lineWidth: 1.5 });
    pen.beginPath();
    pen.roundRect(x, y, w, barHeight, radius);
    pen.stroke();
  }
}

// A name that is too long for its bar goes after it, if there is room before the next.
function drawLabel(pen, row, x, y, w, room) {
  if (room < 36) return;
  const title = (hasFailed(row) ? "× " : "") + visible(cut(row.kind === "question" ? row.status : row.title, 60));
  const length = row.end ? duration(lengthOf(row)) : "",
    titleWidth = pen.measureText(title).width,
    middle = y + barHeight / 2 + 0.5;
  pen.fillStyle = colors.text;
  if (titleWidth < w - 9) pen.fillText(title, x + 7, middle);
  else if (titleWidth < room - w - 10) pen.fillText(title, x + w + 4, middle);
  else if (w >= 40)
    pen.fillText(cut(title, Math.max(Math.floor((title.length * (w - 20)) / titleWidth), 1)), x + 7, middle, w - 9);
  pen.fillStyle = colors.muted;
  if (titleWidth + pen.measureText(length).width < w - 20) pen.fillText(length, x + titleWidth + 14, middle);
}

function drawMarks(pen, height) {
  const x = selected ? xOf(selected.at) : 0;
  if (x >= left && x <= width - right + 1)
    fill(pen, colors.accent, 1, Math.round(x) - 1, axisHeight - 6, 1.5, height - axisHeight + 2);
  if (drag) fill(pen, colors.accent, 0.15, Math.min(...drag), 0, Math.abs(drag[1] - drag[0]), height);
}

function spanAt({ offsetX: x, offsetY: y }) {
  const spans = lanes.find((lane) => y >= lane.y && y < lane.y + laneHeight)?.spans ?? [];
  const covering = (slack) =>
    spans.findLast((row) => row.events[0].at <= atOf(x + slack) && endOf(row) >= atOf(x - slack));
  return x < left - 3 ? undefined : (covering(0) ?? covering(3));
}

canvas.onpointerdown = (pointer) => {
  if (pointer.button !== 0) return;
  drag = [pointer.offsetX, pointer.offsetX];
  canvas.setPointerCapture(pointer.pointerId);
};

canvas.onpointermove = (pointer) => {
  if (drag) {
    drag[1] = pointer.offsetX;
    redraw();
    return;
  }
  const row = spanAt(pointer);
  canvas.title = row
    ? visible(`${cut(row.title, 100)}: ${row.status}${row.end ? `, ${duration(lengthOf(row))}` : ""}`)
    : "";
  canvas.style.cursor = row ? "pointer" : "";
};

canvas.onpointerup = (pointer) => {
  if (!drag) return;
  const [from, to] = [Math.min(...drag), Math.max(...drag)];
  if (to - from > 5) setZoom(atOf(from), atOf(to) - atOf(from));
  else
    select(
      spanAt(pointer)?.events[0] ??
        tape.events[Math.max(firstAbove(tape.events, atOf(to), (event) => event.at) - 1, 0)],
    );
};

canvas.onlostpointercapture = () => {
  drag = undefined;
  redraw();
};

canvas.ondblclick = zoomOut;

canvas.addEventListener(
  "wheel",
  (wheel) => {
    wheel.preventDefault();
    const [from, to] = range();
    if (Math.abs(wheel.deltaX) > Math.abs(wheel.deltaY)) setZoom(atOf(left + wheel.deltaX), to - from);
    else zoomAround(atOf(wheel.offsetX), Math.exp(wheel.deltaY / 300));
  },
  { passive: false },
);

$("zoom-in").onclick = () => zoomBy(1 / 3);
$("zoom-out").onclick = () => zoomBy(3);
$("zoom-fit").onclick = zoomOut;

new ResizeObserver(([{ contentRect }]) => {
  width = contentRect.width;
  redraw();
}).observe($("spans"));

addEventListener("resize", redraw);

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  colors = undefined;
  redraw();
});
