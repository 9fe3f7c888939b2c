// What the page knows about the open session, and which of the session's events it loads.

import { findSession, get } from "./api.js";
import { clamp } from "./math.js";
import { Tape } from "./tape.js";

// Browsers limit the height of an element, and so the length of the list. A session opens with at most initialEvents,
// and stops following the log at maxEvents.
export const initialEvents = 200_000;
export const maxEvents = 250_000;

// View is the state of one visit to a session. Opening a session again, or from another position, makes a new View.
export class View {
  // tape has the events that have arrived.
  tape;
  // stream is aborted to end the stream of events.
  stream = new AbortController();
  // summary is the session's summary from when the view opened. A session that did not exist then has none.
  summary;

  // requestedFrom is the position at which the address asks to start, if it names one.
  requestedFrom;
  // firstPosition is where the tape starts, and oldestPosition is the first that retention has left in the log.
  firstPosition;
  oldestPosition;

  // selected is the selected event, if there is one.
  selected;
  // positionToSelect names an event that is to be selected when it arrives, if there is one.
  positionToSelect;

  // isLoading holds until the tape has the events that the session had when the view opened, or is full.
  isLoading = true;
  // isFull says that the tape has maxEvents, and that the stream has been ended.
  isFull = false;
  // trouble is the message of the current failure, if there is one.
  trouble;
  // failedToOpen says that the stream never started. Nothing then tries again, unless the user does.
  failedToOpen = false;

  constructor(session, requestedFrom, positionToSelect) {
    this.tape = new Tape(session);
    this.requestedFrom = requestedFrom;
    this.positionToSelect = positionToSelect;
  }

  // lastPositionAtOpen is the position of the session's last event when the view opened, or 0 if it had none.
  get lastPositionAtOpen() {
    return this.summary?.position ?? 0;
  }

  // findStart reads the summary and decides where the tape starts. It returns the cursor after which to stream.
  async findStart() {
    const { session } = this.tape;
    this.summary = await findSession(session);
    const last = this.lastPositionAtOpen;
    this.oldestPosition = last - (this.summary?.events ?? 0) + 1;
    this.firstPosition = clamp(this.requestedFrom || this.#defaultStart(), this.oldestPosition, last);
    this.isLoading = last > 0;

    if (this.firstPosition > this.oldestPosition) {
      const page = await get("log", { session, fromPosition: this.firstPosition - 1, limit: 1 });
      return page.events[0]?.cursor;
    }
    return "";
  }

  // #defaultStart is the start of the latest events, or an earlier one that has the event to select in the middle.
  #defaultStart() {
    const startOfLatest = this.lastPositionAtOpen - initialEvents + 1;
    if (!this.positionToSelect) return startOfLatest;
    return Math.min(startOfLatest, this.positionToSelect - initialEvents / 2);
  }

  // append adds as much of a batch of envelopes to the tape as fits, and ends the stream if the tape is then full.
  append(batch) {
    const room = maxEvents - this.tape.events.length;
    for (const envelope of batch.slice(0, room)) this.tape.add(envelope);
    this.isFull = this.tape.events.length === maxEvents;
    if (this.isFull) this.stream.abort();
  }
}
