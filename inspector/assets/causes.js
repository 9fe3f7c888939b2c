// The chain of causes of an event, also where it leaves the session.

import { get, remember } from "./api.js";
import { firstAbove } from "./tape.js";

// The log has no index of IDs, but an ID that the hub made tells its millisecond.
// The search ends after so many pages of that.
const mostPages = 5;

const lookUp = remember(500, async (id) => {
  if (id[14] !== "7") return undefined;
  const time = parseInt(id.slice(0, 8) + id.slice(9, 13), 16),
    [since, until] = [time, time + 1].map((ms) => new Date(ms).toISOString());
  for (let pages = 0, page = { more: since[0] !== "+" }; page.more && pages < mostPages; pages++) {
    page = await get("log", { since, until, after: page.next, limit: 1000 });
    const found = page.events.find((env) => env.id === id);
    if (found)
      return { id, name: found.name, session: found.sessionId, position: found.position, cause: found.causedBy };
  }
  return undefined;
});

// chainOf returns up to most causes of an event, the nearest first. One from
// elsewhere has a session in place of a row. The chain then ends with more, with
// the ID of a cause that is missing, or at its root.
export async function chainOf(event, most) {
  const causes = [],
    seen = new Set([event.id]);
  for (let next = event.cause; next; ) {
    if (causes.length === most) return { causes, more: true };
    const cause = typeof next === "string" ? await lookUp(next) : next;
    if (!cause) return { causes, missing: next };
    if (seen.has(cause.id)) break;
    seen.add(cause.id);
    causes.push(cause);
    next = cause.cause;
  }
  return { causes };
}

// effectsOf returns, of up to most other rows, the first event that a row has caused.
export function effectsOf(tape, row, most) {
  const effects = new Map();
  for (
    let i = firstAbove(tape.events, row.events[0].position, (event) => event.position);
    i < tape.events.length && effects.size < most;
    i++
  ) {
    const event = tape.events[i];
    if (event.cause?.row === row && event.row !== row && !effects.has(event.row)) effects.set(event.row, event);
  }
  return [...effects.values()];
}
