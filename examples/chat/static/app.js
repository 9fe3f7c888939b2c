import { Chat } from "./chat.js";

const main = document.querySelector("main");
const thread = document.querySelector("#thread");
const status = document.querySelector("#status");
const form = document.querySelector("#compose");
const chat = new Chat(render);

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text; // keeps a selection
}

function newItem(exchange) {
  const item = document.querySelector("#exchange").content.firstElementChild.cloneNode(true);
  item.querySelector(".stop").onclick = () => chat.cancel(exchange);
  return thread.appendChild(item);
}

function render() {
  const following = main.scrollHeight - main.scrollTop - main.clientHeight < 60;
  setText(status, (status.dataset.state = chat.status));
  chat.exchanges.forEach((exchange, i) => {
    const item = thread.children[i] ?? newItem(exchange);
    item.dataset.state = exchange.state;
    for (const part of ["question", "reply", "note"]) setText(item.querySelector("." + part), exchange[part]);
  });
  if (following) main.scrollTop = main.scrollHeight;
}

form.onsubmit = (event) => {
  event.preventDefault();
  chat.ask(form.text.value);
  form.reset();
  main.scrollTop = main.scrollHeight;
};
render();
