// Starts the page, and shows the view that the address names.

import { features, get } from "./api.js";
import { closeDelivery, openDelivery } from "./delivery.js";
import { $, el, notice, show, visible } from "./dom.js";
import { closeSession, openSession, sessionKeys } from "./session.js";
import { markSession, startSessions } from "./sessions.js";

function route() {
  const params = new URLSearchParams(location.hash.slice(1)),
    session = params.get("session");
  const position = (name) => (/^\d{1,15}$/.test(params.get(name)) ? Number(params.get(name)) : 0);
  const view = session ? "session" : params.get("view") === "delivery" ? "delivery" : "sessions";
  document.body.dataset.view = view;
  document.title = `${visible(session || (view === "delivery" ? "Delivery" : "Sessions"))} · eventhub`;
  $("nav-sessions").ariaCurrent = view === "delivery" ? null : "page";
  $("nav-delivery").ariaCurrent = view === "delivery" ? "page" : null;
  markSession(session);
  if (view === "delivery") openDelivery(params.get("consumer"));
  else closeDelivery();
  if (session) {
    openSession(session, position("from"), position("at"));
    $("rows").focus({ preventScroll: true });
  } else {
    closeSession();
  }
}

function findSession() {
  if (!$("find-text").offsetParent) {
    history.pushState(null, "", "#");
    route();
  }
  $("find-text").select();
}

const showKeys = () => $("keys").showModal();
const keys = new Map([
  ["?", showKeys],
  ["s", findSession],
]);

function onKey(press) {
  const isTyping = press.target.matches("input:not([type=range], [type=radio])") && press.key !== "Escape";
  const isShortcut = press.metaKey || (press.ctrlKey && !press.getModifierState("AltGraph"));
  const act = keys.get(press.key) ?? (document.body.dataset.view === "session" && sessionKeys.get(press.key));
  if (!act || isTyping || isShortcut || $("keys").open) return;
  if (press.key !== "Escape") press.preventDefault();
  act();
}

try {
  Object.assign(features, await get("page/features"));
  $("nav-delivery").hidden = !features.delivery;
  $("tenant").hidden = !features.tenant;
  show($("tenant"), `tenant ${features.tenant}`);
  $("show-keys").onclick = showKeys;
  addEventListener("hashchange", route);
  addEventListener("keydown", onKey);
  startSessions();
  route();
} catch (error) {
  show($("welcome"), el("h1", {}, "The inspector could not start"), notice("bad", error.message));
}
