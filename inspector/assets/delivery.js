// The view of subscribers, consumers and dead letters. subscribers.go and consumers.go define the data that it shows.

import { get, link, post } from "./api.js";
import { byId, el, show } from "./dom.js";
import { bytes, count, duration, number, truncate } from "./format.js";
import { DeadLetters } from "./letters.js";
import { poll } from "./schedule.js";
import { actionButton, errorNotice, pill } from "./widgets.js";

const pollIntervalMs = 1000;
// A subscriber that has been on one event for this long is pointed out.
const slowMs = 1000;
const maxErrorLength = 500;

// Each table starts with a name and a status. The other columns hold figures.
const subscriberColumns = ["Name", "Status", "Backlog", "Size", "Delivered", "Failed", "Skipped"];
const consumerColumns = ["Name", "Status", "Lag", "Oldest unread", "Dead letters"];
const firstFigureColumn = 2;

let isOpen = false;
// chosenConsumer is the name of the consumer that the address asks for, or null.
let chosenConsumer;
// refresh draws the view now, without waiting for the next poll. It is set when the view is first opened.
let refresh;

const deadLetters = new DeadLetters({ sendCommand, refresh: () => refresh() });

// openDelivery shows the view, with the dead letters of a consumer or, given null, of the first one that has any.
export function openDelivery(consumer) {
  if (consumer !== chosenConsumer) deadLetters.goToFirstPage();
  isOpen = true;
  chosenConsumer = consumer;
  if (refresh) refresh();
  else refresh = poll(render, pollIntervalMs);
}

export function closeDelivery() {
  isOpen = false;
}

// sendCommand posts to one of the routes "resume", "retry" and "discard", and then shows the result.
async function sendCommand(route, body) {
  await post(`delivery/${route}`, body);
  deadLetters.invalidate();
  await refresh();
}

async function render() {
  if (!isOpen) return;
  const [subscribers, consumers] = await Promise.all([
    get("delivery/subscribers").then(subscribersSection, errorNotice),
    get("delivery/consumers").then(consumerSections, errorNotice),
  ]);
  show(byId("delivery"), el("h1", {}, "Delivery"), consumers, subscribers);
}

function section(id, title, description, content) {
  const header = el("header", {}, el("h2", {}, title), el("p.muted", {}, description));
  return el("section", { id, "data-key": id }, header, content);
}

function table(columns, rows) {
  // A narrow screen has no head to the table, and shows each figure under its own label.
  for (const row of rows) {
    for (const [index, column] of columns.entries()) row.cells[index].dataset.label = column;
  }
  const headCells = columns.map((column, index) => {
    const spec = index >= firstFigureColumn ? "th.number" : "th";
    return el(spec, { scope: "col" }, column);
  });
  const head = el("thead", {}, el("tr", {}, headCells));
  return el("div.card", {}, el("table", {}, head, el("tbody", {}, rows)));
}

// figureCell makes the cell for a value. A value of zero is muted, and any other has the tone: "warn", "bad" or none.
function figureCell(value, { tone = "", content = number(value) } = {}) {
  return el("td.number", { "data-tone": value ? tone : "none" }, content);
}

function subscribersSection({ published, total, subscribers }) {
  let description = `In this process, which has published ${count(published, "event")}.`;
  if (total > subscribers.length) {
    description += ` These are the ${subscribers.length} of ${number(total)} that are furthest behind.`;
  }
  return section("subscribers", "Subscribers", description, table(subscriberColumns, subscribers.map(subscriberRow)));
}

function subscriberRow(subscriber) {
  return el(
    "tr",
    {},
    el("th", { scope: "row" }, subscriber.name),
    el("td", {}, subscriberStatus(subscriber)),
    figureCell(subscriber.backlog, { tone: "warn" }),
    figureCell(subscriber.backlogBytes, { content: bytes(subscriber.backlogBytes) }),
    figureCell(subscriber.delivered),
    figureCell(subscriber.failed, { tone: "bad" }),
    figureCell(subscriber.skipped, { tone: "bad" }),
  );
}

function subscriberStatus({ busyMs, backlog }) {
  if (busyMs >= slowMs) return [pill("slow"), el("span.muted", {}, `${duration(busyMs)} on one event`)];
  return pill(backlog ? "working" : "idle");
}

// consumerSections returns the section of consumers, and that of one consumer's dead letters. Ages are measured
// against the server's time, "now", since the browser's clock may differ.
async function consumerSections({ now, consumers }) {
  const rows = consumers.map((consumer) => consumerRow(consumer, Date.parse(now)));
  const content =
    rows.length > 0 ? table(consumerColumns, rows) : el("p.card.empty", {}, "No consumer has run on this log.");
  const sections = [section("consumers", "Consumers", "Durable readers of the log, in any process.", content)];

  const chosen = consumers.find((consumer) => consumer.name === chosenConsumer);
  const shown = chosen ?? consumers.find((consumer) => consumer.deadLetters);
  if (shown) sections.push(await deadLettersSection(shown));
  return sections;
}

function consumerRow(consumer, now) {
  const { name, lag, oldest, deadLetters: letterCount } = consumer;
  const oldestAge = oldest ? duration(now - Date.parse(oldest)) : "–";
  const lettersLink = el("a", { href: link({ view: "delivery", consumer: name }) }, number(letterCount));
  return el(
    "tr",
    { "data-key": name },
    el("th", { scope: "row" }, name),
    el("td", {}, consumerStatus(consumer, now)),
    figureCell(lag, { tone: "warn" }),
    figureCell(lag, { content: oldestAge }),
    figureCell(letterCount, { tone: "bad", content: letterCount ? lettersLink : "0" }),
  );
}

// consumerStatus returns the content of a status cell. "paused" is the reason for a pause, and "retrying" is the number
// of events that wait for a retry.
function consumerStatus({ name, paused, retrying, nextRetry, lag }, now) {
  if (paused) {
    const resume = () => sendCommand("resume", { consumer: name });
    return [pill("paused"), actionButton("button.small.resume", {}, resume, "Resume"), errorText(paused)];
  }
  if (retrying) {
    const dueInMs = Date.parse(nextRetry.due) - now;
    const due = dueInMs > 0 ? `in ${duration(dueInMs)}` : "now";
    const summary = el("span.muted", {}, `${count(retrying, "event")}, the next ${due}`);
    return [pill("retrying"), summary, errorText(nextRetry.error)];
  }
  return pill(lag ? "behind" : "up to date");
}

function errorText(message) {
  return el("p.error", {}, truncate(message, maxErrorLength));
}

async function deadLettersSection(consumer) {
  // <bdi> keeps a name that is written from right to left from reordering the title.
  const title = ["Dead letters of ", el("bdi", {}, consumer.name)];
  const content = await deadLetters.contentFor(consumer).catch(errorNotice);
  return section("letters", title, "A retry is made as soon as the consumer runs.", content);
}
