// The live stream of a session's events.

import { asSentence, request, urlOf } from "./api.js";

// An EventSource reconnects by itself, unless the server refuses it. It is then replaced after this delay.
const reopenDelayMs = 5000;

// This matches a JSON number that has an exponent, or is too long for a double to be sure to hold it.
const maybeInexactNumber = /[:,[]-?(?:[\d.]{16}|[\d.]+[eE])/;

// parseBatch parses a batch of events. A reviver is slow, so it is used only for text that may need it.
function parseBatch(text) {
  return maybeInexactNumber.test(text) ? JSON.parse(text, keepNumberSource) : JSON.parse(text);
}

// keepNumberSource is a reviver for JSON.parse. A number that would not print as it was written becomes a Number
// object, whose "source" has the original text. Older browsers pass no context, and keep the rounded number.
function keepNumberSource(_key, value, context) {
  const printsDifferently = typeof value === "number" && context && context.source !== String(value);
  if (!printsDifferently) return value;
  const boxed = Object(value);
  boxed.source = context.source;
  return boxed;
}

// explainRefusal repeats a stream's request to learn why it failed, since an EventSource does not say. It returns ""
// if the request succeeds this time.
async function explainRefusal(url, signal) {
  let response;
  try {
    response = await request(url, { signal });
  } catch (error) {
    return error.message;
  }
  await response.body.cancel();
  return "";
}

// follow streams a session's events after a cursor until signal is aborted. It calls:
//
//   onEvents   with each batch of envelopes;
//   onTrouble  with a message when the connection fails, and with "" when it is open;
//   onReset    if the log cannot go on from the cursor.
//
// A hidden tab closes its stream until it is shown again, since a browser allows few connections to a host.
export function follow(session, after, { onEvents, onTrouble, onReset }, signal) {
  let cursor = after;
  let currentSource;
  let reopenTimer;

  function close() {
    currentSource?.close();
    clearTimeout(reopenTimer);
  }

  function reopen() {
    close();
    if (document.hidden || signal.aborted) return;

    const url = urlOf("events", { session, after: cursor, history: true, frames: "batched" });
    const source = new EventSource(url);
    currentSource = source;
    // reason is the server's explanation of the next error, if it has given one.
    let reason = "";

    source.onopen = () => onTrouble("");
    source.onmessage = (message) => {
      cursor = message.lastEventId;
      onEvents(parseBatch(message.data));
    };
    source.addEventListener("stream:reset", onReset);
    source.addEventListener("stream:retry", (message) => {
      const problem = JSON.parse(message.data);
      reason = asSentence(problem.detail ?? "the server is busy");
    });
    source.onerror = async () => {
      if (source.readyState === EventSource.CLOSED) {
        reopenTimer = setTimeout(reopen, reopenDelayMs);
        reason = await explainRefusal(url, signal);
      }
      const isCurrent = source === currentSource && !signal.aborted;
      if (isCurrent) onTrouble(`${reason || "The connection is lost."} Trying again…`);
      reason = "";
    };
  }

  document.addEventListener("visibilitychange", reopen, { signal });
  signal.addEventListener("abort", close);
  reopen();
}
