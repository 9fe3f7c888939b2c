// The view of subscribers, consumers and dead letters.

import { get, link, post } from "./api.js";
import { jsonBlock, textBlock } from "./code.js";
import { $, action, el, notice, pill, poll, show } from "./dom.js";
import { bytes, count, cut, duration, moment, number } from "./format.js";
import { linesOf, parse } from "./json.js";

const interval = 1000;
// A subscriber that has been on one event for so many milliseconds is pointed out.
const slow = 1000;

let isOpen = false,
  chosen,
  refresh;
// trail has how many letters come before each page after the first, up to the one shown.
let trail = [],
  letters,
  discarding;

export function openDelivery(consumer) {
  if (consumer !== chosen) trail = [];
  [isOpen, chosen] = [true, consumer];
  if (refresh) refresh();
  else refresh = poll(render, interval);
}

export function closeDelivery() {
  isOpen = false;
}

async function render() {
  if (!isOpen) return;
  const failed = (error) => notice("bad", error.message);
  const [live, durable] = await Promise.all([
    get("delivery/subscribers").then(subscribers, failed),
    get("delivery/consumers").then(consumers, failed),
  ]);
  show($("delivery"), el("h1", {}, "Delivery"), durable, live);
}

const section = (id, title, about, ...children) =>
  el("section", { id, "data-key": id }, el("header", {}, el("h2", {}, title), el("p.muted", {}, about)), children);

// On a narrow screen each figure stands under its own label.
function table(heads, rows) {
  for (const row of rows) heads.forEach((head, i) => (row.cells[i].dataset.label = head));
  return el(
    "div.card",
    {},
    el(
      "table",
      {},
      el(
        "thead",
        {},
        el(
          "tr",
          {},
          heads.map((head, i) => el(i > 1 ? "th.number" : "th", { scope: "col" }, head)),
        ),
      ),
      el("tbody", {}, rows),
    ),
  );
}

const figure = (n, tone, text = number(n)) => el("td.number", { "data-tone": n ? tone : "none" }, text);

const change = (route, body) => async () => {
  await post(`delivery/${route}`, body);
  letters = discarding = undefined;
  await refresh();
};

function subscribers({ published, total, subscribers: list }) {
  const shown =
    total > list.length ? ` These are the ${list.length} of ${number(total)} that are furthest behind.` : "";
  return section(
    "subscribers",
    "Subscribers",
    `In this process, which has published ${count(published, "event")}.${shown}`,
    table(
      ["Name", "Status", "Backlog", "Size", "Delivered", "Failed", "Skipped"],
      list.map((s) =>
        el(
          "tr",
          {},
          el("th", { scope: "row" }, s.name),
          el(
            "td",
            {},
            s.busyMs >= slow
              ? [pill("slow"), el("span.muted", {}, `${duration(s.busyMs)} on one event`)]
              : pill(s.backlog ? "working" : "idle"),
          ),
          figure(s.backlog, "warn"),
          figure(s.backlogBytes, "", bytes(s.backlogBytes)),
          figure(s.delivered, ""),
          figure(s.failed, "bad"),
          figure(s.skipped, "bad"),
        ),
      ),
    ),
  );
}

async function consumers({ now, consumers: list }) {
  const since = (time) => Date.parse(now) - Date.parse(time);
  const status = ({ name, paused, retrying, nextRetry, lag }) => {
    if (paused)
      return [
        pill("paused"),
        action("button.small.resume", {}, change("resume", { consumer: name }), "Resume"),
        el("p.error", {}, cut(paused, 500)),
      ];
    if (!retrying) return pill(lag ? "behind" : "up to date");
    const due = `${count(retrying, "event")}, the next ${since(nextRetry.due) < 0 ? `in ${duration(-since(nextRetry.due))}` : "now"}`;
    return [pill("retrying"), el("span.muted", {}, due), el("p.error", {}, cut(nextRetry.error, 500))];
  };
  const current = list.find(({ name }) => name === chosen) ?? list.find(({ deadLetters }) => deadLetters);
  return [
    section(
      "consumers",
      "Consumers",
      "Durable readers of the log, in any process.",
      list.length
        ? table(
            ["Name", "Status", "Lag", "Oldest unread", "Dead letters"],
            list.map((c) =>
              el(
                "tr",
                { "data-key": c.name },
                el("th", { scope: "row" }, c.name),
                el("td", {}, status(c)),
                figure(c.lag, "warn"),
                figure(c.lag, "", c.oldest ? duration(since(c.oldest)) : "–"),
                figure(
                  c.deadLetters,
                  "bad",
                  c.deadLetters
                    ? el("a", { href: link({ view: "delivery", consumer: c.name }) }, number(c.deadLetters))
                    : "0",
                ),
              ),
            ),
          )
        : el("p.card.empty", {}, "No consumer has run on this log."),
    ),
    current &&
      section(
        "letters",
        ["Dead letters of ", el("bdi", {}, current.name)],
        "A retry is made as soon as the consumer runs.",
        await deadLetters(current).catch((error) => notice("bad", error.message)),
      ),
  ];
}

// Letters hold whole events, so they are read again only when they may have changed.
async function deadLetters({ name, updated, deadLetters: total }) {
  while (trail.at(-1) >= total) trail.pop();
  const skip = trail.at(-1) ?? 0,
    version = JSON.stringify([name, updated, total, skip]);
  const page =
    letters?.version === version && !letters.letters.some(({ retrying }) => retrying)
      ? letters
      : (letters = { version, ...(await get("delivery/dead-letters", { consumer: name, skip })) });
  const turn = (label, move) =>
    el(
      "button.small",
      {
        "data-key": label,
        onclick: () => {
          move();
          refresh();
        },
      },
      label,
    );
  if (!page.letters.length) return el("p.card.empty", {}, "None.");
  return [
    el(
      "ul.card",
      {},
      page.letters.map((dead) => letter(name, dead)),
    ),
    (skip > 0 || page.more) &&
      el(
        "div.pager",
        {},
        el("span.muted", {}, `${number(skip + 1)} to ${number(skip + page.letters.length)} of ${number(total)}`),
        skip > 0 && turn("Earlier", () => trail.pop()),
        page.more && turn("Later", () => trail.push(skip + page.letters.length)),
      ),
  ];
}

function letter(consumer, { id, name, sessionId, position, payload, cut: isCut, attempts, error, failed, retrying }) {
  const ask = (about) => () => {
    discarding = about;
    return refresh();
  };
  const controls =
    discarding === id
      ? [
          action("button.small.danger.discard", {}, change("discard", { consumer, id }), "Discard for good"),
          action("button.small", {}, ask(undefined), "Keep"),
        ]
      : [
          retrying ? pill("retrying") : action("button.small.retry", {}, change("retry", { consumer, id }), "Retry"),
          action("button.small.ask", {}, ask(id), "Discard…"),
        ];
  return el(
    "li.letter",
    { "data-key": id },
    el(
      "div.bar",
      {},
      el("b.mono", {}, name),
      sessionId && el("a", { href: link({ session: sessionId, at: position }) }, `${sessionId} #${position}`),
      el("span.muted", {}, `${count(attempts, "attempt")}, the last ${moment(failed)}`),
      el("span.controls", {}, controls),
    ),
    el("p.error", {}, cut(error, 2000)),
    el(
      "details",
      {},
      el("summary", {}, isCut ? "Start of the payload" : "Payload"),
      isCut ? textBlock(id, payload) : jsonBlock(id, linesOf(parse(payload))),
    ),
  );
}
