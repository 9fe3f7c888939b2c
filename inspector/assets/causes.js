// Finds what caused an event, also in other sessions, and what a row led to.

import { get } from "./api.js";
import { cached } from "./cache.js";
import { indexAfterPosition } from "./tape.js";

/**
 * A RemoteEvent is a cause that is not on the tape. Unlike a TapeEvent it has no row.
 *
 * @typedef {object} RemoteEvent
 * @property {string} id
 * @property {string} name
 * @property {string} [session] The ID of its session, if it has one.
 * @property {number} [position] Its place in that session.
 * @property {string} [cause] The ID of its own cause.
 */

// The search for one event gives up after maxSearchPages of the log.
const maxSearchPages = 5;
const searchPageSize = 1000;
const cachedSearches = 500;

// A UUID has its version at this index.
const uuidVersionIndex = 14;

// millisecondOf returns the range { since, until } of the millisecond that an ID tells, or undefined if it tells none.
// The hub makes UUIDs of version 7, whose first 12 hexadecimal digits are a time.
function millisecondOf(id) {
  if (id[uuidVersionIndex] !== "7") return undefined;
  const digitsAroundHyphen = id.slice(0, 8) + id.slice(9, 13);
  const time = parseInt(digitsAroundHyphen, 16);
  const since = new Date(time).toISOString();
  const until = new Date(time + 1).toISOString();
  // A year after 9999 is written with a sign, which the server does not accept.
  return since.startsWith("+") ? undefined : { since, until };
}

// findRemoteEvent returns the RemoteEvent that has an ID, or undefined. The log has no index of IDs, so this searches
// the events of the ID's millisecond.
const findRemoteEvent = cached(cachedSearches, async (id) => {
  const millisecond = millisecondOf(id);
  if (!millisecond) return undefined;

  let after;
  for (let pagesRead = 0; pagesRead < maxSearchPages; pagesRead++) {
    const page = await get("log", { ...millisecond, after, limit: searchPageSize });
    const found = page.events.find((envelope) => envelope.id === id);
    if (found) {
      return { id, name: found.name, session: found.sessionId, position: found.position, cause: found.causedBy };
    }
    if (!page.more) break;
    after = page.next;
  }
  return undefined;
});

// chainOf returns { causes, hasMore, missingId } for an event. causes has up to limit TapeEvents and RemoteEvents, the
// nearest first. hasMore says that the chain goes on beyond the limit, and missingId that it ends at a cause which
// could not be found.
export async function chainOf(event, limit) {
  const causes = [];
  // Publishers choose the causes of their events, so a chain may run in a circle.
  const seenIds = new Set([event.id]);

  let next = event.cause;
  while (next) {
    if (causes.length === limit) return { causes, hasMore: true };
    const cause = typeof next === "string" ? await findRemoteEvent(next) : next;
    if (!cause) return { causes, missingId: next };
    if (seenIds.has(cause.id)) break;
    seenIds.add(cause.id);
    causes.push(cause);
    next = cause.cause;
  }
  return { causes };
}

// effectsOf returns events that a row's events have caused: the first in each other row, for up to limit rows.
export function effectsOf(tape, row, limit) {
  const { events } = tape;
  const effectByRow = new Map();
  const start = indexAfterPosition(events, row.events[0].position);
  for (let i = start; i < events.length && effectByRow.size < limit; i++) {
    const event = events[i];
    const isEffect = event.cause?.row === row && event.row !== row;
    if (isEffect && !effectByRow.has(event.row)) effectByRow.set(event.row, event);
  }
  return [...effectByRow.values()];
}
