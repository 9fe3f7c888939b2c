// The time axis of a session. "Axis time" is the milliseconds since the first event, with long silences shortened, so
// that a run which waited for hours still shows its seconds of work.

import { clamp } from "./math.js";

// A silence that is longer than this, with no agent or tool at work, is shortened.
const longSilenceMs = 3000;
// A shortened silence is given this share of the axis before it, within the two limits.
const breakShare = 1 / 8;
const minBreakMs = 50;
const maxBreakMs = longSilenceMs / 2;

/**
 * A Break is a silence that has been shortened.
 *
 * @typedef {object} Break
 * @property {number} from The axis time at which it starts.
 * @property {number} to The axis time at which it ends.
 * @property {number} skipped The milliseconds that this break and all earlier ones leave out.
 */

export class Axis {
  /** @type {Break[]} */
  breaks = [];

  // Timestamps may step back. The axis then stands still until they pass the latest one again.
  #latestTime = -Infinity;

  // advance returns the axis time of a new event, given its time and the event before it, if there is one. isWorking
  // says whether an agent or a tool was at work between the two.
  advance(previousEvent, time, isWorking) {
    const from = previousEvent?.axisTime ?? 0;
    const gap = previousEvent ? Math.max(time - this.#latestTime, 0) : 0;
    this.#latestTime = Math.max(time, this.#latestTime);
    if (isWorking || gap <= longSilenceMs) return from + gap;

    const length = clamp(from * breakShare, minBreakMs, maxBreakMs);
    const skippedBefore = this.breaks.at(-1)?.skipped ?? 0;
    this.breaks.push({ from, to: from + length, skipped: skippedBefore + gap - length });
    return from + length;
  }
}
