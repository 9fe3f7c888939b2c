// Requests to the handler that serves the page, and links within the page.

// features says what the server offers this caller; see features.go. It is filled before any view starts.
export const features = {};

// needsWorkflowRoutes ends a sentence that says why something cannot be done.
export const needsWorkflowRoutes = "this server has no workflow routes (workflowapi.Routes)";

// A read that hangs would keep the later reads of its view waiting, so reads have a time limit.
const readTimeoutMs = 60_000;

const statusNoContent = 204;
const statusUnauthorized = 401;

// toQuery leaves out the parameters that are missing, empty, zero or false.
function toQuery(params) {
  const given = Object.entries(params).filter(([, value]) => value);
  return new URLSearchParams(given);
}

// urlOf returns the URL of a route. It is relative, so that the page works under any prefix.
export function urlOf(path, params = {}) {
  return `${path}?${toQuery(params)}`;
}

// link returns the address of a view of this page. main.js lists the parameters.
export function link(params) {
  return `#${toQuery(params)}`;
}

// sessionPath returns the path of one of a session's routes, such as "pause".
export function sessionPath(id, route) {
  return `sessions/${encodeURIComponent(id)}/${route}`;
}

// asSentence gives a message from the server a capital letter and a full stop.
export function asSentence(text) {
  const capitalized = String(text).replace(/^./, (first) => first.toUpperCase());
  return capitalized.replace(/\.?$/, ".");
}

// request returns a successful response, or throws an error whose message can be shown to the user.
export async function request(url, options) {
  let response;
  try {
    response = await fetch(url, options);
  } catch {
    throw new Error("The server cannot be reached.");
  }
  if (response.ok) return response;
  if (response.status === statusUnauthorized) throw new Error("You are not signed in any more. Reload the page.");

  const problem = await response.json().catch(() => null);
  throw new Error(asSentence(problem?.detail ?? `the server answered with status ${response.status}`));
}

// getText returns the body of a route's answer without parsing it.
export async function getText(path, params) {
  const response = await request(urlOf(path, params), { signal: AbortSignal.timeout(readTimeoutMs) });
  return response.text();
}

// get returns a route's answer, parsed as JSON.
export async function get(path, params) {
  return JSON.parse(await getText(path, params));
}

// post sends body as JSON. It returns the parsed answer, or null if the answer has no content.
export async function post(path, body = {}) {
  const response = await request(path, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });
  return response.status === statusNoContent ? null : response.json();
}

// findSession returns a session's summary, or undefined if the caller has no such session.
export async function findSession(id) {
  const page = await get("sessions", { session: id });
  return page.sessions[0];
}
