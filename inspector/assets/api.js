// Requests to the handler that serves the page, and addresses within the page.

// features is what the server offers this caller. It is filled before any view starts.
export const features = {};

export const needsWorkflowRoutes = "this server has no workflow routes (workflowapi.Routes)";

const query = (params) => new URLSearchParams(Object.entries(params).filter(([, value]) => value));

const address = (path, params = {}) => `${path}?${query(params)}`;

export const link = (params) => `#${query(params)}`;

export const sessionPath = (id, route) => `sessions/${encodeURIComponent(id)}/${route}`;

async function request(url, options) {
  let response;
  try {
    response = await fetch(url, options);
  } catch {
    throw new Error("The server cannot be reached.");
  }
  if (response.ok) return response;
  if (response.status === 401) throw new Error("You are not signed in any more. Reload the page.");
  const problem = await response.json().catch(() => null);
  throw new Error(sentence(problem?.detail ?? `the server answered with status ${response.status}`));
}

const sentence = (text) =>
  String(text)
    .replace(/^./, (first) => first.toUpperCase())
    .replace(/\.?$/, ".");

// A read that hangs would keep the later ones of its view waiting.
const patience = 60_000;

export const getText = async (path, params) =>
  (await request(address(path, params), { signal: AbortSignal.timeout(patience) })).text();

export const get = async (path, params) => JSON.parse(await getText(path, params));

export async function post(path, body = {}) {
  const response = await request(path, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });
  return response.status === 204 ? null : response.json();
}

// findSession returns a session's summary, if the caller has such a session.
export const findSession = async (id) => (await get("sessions", { session: id })).sessions[0];

// remember returns load with a memory of its last successful results, by the first argument.
export function remember(most, load) {
  const known = new Map();
  return async (key, ...rest) => {
    const value = known.has(key) ? known.get(key) : await load(key, ...rest);
    known.delete(key);
    known.set(key, value);
    if (known.size > most) known.delete(known.keys().next().value);
    return value;
  };
}

// A reviver is slow, so it is only for text that may have a number which a double would change.
function parseEvents(text) {
  if (!/[:,[]-?(?:[\d.]{16}|[\d.]+[eE])/.test(text)) return JSON.parse(text);
  return JSON.parse(text, (_, value, context) =>
    typeof value === "number" && context && context.source !== String(value)
      ? Object.assign(Object(value), { source: context.source })
      : value,
  );
}

// follow streams a session's events after a cursor until signal ends. It calls
// on.events with each batch, on.trouble with a message or "", and on.reset if the
// log cannot go on. A hidden tab lets go, since a browser has few connections to a host.
export function follow(session, after, on, signal) {
  let source, timer;
  const close = () => {
    source?.close();
    clearTimeout(timer);
  };
  const open = () => {
    close();
    if (document.hidden || signal.aborted) return;
    const url = address("events", { session, after, history: true, frames: "batched" }),
      mine = (source = new EventSource(url));
    let refusal = "";
    source.onopen = () => on.trouble("");
    source.onmessage = (message) => {
      after = message.lastEventId;
      on.events(parseEvents(message.data));
    };
    source.addEventListener("stream:reset", on.reset);
    source.addEventListener(
      "stream:retry",
      (message) => (refusal = sentence(JSON.parse(message.data).detail ?? "the server is busy")),
    );
    source.onerror = async () => {
      if (mine.readyState === EventSource.CLOSED) {
        timer = setTimeout(open, 5000);
        // An EventSource that gives up does not say why.
        refusal = await request(url, { signal }).then(
          (response) => response.body.cancel(),
          (error) => error.message,
        );
      }
      if (source === mine && !signal.aborted) on.trouble(`${refusal || "The connection is lost."} Trying again…`);
      refusal = "";
    };
  };
  document.addEventListener("visibilitychange", open, { signal });
  signal.addEventListener("abort", close);
  open();
}
