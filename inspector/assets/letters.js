// The dead letters of a consumer, a page at a time, with the buttons that retry and discard them.

import { get, link } from "./api.js";
import { jsonBlock, textBlock } from "./code.js";
import { el } from "./dom.js";
import { count, exactTime, number, truncate } from "./format.js";
import { linesOf, parse } from "./json.js";
import { actionButton, pagerButton, pill } from "./widgets.js";

const maxErrorLength = 2000;

// DeadLetters makes the list of dead letters, and holds what must last from one drawing of it to the next.
export class DeadLetters {
  #sendCommand;
  #refresh;

  // #pageStarts has the number of letters before each page after the first, up to the one that is shown.
  #pageStarts = [];
  // #cached is { version, page } for the page that was read last.
  #cached;
  // #idToConfirm names the letter for which the user is being asked to confirm a discard.
  #idToConfirm;

  // sendCommand(route, body) posts to a route of the delivery view, and refresh() draws that view again.
  constructor({ sendCommand, refresh }) {
    this.#sendCommand = sendCommand;
    this.#refresh = refresh;
  }

  goToFirstPage() {
    this.#pageStarts = [];
  }

  // invalidate has the page read again, and withdraws a request to confirm.
  invalidate() {
    this.#cached = undefined;
    this.#idToConfirm = undefined;
  }

  // contentFor returns the elements for the current page of a consumer's letters.
  async contentFor(consumer) {
    const total = consumer.deadLetters;
    // Retries and discards may have emptied the last pages.
    while (this.#pageStarts.at(-1) >= total) this.#pageStarts.pop();
    const skip = this.#pageStarts.at(-1) ?? 0;

    const page = await this.#readPage(consumer, skip);
    if (page.letters.length === 0) return el("p.card.empty", {}, "None.");
    const items = page.letters.map((letter) => this.#letterItem(consumer.name, letter));
    return [el("ul.card", {}, items), this.#pager(page, skip, total)];
  }

  // #readPage asks the server only if the page may have changed, since letters hold whole events.
  async #readPage({ name, updated, deadLetters: total }, skip) {
    const version = JSON.stringify([name, updated, total, skip]);
    const cached = this.#cached;
    const isCurrent = cached?.version === version && !cached.page.letters.some((letter) => letter.retrying);
    if (isCurrent) return cached.page;

    const page = await get("delivery/dead-letters", { consumer: name, skip });
    this.#cached = { version, page };
    return page;
  }

  #pager(page, skip, total) {
    if (skip === 0 && !page.more) return undefined;

    const end = skip + page.letters.length;
    const showEarlier = () => {
      this.#pageStarts.pop();
      this.#refresh();
    };
    const showLater = () => {
      this.#pageStarts.push(end);
      this.#refresh();
    };
    return el(
      "div.pager",
      {},
      el("span.muted", {}, `${number(skip + 1)} to ${number(end)} of ${number(total)}`),
      skip > 0 && pagerButton("Earlier", showEarlier),
      page.more && pagerButton("Later", showLater),
    );
  }

  #letterItem(consumerName, letter) {
    const { sessionId, position } = letter;
    const bar = el(
      "div.bar",
      {},
      el("b.mono", {}, letter.name),
      sessionId && el("a", { href: link({ session: sessionId, at: position }) }, `${sessionId} #${position}`),
      el("span.muted", {}, `${count(letter.attempts, "attempt")}, the last ${exactTime(letter.failed)}`),
      el("span.controls", {}, this.#controls(consumerName, letter)),
    );
    const error = el("p.error", {}, truncate(letter.error, maxErrorLength));
    return el("li.letter", { "data-key": letter.id }, bar, error, payloadDetails(letter));
  }

  // #controls returns a letter's buttons. A discard cannot be undone, so it takes a second click.
  #controls(consumerName, { id, retrying }) {
    const send = (route) => this.#sendCommand(route, { consumer: consumerName, id });
    if (this.#idToConfirm === id) {
      return [
        actionButton("button.small.danger.discard", {}, () => send("discard"), "Discard for good"),
        actionButton("button.small", {}, () => this.#setIdToConfirm(undefined), "Keep"),
      ];
    }
    return [
      retrying ? pill("retrying") : actionButton("button.small.retry", {}, () => send("retry"), "Retry"),
      actionButton("button.small.ask", {}, () => this.#setIdToConfirm(id), "Discard…"),
    ];
  }

  #setIdToConfirm(id) {
    this.#idToConfirm = id;
    return this.#refresh();
  }
}

// payloadDetails shows a payload that the server has cut short as text, since it is no longer valid JSON.
function payloadDetails({ id, payload, cut }) {
  if (cut) return el("details", {}, el("summary", {}, "Start of the payload"), textBlock(id, payload));
  return el("details", {}, el("summary", {}, "Payload"), jsonBlock(id, linesOf(parse(payload))));
}
