// The part of the time axis that the canvas of spans shows. Times here are axis times; see axis.js.

import { clamp } from "./math.js";

// The plot lies between these margins, in pixels. The left one holds the labels of the lanes.
export const leftMargin = 76;
const rightMargin = 16;

const minShownMs = 2;
// While a span is open the axis is longer by this factor, so that the span reaches beyond the last event.
const openSpanFactor = 1.1;

// Viewport converts between times and the x of the canvas, and holds the zoom.
export class Viewport {
  // width is that of the whole canvas, in CSS pixels. It is 0 while the canvas is not on the page.
  width = 0;

  #tape;
  // #zoom is the range { from, to } that is shown. Without one the whole axis is shown, however it grows.
  #zoom;

  // reset shows the whole of another tape.
  reset(tape) {
    this.#tape = tape;
    this.#zoom = undefined;
  }

  // range is the times { from, to } at the two ends of the plot.
  get range() {
    return this.#zoom ?? { from: 0, to: this.#axisLength };
  }

  get plotWidth() {
    return this.width - leftMargin - rightMargin;
  }

  get plotRight() {
    return this.width - rightMargin;
  }

  get #axisLength() {
    const lastTime = Math.max(this.#tape.events.at(-1)?.axisTime ?? 0, 1);
    return this.#tape.hasOpenSpans ? lastTime * openSpanFactor : lastTime;
  }

  xOf(time) {
    const { from, to } = this.range;
    return leftMargin + ((time - from) / (to - from)) * this.plotWidth;
  }

  timeAt(x) {
    const { from, to } = this.range;
    return from + ((x - leftMargin) / this.plotWidth) * (to - from);
  }

  // hides reports whether the zoom leaves a time out.
  hides(time) {
    return this.#zoom !== undefined && (time < this.#zoom.from || time > this.#zoom.to);
  }

  // showRange shows a stretch of the axis, which it moves or shortens to fit.
  showRange(wantedFrom, wantedLength) {
    const length = Math.max(wantedLength, minShownMs);
    const from = clamp(wantedFrom, 0, this.#axisLength - length);
    this.#zoom = length < this.#axisLength ? { from, to: from + length } : undefined;
  }

  showAll() {
    this.#zoom = undefined;
  }

  // centerOn multiplies the length that is shown by factor, and puts a time in the middle.
  centerOn(time, factor) {
    const { from, to } = this.range;
    const length = (to - from) * factor;
    this.showRange(time - length / 2, length);
  }

  // zoomAt multiplies the length that is shown by factor, and keeps the time at x where it is.
  zoomAt(x, factor) {
    const { from, to } = this.range;
    const time = this.timeAt(x);
    const length = (to - from) * factor;
    const shareBefore = (time - from) / (to - from);
    this.showRange(time - length * shareBefore, length);
  }

  // panBy moves the range by a number of pixels.
  panBy(pixels) {
    const { from, to } = this.range;
    this.showRange(this.timeAt(leftMargin + pixels), to - from);
  }
}
