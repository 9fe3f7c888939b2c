// Small pieces of the page that several views use.

import { byId, el, icon, show } from "./dom.js";

// notice makes a banner. Its tone is "info" or "bad".
export function notice(tone, ...children) {
  return el("p.notice", { "data-tone": tone }, children);
}

export function errorNotice(error) {
  return notice("bad", error.message);
}

// pill makes a badge that names a status. theme.css gives each status its colour.
export function pill(status) {
  return el("span.pill", { "data-status": status }, status);
}

// pagerButton makes a button that turns the page of a list.
export function pagerButton(label, onclick) {
  return el("button.small", { "data-key": label, onclick }, label);
}

// actionButton makes a button, as el does, that calls the async function work with the button when it is clicked. If
// the work fails, a toast says why. Clicks are ignored while the work is under way.
export function actionButton(spec, attributes, work, ...children) {
  async function onclick(click) {
    const button = click.currentTarget;
    // The second click of a double click might hit the next question or dead letter, which has moved into this place.
    const isRepeatedClick = click.detail > 1;
    // The work under way is noted on the element, because show replaces this handler whenever it updates the button.
    // It is noted by its label, because an update may turn the button into another, such as Pause into Resume.
    const label = button.textContent;
    if (button.workingOn === label || isRepeatedClick) return;

    button.workingOn = label;
    hideToast();
    try {
      await work(button);
    } catch (error) {
      showToast(error.message);
    }
    if (button.workingOn === label) button.workingOn = undefined;
  }
  return el(spec, { ...attributes, onclick }, children);
}

function showToast(message) {
  const dismiss = el("button.quiet.square", { "aria-label": "Dismiss", onclick: hideToast }, icon("close"));
  show(byId("toast"), el("span", {}, message), dismiss);
}

function hideToast() {
  show(byId("toast"));
}
