// Which sessions wait for an answer, by the recent questions and answers in the log.

import { findSession, get } from "./api.js";

const types = "input:requested,input:received,workflow:resumed";
const eventsAtOnce = 1000,
  mostSessions = 50;
// A run can end with a question open, so its summary is read again after so many milliseconds.
const summaryLasts = 30_000;

// asked has, by session, the IDs of the open questions, a summary and when that was read.
const asked = new Map();
let after;

function note({ name, sessionId, payload }) {
  const entry = asked.get(sessionId) ?? { questions: new Set() };
  if (name === "input:requested") entry.questions.add(payload.id);
  if (name === "input:received") entry.questions.delete(payload.id);
  entry.read = 0;
  asked.delete(sessionId);
  if (entry.questions.size && sessionId) asked.set(sessionId, entry);
  if (asked.size > eventsAtOnce) asked.delete(asked.keys().next().value);
}

async function readOn() {
  if (after) {
    const page = await get("log", { types, after, limit: eventsAtOnce }).catch((error) => {
      after = undefined;
      throw error;
    });
    page.events.forEach(note);
    after = page.next;
    return;
  }
  // The head comes first, so that nothing falls between it and the page.
  const { head } = await get("log", { order: "desc", limit: 1 });
  const { events } = await get("log", { types, order: "desc", limit: eventsAtOnce });
  asked.clear();
  events.reverse().forEach(note);
  after = head;
}

// waitingSessions returns their summaries, the latest question first. listed are
// summaries that have just been read.
export async function waitingSessions(listed) {
  await readOn();
  const fresh = new Map(listed.map((summary) => [summary.id, summary]));
  const waits = ({ summary }) => summary && !summary.completedAt;
  const entries = [...asked]
    .filter(([id, entry]) => !entry.read || waits(entry) || fresh.has(id))
    .slice(-mostSessions)
    .reverse();
  for (const [id, entry] of entries) {
    if (fresh.has(id) || Date.now() - entry.read > summaryLasts)
      Object.assign(entry, { summary: fresh.get(id) ?? (await findSession(id)), read: Date.now() });
  }
  return entries
    .map(([, entry]) => entry)
    .filter(waits)
    .map(({ summary }) => summary);
}
