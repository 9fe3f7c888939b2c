// Puts tasks, attachments and events on the page. Users' text reaches the page only as an input's value or as
// textContent. The item of each task and attachment has its API path in data-path.

import { apiRoot } from "./api.js";

const maxEvents = 500;
const bytesPerKilobyte = 1000;
const timeOptions = { hourCycle: "h23" };

const taskList = document.querySelector("#tasks");
const eventList = document.querySelector("#events");

function fromTemplate(templateId) {
  return document.getElementById(templateId).content.firstElementChild.cloneNode(true);
}

function findItem(path) {
  return taskList.querySelector(`[data-path="${path}"]`);
}

function findOrAddItem(list, templateId, path) {
  const existing = findItem(path);
  if (existing) return existing;

  const item = fromTemplate(templateId);
  item.dataset.path = path;
  list.append(item);
  return item;
}

// setInputText keeps the server's text as an input's default. It touches the input only if that text has changed, so
// that an edit under way survives other changes.
function setInputText(input, text) {
  if (input.defaultValue === text) return;
  input.defaultValue = text;
  input.value = text;
}

function formatSize(bytes) {
  if (bytes < bytesPerKilobyte) return `${bytes} B`;
  return `${Math.round(bytes / bytesPerKilobyte)} kB`;
}

export function clearBoard() {
  taskList.replaceChildren();
  eventList.replaceChildren();
}

// showTask adds a task, or updates it if it is already shown.
export function showTask({ id, title, done }) {
  const item = findOrAddItem(taskList, "task", `/tasks/${id}`);
  const checkbox = item.querySelector(".done");
  checkbox.defaultChecked = done;
  checkbox.checked = done;
  setInputText(item.querySelector(".title"), title);
}

export function removeTask({ id }) {
  findItem(`/tasks/${id}`)?.remove();
}

// showAttachment adds or updates an attachment. It does nothing if the attachment's task is not shown.
export function showAttachment({ id, taskId, name, size }) {
  const list = findItem(`/tasks/${taskId}`)?.querySelector(".attachments");
  if (!list) return;

  const item = findOrAddItem(list, "attachment", `/attachments/${id}`);
  setInputText(item.querySelector(".name"), name);
  const downloadLink = item.querySelector(".size");
  downloadLink.href = `${apiRoot}/attachments/${id}`;
  downloadLink.textContent = formatSize(size);
}

export function removeAttachment({ id }) {
  findItem(`/attachments/${id}`)?.remove();
}

// eventItem makes an item with an event's name, and the title or the name of what the event is about.
function eventItem(templateId, { id, name, payload }) {
  const item = fromTemplate(templateId);
  item.dataset.id = id;
  item.dataset.name = name;
  item.querySelector("code").textContent = name;
  item.querySelector("span").textContent = payload.title ?? payload.name;
  return item;
}

// addEvent puts an event on top of the board's list of events, and drops the oldest if the list is full.
export function addEvent(envelope) {
  const item = eventItem("event", envelope);
  item.querySelector("time").textContent = new Date(envelope.timestamp).toLocaleTimeString([], timeOptions);
  eventList.prepend(item);
  eventList.children[maxEvents]?.remove();
}

// auditEntry returns an item for the audit trail, which also has the date and the actor.
export function auditEntry(envelope) {
  const item = eventItem("entry", envelope);
  item.querySelector("time").textContent = new Date(envelope.timestamp).toLocaleString([], timeOptions);
  item.querySelector("b").textContent = envelope.actor?.id ?? envelope.actor?.type;
  return item;
}

// showUser shows who is signed in or, if there is no name, the form for signing in.
export function showUser({ name }) {
  document.querySelector("#login").hidden = Boolean(name);
  document.querySelector("#logout").hidden = !name;
  document.querySelector("#logout b").textContent = name;
}

// showStatus shows the state of the connection: "live" or "reconnecting".
export function showStatus(state) {
  const status = document.querySelector("#status");
  status.dataset.state = state;
  status.textContent = state;
}

// showProblem shows a message or, given "", hides the last one.
export function showProblem(text) {
  const problem = document.querySelector("#problem");
  problem.textContent = text;
  problem.hidden = !text;
}
