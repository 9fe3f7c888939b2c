// Starts the page, and shows the view that the address names:
//
//   #                             the list of sessions (sessions.js)
//   #session=ID&from=N&at=M       a session from position N on, with the event at position M selected (session.js)
//   #view=delivery&consumer=NAME  subscribers, consumers, and the dead letters of one consumer (delivery.js)
//
// A session's events arrive through stream.js, and tape.js folds them into rows. The rows are shown as a list (list.js
// and rows.js) and as bars on a time axis (spans.js). The panel beside them shows the selected event (details.js) or
// the state at that event (state.js). Views build their elements anew each time, and dom.js applies the difference.

import { features, get } from "./api.js";
import { closeDelivery, openDelivery } from "./delivery.js";
import { byId, el, escapeControls, show } from "./dom.js";
import { closeSession, openSession, sessionKeys } from "./session.js";
import { markCurrentSession, startSessions } from "./sessions.js";
import { errorNotice } from "./widgets.js";

// A number holds any integer of up to 15 digits exactly.
const positionPattern = /^\d{1,15}$/;

// globalKeys has the action of each key that works in every view.
const globalKeys = new Map([
  ["?", showKeys],
  ["s", focusSessionSearch],
]);

// parsePosition returns the position in a parameter of the address, or 0 if it has none.
function parsePosition(text) {
  return positionPattern.test(text) ? Number(text) : 0;
}

function viewNameOf(params) {
  if (params.get("session")) return "session";
  return params.get("view") === "delivery" ? "delivery" : "sessions";
}

// route shows the view that the address names, and closes the others.
function route() {
  const params = new URLSearchParams(location.hash.slice(1));
  const session = params.get("session");
  const viewName = viewNameOf(params);
  const isDelivery = viewName === "delivery";
  const title = session || (isDelivery ? "Delivery" : "Sessions");

  document.body.dataset.view = viewName;
  document.title = `${escapeControls(title)} · eventhub`;
  byId("nav-sessions").ariaCurrent = isDelivery ? null : "page";
  byId("nav-delivery").ariaCurrent = isDelivery ? "page" : null;
  markCurrentSession(session);

  if (isDelivery) openDelivery(params.get("consumer"));
  else closeDelivery();

  if (session) {
    openSession(session, parsePosition(params.get("from")), parsePosition(params.get("at")));
    byId("rows").focus({ preventScroll: true });
  } else {
    closeSession();
  }
}

// focusSessionSearch first goes to the list of sessions if the current view hides the search field.
function focusSessionSearch() {
  const field = byId("find-text");
  const isHidden = !field.offsetParent;
  if (isHidden) {
    history.pushState(null, "", "#");
    route();
  }
  field.select();
}

function showKeys() {
  byId("keys").showModal();
}

function actionOfKey(key) {
  if (globalKeys.has(key)) return globalKeys.get(key);
  return document.body.dataset.view === "session" ? sessionKeys.get(key) : undefined;
}

function onKeyDown(press) {
  const action = actionOfKey(press.key);
  const isEscape = press.key === "Escape";
  const isTyping = press.target.matches("input:not([type=range], [type=radio])") && !isEscape;
  // Some keyboards type "[" and "]" with AltGr, which is also reported as Ctrl.
  const isBrowserShortcut = press.metaKey || (press.ctrlKey && !press.getModifierState("AltGraph"));
  if (!action || isTyping || isBrowserShortcut || byId("keys").open) return;

  // Escape keeps its usual effect too, such as clearing a search field.
  if (!isEscape) press.preventDefault();
  action();
}

async function start() {
  Object.assign(features, await get("page/features"));
  byId("nav-delivery").hidden = !features.delivery;
  byId("tenant").hidden = !features.tenant;
  show(byId("tenant"), `tenant ${features.tenant}`);

  byId("show-keys").onclick = showKeys;
  addEventListener("hashchange", route);
  addEventListener("keydown", onKeyDown);
  startSessions();
  route();
}

try {
  await start();
} catch (error) {
  show(byId("welcome"), el("h1", {}, "The inspector could not start"), errorNotice(error));
}
