// Phases, agents, tool calls and questions as bars on a time axis. It is a canvas, since a long session has more spans
// than the screen has pixels. This file handles the pointer and decides when to paint; painter.js does the painting.

import { byId, escapeControls } from "./dom.js";
import { count, duration, truncate } from "./format.js";
import { firstAbove } from "./math.js";
import { endOf, layOutLanes, Painter, readTheme, startOf } from "./painter.js";
import { elapsedMs } from "./rowset.js";
import { oncePerFrame } from "./schedule.js";
import { leftMargin, Viewport } from "./viewport.js";

// A key or a button zooms by this factor. Turning the wheel by wheelPixelsPerZoom zooms by a factor of e.
const zoomStep = 3;
const wheelPixelsPerZoom = 300;
// A pointer that has moved no further than this many pixels has clicked, and not dragged.
const maxClickDistance = 5;
// A pointer may miss a span by this many pixels.
const pointerSlack = 3;
const minUnderlineWidth = 3;
const maxTooltipTitleLength = 100;
const primaryButton = 0;

const canvas = byId("spans-canvas");
const underline = byId("spans-window");
const viewport = new Viewport();
const requestDraw = oncePerFrame(draw);

// These come from the open session.
let tape;
let selected;
let onSelect;
// rowsInView has the first and the last row that the list shows, if it shows any.
let rowsInView = {};

// layout is the Layout of the last frame.
let layout = { lanes: [] };
// theme is read when it is first needed, and again after the colour scheme has changed.
let theme;
// drag is { startX, endX } while the pointer is down.
let drag;

// resetSpans shows the whole of another tape. selectEvent is called with the event that the user clicks on.
export function resetSpans(newTape, selectEvent) {
  tape = newTape;
  onSelect = selectEvent;
  selected = undefined;
  rowsInView = {};
  viewport.reset(tape);
  requestDraw();
}

// showSpans paints the spans now, with an event selected or with none. It brings a newly selected event into view.
export function showSpans(event) {
  if (event && event !== selected && viewport.hides(event.axisTime)) {
    viewport.centerOn(event.axisTime, 1);
    requestDraw();
  }
  selected = event;
  draw();
}

// markRowsInView underlines, on the axis, the time from the first to the last row that the list shows.
export function markRowsInView(rows) {
  rowsInView = rows;
  placeUnderline();
}

export function zoomIn() {
  zoomBy(1 / zoomStep);
}

export function zoomOut() {
  zoomBy(zoomStep);
}

export function zoomToFit() {
  viewport.showAll();
  requestDraw();
}

// zoomBy zooms around the selected event, or else around the first row that the list shows.
function zoomBy(factor) {
  const center = selected ?? rowsInView.first?.events[0];
  viewport.centerOn(center?.axisTime ?? 0, factor);
  requestDraw();
}

function placeUnderline() {
  const { first, last } = rowsInView;
  if (!first) {
    underline.style.left = "0px";
    underline.style.width = "0px";
    return;
  }
  const left = xWithinPlot(startOf(first));
  const right = xWithinPlot(startOf(last));
  underline.style.left = `${left}px`;
  underline.style.width = `${Math.max(right - left, minUnderlineWidth)}px`;
}

function xWithinPlot(time) {
  const x = Math.max(viewport.xOf(time), leftMargin);
  return Math.min(x, viewport.plotRight);
}

function draw() {
  if (!tape) return;
  layout = layOutLanes(tape);
  const hasSpans = layout.lanes.length > 0;
  // The style sheet hides the canvas and the zoom buttons of a session without spans.
  document.body.dataset.spans = hasSpans;
  if (!hasSpans || !viewport.width) return;

  const context = blankCanvas(viewport.width, layout.height);
  theme ??= readTheme(canvas);
  const painter = new Painter(context, theme, viewport, layout);
  painter.paintAxis(tape.breaks);
  painter.paintLanes(selected?.row);
  if (selected) painter.paintSelection(selected);
  if (drag) painter.paintDrag(drag);

  placeUnderline();
  canvas.ariaLabel = describeSpans();
}

// blankCanvas clears the canvas and gives it a size. It returns a context that paints in CSS pixels, at the full
// resolution of the screen.
function blankCanvas(width, height) {
  const deviceWidth = Math.round(width * devicePixelRatio);
  const deviceHeight = Math.round(height * devicePixelRatio);
  if (canvas.width !== deviceWidth || canvas.height !== deviceHeight) {
    canvas.width = deviceWidth;
    canvas.height = deviceHeight;
    canvas.style.height = `${height}px`;
  }
  const context = canvas.getContext("2d");
  context.reset();
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}

// describeSpans returns the text that stands for the canvas in a screen reader.
function describeSpans() {
  const total = (kind) => tape.lanes[kind].reduce((sum, spans) => sum + spans.length, 0);
  const phases = count(total("phase"), "phase");
  const agents = count(total("agent"), "agent");
  const calls = count(total("tool"), "tool call");
  return `Spans of ${phases}, ${agents} and ${calls}, which the timeline also lists`;
}

// spanUnder returns the span under the pointer, or else one that the pointer just misses, or else undefined.
function spanUnder({ offsetX: x, offsetY: y }) {
  const lane = layout.lanes.find((candidate) => y >= candidate.y && y < candidate.y + layout.laneHeight);
  if (!lane || x < leftMargin - pointerSlack) return undefined;
  return lastSpanBetween(lane, x, x) ?? lastSpanBetween(lane, x - pointerSlack, x + pointerSlack);
}

// lastSpanBetween returns the last span of a lane that reaches between two x. It is the one painted on top.
function lastSpanBetween(lane, leftX, rightX) {
  const from = viewport.timeAt(leftX);
  const to = viewport.timeAt(rightX);
  return lane.spans.findLast((span) => startOf(span) <= to && endOf(span) >= from);
}

// lastEventUpTo returns the last event up to an axis time, or else the first event.
function lastEventUpTo(time) {
  const index = firstAbove(tape.events, time, (event) => event.axisTime) - 1;
  return tape.events[Math.max(index, 0)];
}

function tooltipOf(span) {
  const elapsed = span.end ? `, ${duration(elapsedMs(span))}` : "";
  return escapeControls(`${truncate(span.title, maxTooltipTitleLength)}: ${span.status}${elapsed}`);
}

function onPointerDown(pointer) {
  if (pointer.button !== primaryButton) return;
  drag = { startX: pointer.offsetX, endX: pointer.offsetX };
  canvas.setPointerCapture(pointer.pointerId);
}

function onPointerMove(pointer) {
  if (drag) {
    drag.endX = pointer.offsetX;
    requestDraw();
    return;
  }
  const span = spanUnder(pointer);
  canvas.title = span ? tooltipOf(span) : "";
  canvas.style.cursor = span ? "pointer" : "";
}

// onPointerUp zooms to the stretch of a drag, or selects what was clicked on.
function onPointerUp(pointer) {
  if (!drag) return;
  const leftX = Math.min(drag.startX, drag.endX);
  const rightX = Math.max(drag.startX, drag.endX);
  const from = viewport.timeAt(leftX);
  const to = viewport.timeAt(rightX);

  if (rightX - leftX > maxClickDistance) {
    viewport.showRange(from, to - from);
    requestDraw();
  } else {
    onSelect(spanUnder(pointer)?.events[0] ?? lastEventUpTo(to));
  }
}

// endDrag runs after the pointer has been released, and also if the browser has cancelled the gesture.
function endDrag() {
  drag = undefined;
  requestDraw();
}

function onWheel(wheel) {
  wheel.preventDefault();
  const isSideways = Math.abs(wheel.deltaX) > Math.abs(wheel.deltaY);
  if (isSideways) viewport.panBy(wheel.deltaX);
  else viewport.zoomAt(wheel.offsetX, Math.exp(wheel.deltaY / wheelPixelsPerZoom));
  requestDraw();
}

function onWidthChange([entry]) {
  viewport.width = entry.contentRect.width;
  requestDraw();
}

function onColorSchemeChange() {
  theme = undefined;
  requestDraw();
}

canvas.onpointerdown = onPointerDown;
canvas.onpointermove = onPointerMove;
canvas.onpointerup = onPointerUp;
canvas.onlostpointercapture = endDrag;
canvas.ondblclick = zoomToFit;
canvas.addEventListener("wheel", onWheel, { passive: false });

byId("zoom-in").onclick = zoomIn;
byId("zoom-out").onclick = zoomOut;
byId("zoom-fit").onclick = zoomToFit;

new ResizeObserver(onWidthChange).observe(byId("spans"));
// The height of the window decides whether the lanes are compact.
addEventListener("resize", requestDraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", onColorSchemeChange);
