// Finds the sessions that wait for an answer. A summary does not tell, so this follows the recent questions and answers
// in the log.

import { findSession, get } from "./api.js";

// A resumed run is of interest because its questions are open again.
const types = "input:requested,input:received,workflow:resumed";
const eventsPerRead = 1000;
const maxCandidates = 1000;
const maxListed = 50;
// A run can end with a question open, which only its summary shows. So a summary is read again at this age.
const maxSummaryAgeMs = 30_000;

/**
 * A Candidate is a session that has questions without an answer. It waits unless its run has ended.
 *
 * @typedef {object} Candidate
 * @property {string} id The session's ID.
 * @property {Set<string>} questions The IDs of those questions.
 * @property {object} [summary] The session's summary, once it has been read.
 * @property {number} summaryReadAt When the summary was read, or 0 if there has been an event since then.
 */

// candidates has the Candidates by ID. The one with the latest event is last.
const candidates = new Map();
// cursor is how far the log has been read. It is unset at first, and after a read has failed.
let cursor;

// waitingSessions returns the summaries of the sessions that wait, with the most recently active first. freshSummaries
// are ones that the caller has just read, which saves reading them again.
export async function waitingSessions(freshSummaries) {
  if (cursor) await readNewEvents();
  else await readRecentEvents();

  const freshById = new Map(freshSummaries.map((summary) => [summary.id, summary]));
  const mayWait = (candidate) => !candidate.summaryReadAt || isWaiting(candidate) || freshById.has(candidate.id);
  const latest = [...candidates.values()].filter(mayWait).slice(-maxListed).reverse();

  for (const candidate of latest) {
    const fresh = freshById.get(candidate.id);
    const isOutdated = Date.now() - candidate.summaryReadAt > maxSummaryAgeMs;
    if (fresh || isOutdated) {
      candidate.summary = fresh ?? (await findSession(candidate.id));
      candidate.summaryReadAt = Date.now();
    }
  }
  return latest.filter(isWaiting).map((candidate) => candidate.summary);
}

function isWaiting({ summary }) {
  return summary && !summary.completedAt;
}

// readRecentEvents starts anew from the latest questions and answers.
async function readRecentEvents() {
  // The head is read first, so that no event falls between it and the page.
  const { head } = await get("log", { order: "desc", limit: 1 });
  const { events } = await get("log", { types, order: "desc", limit: eventsPerRead });
  candidates.clear();
  for (const envelope of events.reverse()) applyEvent(envelope);
  cursor = head;
}

async function readNewEvents() {
  let page;
  try {
    page = await get("log", { types, after: cursor, limit: eventsPerRead });
  } catch (error) {
    // The log may be unable to go on from this cursor, so the next read starts anew.
    cursor = undefined;
    throw error;
  }
  for (const envelope of page.events) applyEvent(envelope);
  cursor = page.next;
}

function applyEvent({ name, sessionId, payload }) {
  const candidate = candidates.get(sessionId) ?? { id: sessionId, questions: new Set() };
  if (name === "input:requested") candidate.questions.add(payload.id);
  if (name === "input:received") candidate.questions.delete(payload.id);
  candidate.summaryReadAt = 0;

  // Deleting the entry and setting it again moves it to the end.
  candidates.delete(sessionId);
  if (candidate.questions.size > 0 && sessionId) candidates.set(sessionId, candidate);
  if (candidates.size > maxCandidates) {
    const [oldestId] = candidates.keys();
    candidates.delete(oldestId);
  }
}
