// Users' text reaches the page only as an input's value or as textContent.

const tasks = document.querySelector("#tasks");
const events = document.querySelector("#events");
const mostEvents = 500;

const fromTemplate = (name) => document.getElementById(name).content.firstElementChild.cloneNode(true);
const find = (path) => tasks.querySelector(`[data-path="${path}"]`);

function findOrAdd(list, template, path) {
  const item = find(path) ?? list.appendChild(fromTemplate(template));
  item.dataset.path = path;
  return item;
}

// An input's default is what the server has. An edit under way survives other changes.
function setText(input, text) {
  if (input.defaultValue !== text) input.value = input.defaultValue = text;
}

export function clear() {
  tasks.replaceChildren();
  events.replaceChildren();
}

export function showTask({ id, title, done }) {
  const item = findOrAdd(tasks, "task", `/tasks/${id}`);
  const box = item.querySelector(".done");
  box.checked = box.defaultChecked = done;
  setText(item.querySelector(".title"), title);
}

export function removeTask({ id }) {
  find(`/tasks/${id}`)?.remove();
}

export function showAttachment({ id, taskId, name, size }) {
  const list = find(`/tasks/${taskId}`)?.querySelector(".attachments");
  if (!list) return;
  const item = findOrAdd(list, "attachment", `/attachments/${id}`);
  setText(item.querySelector(".name"), name);
  const link = item.querySelector(".size");
  link.href = `api/v1/attachments/${id}`;
  link.textContent = size < 1000 ? `${size} B` : `${Math.round(size / 1000)} kB`;
}

export function removeAttachment({ id }) {
  find(`/attachments/${id}`)?.remove();
}

function describe(template, { id, name, payload }) {
  const item = fromTemplate(template);
  item.dataset.id = id;
  item.dataset.name = name;
  item.querySelector("code").textContent = name;
  item.querySelector("span").textContent = payload.title ?? payload.name;
  return item;
}

export function addEvent(envelope) {
  const item = describe("event", envelope);
  item.querySelector("time").textContent = new Date(envelope.timestamp).toLocaleTimeString([], { hourCycle: "h23" });
  events.prepend(item);
  events.children[mostEvents]?.remove();
}

export function auditEntry(envelope) {
  const item = describe("entry", envelope);
  item.querySelector("time").textContent = new Date(envelope.timestamp).toLocaleString([], { hourCycle: "h23" });
  item.querySelector("b").textContent = envelope.actor?.id ?? envelope.actor?.type;
  return item;
}

export function showUser({ name }) {
  document.querySelector("#login").hidden = Boolean(name);
  document.querySelector("#logout").hidden = !name;
  document.querySelector("#logout b").textContent = name;
}

export function showStatus(state) {
  const status = document.querySelector("#status");
  status.textContent = status.dataset.state = state;
}

export function showProblem(text) {
  const problem = document.querySelector("#problem");
  problem.textContent = text;
  problem.hidden = !text;
}
