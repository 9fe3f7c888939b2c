// Reads whole events from the log, since the tape keeps little of their payloads.

import { getText } from "./api.js";
import { cached } from "./cache.js";
import { member, parse } from "./json.js";

const cachedEnvelopes = 16;

const readEnvelope = cached(cachedEnvelopes, async (id, session, position) => {
  const page = parse(await getText("log", { session, fromPosition: position, limit: 1 }));
  const [envelope] = member(page, "events").items;
  // After pruning or a deletion the log answers with another event, or with none.
  const isSameEvent = member(envelope, "id")?.text === `"${id}"`;
  if (!isSameEvent) throw new Error("The log does not have this event any more.");
  return envelope;
});

// envelopeOf returns the envelope of a tape's event, as a JsonNode.
export function envelopeOf(tape, event) {
  return readEnvelope(event.id, tape.session, event.position);
}

// payloadOf returns the payload of a tape's event as a JsonNode, or undefined if the event has none.
export async function payloadOf(tape, event) {
  return member(await envelopeOf(tape, event), "payload");
}
