// The page changes only when an event says so, also for what this window did.
import { api, call } from "./api.js";
import { refreshAudit } from "./audit.js";
import {
  addEvent,
  clear,
  removeAttachment,
  removeTask,
  showAttachment,
  showProblem,
  showStatus,
  showTask,
  showUser,
} from "./view.js";

// Each of these can be repeated without harm, since an event may tell of a change
// that the loaded lists already have.
const apply = {
  "task.created": showTask,
  "task.updated": showTask,
  "task.deleted": removeTask,
  "attachment.created": showAttachment,
  "attachment.updated": showAttachment,
  "attachment.deleted": removeAttachment,
  "auth.login": loadUser,
  "auth.logout": loadUser,
};
const types = Object.keys(apply).join(",");

// Another window may have signed in or out, with the same cookie.
let userLoaded = Promise.resolve();
function loadUser() {
  userLoaded = userLoaded.then(() => call("GET", "/login")).then(showUser, () => {});
}

// The cursor is taken before the lists are loaded, so no change falls between them.
async function follow() {
  const log = await call("GET", `/log?order=desc&limit=30&types=${types}`);
  const [user, tasks, attachments] = await Promise.all(
    ["/login", "/tasks", "/attachments"].map((path) => call("GET", path)),
  );
  clear();
  showUser(user);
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
      refreshAudit();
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

// The event can arrive before the cookie does, so these do not rely on it.
document.querySelector("#login").addEventListener("submit", async (event) => {
  event.preventDefault();
  if (await change("POST", "/login", { name: event.target.elements.user.value })) event.target.reset();
  loadUser();
});

document.querySelector("#logout").addEventListener("submit", async (event) => {
  event.preventDefault();
  await change("DELETE", "/login");
  loadUser();
});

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
