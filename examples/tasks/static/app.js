// Keeps the board in step with the server, and sends the user's changes. The lists change only when an event says so,
// even for a change that was made in this window.

import { apiRoot, call } from "./api.js";
import { refreshAudit } from "./audit.js";
import {
  addEvent,
  clearBoard,
  removeAttachment,
  removeTask,
  showAttachment,
  showProblem,
  showStatus,
  showTask,
  showUser,
} from "./view.js";

// The list of events starts with this many from the log.
const initialEvents = 30;
const restartDelayMs = 2000;

// handlers has the function that takes the payload of each event. Each can be repeated without harm, since an event may
// tell of a change that the loaded lists already have.
const handlers = {
  "task.created": showTask,
  "task.updated": showTask,
  "task.deleted": removeTask,
  "attachment.created": showAttachment,
  "attachment.updated": showAttachment,
  "attachment.deleted": removeAttachment,
  "auth.login": loadUser,
  "auth.logout": loadUser,
};
const types = Object.keys(handlers).join(",");

// Each load of the user waits for the one before, so that an older answer cannot replace a newer one.
let lastUserLoad = Promise.resolve();

// loadUser asks who is signed in, since another window may have signed in or out with the same cookie.
function loadUser() {
  const keepShownUser = () => {};
  lastUserLoad = lastUserLoad.then(() => call("GET", "/login")).then(showUser, keepShownUser);
}

// loadBoard shows the server's current lists, and returns the cursor from which to follow their changes.
async function loadBoard() {
  // The cursor is taken before the lists are loaded, so that no change falls between the two.
  const log = await call("GET", `/log?order=desc&limit=${initialEvents}&types=${types}`);
  const [user, tasks, attachments] = await Promise.all([
    call("GET", "/login"),
    call("GET", "/tasks"),
    call("GET", "/attachments"),
  ]);

  clearBoard();
  showUser(user);
  for (const task of tasks) showTask(task);
  for (const attachment of attachments) showAttachment(attachment);
  for (const envelope of log.events.reverse()) addEvent(envelope);
  return log.head;
}

// follow applies the events after a cursor as they happen.
function follow(cursor) {
  const source = new EventSource(`${apiRoot}/events?after=${cursor}&types=${types}`);
  for (const [name, handle] of Object.entries(handlers)) {
    source.addEventListener(name, (message) => {
      const envelope = JSON.parse(message.data);
      handle(envelope.payload);
      addEvent(envelope);
      refreshAudit();
    });
  }

  // The log cannot go on from the cursor, so the lists must be loaded anew.
  source.addEventListener("stream:reset", () => {
    source.close();
    start();
  });
  source.onopen = () => showStatus("live");
  source.onerror = () => {
    // Unless it has given up, the browser reconnects by itself and resumes after the last event that it got.
    if (source.readyState === EventSource.CLOSED) startLater();
    else showStatus("reconnecting");
  };
}

function start() {
  loadBoard().then(follow).catch(startLater);
}

function startLater() {
  showStatus("reconnecting");
  setTimeout(start, restartDelayMs);
}

// save sends a change, and reports whether the server made it. If not, it tells the user why.
async function save(method, path, body) {
  try {
    await call(method, path, body);
    showProblem("");
    return true;
  } catch (error) {
    showProblem(`Not saved: ${error.message}`);
    return false;
  }
}

// pathOf returns the API path of the task or the attachment that a control belongs to.
function pathOf(control) {
  return control.closest("[data-path]").dataset.path;
}

// The event of signing in or out can arrive before the cookie does, so signIn and signOut load the user themselves.
async function signIn(event) {
  event.preventDefault();
  const form = event.target;
  const saved = await save("POST", "/login", { name: form.elements.user.value });
  if (saved) form.reset();
  loadUser();
}

async function signOut(event) {
  event.preventDefault();
  await save("DELETE", "/login");
  loadUser();
}

// addTask empties the field at once, so that the user can type the next task. If the task is not saved, its title comes
// back, unless the user has typed something else by then.
async function addTask(event) {
  event.preventDefault();
  const input = event.target.elements.title;
  const title = input.value;
  input.value = "";
  const saved = await save("POST", "/tasks", { title });
  if (!saved && input.value === "") input.value = title;
}

async function uploadAttachment(input) {
  const [file] = input.files;
  if (file) await save("POST", `${pathOf(input)}/attachments?name=${encodeURIComponent(file.name)}`, file);
  // Emptying the input lets the user pick the same file again.
  input.value = "";
}

// saveField saves an edit. An input's class is the name of its field, and its default is the value that the server has.
async function saveField(input) {
  const value = input.type === "checkbox" ? input.checked : input.value;
  const saved = await save("PATCH", pathOf(input), { [input.className]: value });
  if (!saved) {
    input.checked = input.defaultChecked;
    input.value = input.defaultValue;
  }
}

document.querySelector("#login").addEventListener("submit", signIn);
document.querySelector("#logout").addEventListener("submit", signOut);
document.querySelector("#add").addEventListener("submit", addTask);

const taskList = document.querySelector("#tasks");
taskList.addEventListener("click", ({ target }) => {
  if (target.matches(".delete, .remove")) save("DELETE", pathOf(target));
});
taskList.addEventListener("change", ({ target }) => {
  if (target.type === "file") uploadAttachment(target);
  else saveField(target);
});

start();
