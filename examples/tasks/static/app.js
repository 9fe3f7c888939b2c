// The page changes only when an event says so, also for what this window did.
import { addEvent, clear, removeAttachment, removeTask, showAttachment, showProblem, showStatus, showTask } from "./view.js";

const api = "api/v1";

// Each of these can be repeated without harm, since an event may tell of a change
// that the loaded lists already have.
const apply = {
  "task.created": showTask,
  "task.updated": showTask,
  "task.deleted": removeTask,
  "attachment.created": showAttachment,
  "attachment.updated": showAttachment,
  "attachment.deleted": removeAttachment,
};
const types = Object.keys(apply).join(",");

async function call(method, path, body) {
  const json = body !== undefined && !(body instanceof Blob);
  const response = await fetch(api + path, {
    method,
    headers: json ? { "Content-Type": "application/json" } : {},
    body: json ? JSON.stringify(body) : body,
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.detail);
  return answer;
}

// The cursor is taken before the lists are loaded, so no change falls between them.
async function follow() {
  const log = await call("GET", `/log?order=desc&limit=30&types=${types}`);
  const [tasks, attachments] = await Promise.all([call("GET", "/tasks"), call("GET", "/attachments")]);
  clear();
  tasks.forEach(showTask);
  attachments.forEach(showAttachment);
  log.events.reverse().forEach(addEvent);

  // The browser reconnects by itself, and resumes after the last id that it got.
  const source = new EventSource(`${api}/events?after=${log.head}&types=${types}`);
  for (const [name, show] of Object.entries(apply)) {
    source.addEventListener(name, ({ data }) => {
      const envelope = JSON.parse(data);
      show(envelope.payload);
      addEvent(envelope);
    });
  }
  source.addEventListener("stream:reset", () => {
    source.close();
    start();
  });
  source.onopen = () => showStatus("live");
  source.onerror = () => (source.readyState === EventSource.CLOSED ? startLater() : showStatus("reconnecting"));
}

function start() {
  follow().catch(startLater);
}

function startLater() {
  showStatus("reconnecting");
  setTimeout(start, 2000);
}

// change reports whether the server made the change.
async function change(method, path, body) {
  try {
    await call(method, path, body);
    showProblem("");
    return true;
  } catch (error) {
    showProblem(`Not saved: ${error.message}`);
    return false;
  }
}

const pathOf = (control) => control.closest("[data-path]").dataset.path;

document.querySelector("#add").addEventListener("submit", async (event) => {
  event.preventDefault();
  const input = event.target.elements.title;
  const title = input.value;
  input.value = "";
  if (!(await change("POST", "/tasks", { title }))) input.value ||= title;
});

document.querySelector("#tasks").addEventListener("click", ({ target }) => {
  if (target.matches(".delete, .remove")) change("DELETE", pathOf(target));
});

document.querySelector("#tasks").addEventListener("change", async ({ target }) => {
  if (target.type === "file") {
    const [file] = target.files;
    if (file) await change("POST", `${pathOf(target)}/attachments?name=${encodeURIComponent(file.name)}`, file);
    target.value = "";
    return;
  }
  const value = target.type === "checkbox" ? target.checked : target.value;
  if (!(await change("PATCH", pathOf(target), { [target.className]: value }))) {
    target.checked = target.defaultChecked;
    target.value = target.defaultValue;
  }
});

start();
