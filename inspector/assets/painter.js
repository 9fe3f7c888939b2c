// Lays out and paints the canvas of spans. Lengths here are in CSS pixels, and times are axis times; see axis.js.

import { escapeControls } from "./dom.js";
import { day, duration, hour, minute, second, truncate } from "./format.js";
import { firstAbove } from "./math.js";
import { elapsedMs, hasFailed, hueCount } from "./rowset.js";
import { leftMargin } from "./viewport.js";

// The lanes of each kind of span form a group. The groups stand in this order.
const groupLabels = { phase: "Phases", agent: "Agents", tool: "Tools", question: "Input" };
const groupLabelX = 16;
const groupGap = 4;

// Lanes are compact unless the window has this much height for each of them.
const windowHeightPerLane = 100;
const normalSizes = { barHeight: 18, laneHeight: 21 };
const compactSizes = { barHeight: 14, laneHeight: 16 };

// The axis lies above the lanes. Its ticks and breaks reach down through them, as far as the bottom margin.
const axisHeight = 26;
const axisLineY = axisHeight - 2;
const bottomMargin = 6;
const tickTop = 7;
const minTickSpacing = 88;
const tickLabel = { indent: 5, y: 13, rightMargin: 8 };
const tickIntervals = [
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500],
  ...[1, 2, 5, 10, 30].map((seconds) => seconds * second),
  ...[1, 2, 5, 10, 30].map((minutes) => minutes * minute),
  ...[1, 2, 6].map((hours) => hours * hour),
  ...[1, 7].map((days) => days * day),
];
const hatching = { inset: 2, spacing: 4 };

// A span is a bar with a solid cap at its left end. If it is narrower than minBarWidth, it is a plain sliver.
const minBarWidth = 8;
const minSliverWidth = 2;
const spanGap = 1;
const capWidth = 3;
const cornerRadius = 4;
const leftCorners = [cornerRadius, 0, 0, cornerRadius];

// A bar's title stands inside it, or outside after its end, or else is cut short. Each padding is the width that is
// needed besides that of the text.
const minRoomForTitle = 36;
const maxTitleLength = 60;
const insideTitle = { indent: 7, padding: 9 };
const outsideTitle = { indent: 4, padding: 10 };
const cutTitle = { minBarWidth: 40, padding: 20 };
const elapsedLabel = { indent: 14, padding: 20 };

// The selected event is marked by a vertical line, and its span by an outline.
const selectionLine = { width: 1.5, top: axisHeight - 6, bottomMargin: 4 };

const opacity = { hatching: 0.16, sliver: 0.6, bar: 0.18, failedBar: 0.3, drag: 0.15 };

/**
 * A Layout says where the lanes are.
 *
 * @typedef {object} Layout
 * @property {{spans: import("./rowset.js").Row[], y: number, label: string}[]} lanes From top to bottom. Only the first
 *   lane of a group has a label.
 * @property {number} barHeight
 * @property {number} laneHeight The height of a bar with the gap below it.
 * @property {number} height The height of the canvas.
 */

// layOutLanes returns the Layout for a tape.
export function layOutLanes(tape) {
  const laneCount = Object.values(tape.lanes).flat().length;
  const { barHeight, laneHeight } = laneCount * windowHeightPerLane > innerHeight ? compactSizes : normalSizes;

  const lanes = [];
  let y = axisHeight + groupGap;
  for (const [kind, label] of Object.entries(groupLabels)) {
    const group = tape.lanes[kind];
    for (const [index, spans] of group.entries()) {
      lanes.push({ spans, y, label: index === 0 ? label : "" });
      y += laneHeight;
    }
    if (group.length > 0) y += groupGap;
  }
  return { lanes, barHeight, laneHeight, height: y + groupGap };
}

// readTheme returns the colours and the font that the style sheets give an element.
export function readTheme(element) {
  const style = getComputedStyle(element);
  const color = (name) => style.getPropertyValue(`--${name}`);
  return {
    text: color("text"),
    muted: color("muted"),
    line: color("line"),
    surface: color("surface"),
    accent: color("accent"),
    bad: color("bad"),
    warn: color("warn"),
    hues: Array.from({ length: hueCount }, (_, hue) => color(`hue-${hue}`)),
    font: style.fontFamily,
  };
}

export function startOf(span) {
  return span.events[0].axisTime;
}

// endOf returns Infinity for a span that is still open.
export function endOf(span) {
  return span.end?.axisTime ?? Infinity;
}

// Painter paints one frame on a blank canvas.
export class Painter {
  #context;
  #theme;
  #viewport;
  #layout;

  constructor(context, theme, viewport, layout) {
    this.#context = context;
    this.#theme = theme;
    this.#viewport = viewport;
    this.#layout = layout;
    context.textBaseline = "middle";
  }

  // paintAxis paints the axis with its ticks, and hatches the silences that were shortened.
  paintAxis(breaks) {
    this.#context.font = `11px ${this.#theme.font}`;
    this.#fillRect(this.#theme.line, 1, leftMargin, axisLineY, this.#viewport.plotWidth, 1);
    this.#paintTicks(breaks);
    this.#paintBreaks(breaks);
  }

  // paintLanes paints all the spans, and outlines that of selectedRow.
  paintLanes(selectedRow) {
    this.#context.font = `500 11px ${this.#theme.font}`;
    for (const lane of this.#layout.lanes) {
      this.#context.fillStyle = this.#theme.muted;
      this.#context.fillText(lane.label, groupLabelX, this.#textY(lane.y));
      this.#paintSpans(lane, selectedRow);
    }
  }

  // paintSelection paints a line at the selected event, if that is in view.
  paintSelection(event) {
    const x = this.#viewport.xOf(event.axisTime);
    // The extra pixel allows for rounding at the last event.
    const isInView = x >= leftMargin && x <= this.#viewport.plotRight + 1;
    if (!isInView) return;
    const height = this.#layout.height - selectionLine.top - selectionLine.bottomMargin;
    this.#fillRect(this.#theme.accent, 1, Math.round(x) - 1, selectionLine.top, selectionLine.width, height);
  }

  // paintDrag shades the stretch that the user is dragging across.
  paintDrag({ startX, endX }) {
    const left = Math.min(startX, endX);
    this.#fillRect(this.#theme.accent, opacity.drag, left, 0, Math.abs(endX - startX), this.#layout.height);
  }

  #paintTicks(breaks) {
    const { from, to } = this.#viewport.range;
    const minInterval = this.#viewport.timeAt(leftMargin + minTickSpacing) - from;
    const interval = tickIntervals.find((ms) => ms >= minInterval) ?? minInterval;

    for (let time = Math.ceil(from / interval) * interval; time <= to; time += interval) {
      const lastBreak = breaks[firstAbove(breaks, time, (silence) => silence.from) - 1];
      const isInsideBreak = lastBreak && time < lastBreak.to;
      if (isInsideBreak) continue;
      // The label tells the real time since the start, which includes what the breaks leave out.
      const label = duration(time + (lastBreak?.skipped ?? 0));
      this.#paintTick(Math.round(this.#viewport.xOf(time)), label);
    }
  }

  #paintTick(x, label) {
    this.#fillRect(this.#theme.line, 1, x, tickTop, 1, this.#layout.height - tickTop - bottomMargin);
    const labelFits = x + this.#context.measureText(label).width < this.#viewport.width - tickLabel.rightMargin;
    this.#context.fillStyle = this.#theme.muted;
    if (labelFits) this.#context.fillText(label, x + tickLabel.indent, tickLabel.y);
  }

  #paintBreaks(breaks) {
    const { from, to } = this.#viewport.range;
    const height = this.#layout.height - axisHeight - bottomMargin;
    const firstInView = firstAbove(breaks, from, (silence) => silence.to);

    for (let i = firstInView; i < breaks.length && breaks[i].from < to; i++) {
      const left = Math.max(this.#viewport.xOf(breaks[i].from), leftMargin);
      const right = Math.min(this.#viewport.xOf(breaks[i].to), this.#viewport.plotRight);
      for (let x = left + hatching.inset; x < right - hatching.inset; x += hatching.spacing) {
        this.#fillRect(this.#theme.muted, opacity.hatching, Math.round(x), axisHeight, 1, height);
      }
    }
  }

  // #paintSpans may pass over tens of thousands of spans in a frame, so it works out the scale only once.
  #paintSpans({ spans, y }, selectedRow) {
    const { from, to } = this.#viewport.range;
    const pixelsPerMs = this.#viewport.plotWidth / (to - from);
    const xOf = (time) => leftMargin + (time - from) * pixelsPerMs;
    // Of the slivers that share a few pixels only the first is painted, but a failure is painted over other slivers.
    // These say how far any slivers, and those of failures, have reached.
    let sliversEndX = 0;
    let failuresEndX = 0;

    for (let i = 0; i < spans.length; i++) {
      const span = spans[i];
      const start = startOf(span);
      const end = endOf(span);
      if (start > to) break;
      if (end < from) continue;

      const x = xOf(Math.max(start, from));
      const width = Math.max(xOf(Math.min(end, to)) - x - spanGap, minSliverWidth);
      if (width >= minBarWidth || span === selectedRow) {
        const nextStart = i + 1 < spans.length ? startOf(spans[i + 1]) : to;
        const room = xOf(Math.min(nextStart, to)) - x;
        this.#paintBar(span, x, y, width, span === selectedRow);
        if (room >= minRoomForTitle) this.#paintTitle(span, x, y, width, room);
        continue;
      }

      const failed = hasFailed(span);
      const coveredToX = failed ? failuresEndX : sliversEndX;
      if (x >= coveredToX) {
        const alpha = failed ? 1 : opacity.sliver;
        this.#fillRect(this.#colorOf(span), alpha, Math.round(x), y, Math.round(width), this.#layout.barHeight);
        sliversEndX = x + width + spanGap;
        if (failed) failuresEndX = sliversEndX;
      }
    }
  }

  #paintBar(span, x, y, width, isSelected) {
    const color = this.#colorOf(span);
    const tint = hasFailed(span) ? opacity.failedBar : opacity.bar;
    // A span that is still open has a square right end.
    const corners = span.end ? cornerRadius : leftCorners;

    // The opaque layer keeps ticks and hatching from showing through the tint.
    this.#traceBar(x, y, width, corners);
    this.#fillPath(this.#theme.surface, 1);
    this.#fillPath(color, tint);
    this.#traceBar(x, y, Math.min(width, capWidth), leftCorners);
    this.#fillPath(color, 1);

    if (isSelected) {
      this.#context.strokeStyle = color;
      this.#context.lineWidth = selectionLine.width;
      this.#traceBar(x, y, width, corners);
      this.#context.stroke();
    }
  }

  // #paintTitle writes a bar's title and how long it took, as far as they fit. room is the distance from the start of
  // the bar to the next span, or to the end of the plot.
  #paintTitle(span, x, y, width, room) {
    const context = this.#context;
    const title = titleOf(span);
    const titleWidth = context.measureText(title).width;
    const textY = this.#textY(y);

    context.fillStyle = this.#theme.text;
    if (titleWidth < width - insideTitle.padding) {
      context.fillText(title, x + insideTitle.indent, textY);
    } else if (titleWidth < room - width - outsideTitle.padding) {
      context.fillText(title, x + width + outsideTitle.indent, textY);
    } else if (width >= cutTitle.minBarWidth) {
      const fittingLength = Math.floor((title.length * (width - cutTitle.padding)) / titleWidth);
      const shortTitle = truncate(title, Math.max(fittingLength, 1));
      context.fillText(shortTitle, x + insideTitle.indent, textY, width - insideTitle.padding);
    }

    const elapsed = span.end ? duration(elapsedMs(span)) : "";
    const elapsedFits = titleWidth + context.measureText(elapsed).width < width - elapsedLabel.padding;
    context.fillStyle = this.#theme.muted;
    if (elapsedFits) context.fillText(elapsed, x + titleWidth + elapsedLabel.indent, textY);
  }

  // #textY returns the y at which text looks centred on the bars of the lane at laneY.
  #textY(laneY) {
    return laneY + this.#layout.barHeight / 2 + 0.5;
  }

  #colorOf(span) {
    if (hasFailed(span)) return this.#theme.bad;
    if (span.kind === "question") return this.#theme.warn;
    return this.#theme.hues[span.hue] ?? this.#theme.muted;
  }

  // #traceBar makes the outline of a bar the current path.
  #traceBar(x, y, width, corners) {
    this.#context.beginPath();
    this.#context.roundRect(x, y, width, this.#layout.barHeight, corners);
  }

  #fillPath(color, alpha) {
    this.#context.fillStyle = color;
    this.#context.globalAlpha = alpha;
    this.#context.fill();
    this.#context.globalAlpha = 1;
  }

  #fillRect(color, alpha, x, y, width, height) {
    this.#context.fillStyle = color;
    this.#context.globalAlpha = alpha;
    this.#context.fillRect(x, y, width, height);
    this.#context.globalAlpha = 1;
  }
}

// titleOf marks a failure with a cross, so that colour is not the only sign of it.
function titleOf(span) {
  const name = span.kind === "question" ? span.status : span.title;
  const title = escapeControls(truncate(name, maxTitleLength));
  return hasFailed(span) ? `× ${title}` : title;
}
