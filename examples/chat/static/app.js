// Shows a Chat on the page. The user's and the model's text reaches the page only as textContent.

import { Chat } from "./chat.js";

// A reader who is within this many pixels of the end is kept at the end as the thread grows.
const followDistance = 60;

const scroller = document.querySelector("main");
const thread = document.querySelector("#thread");
const status = document.querySelector("#status");
const form = document.querySelector("#compose");
const exchangeTemplate = document.querySelector("#exchange");
const chat = new Chat(render);

// setText leaves text that has not changed alone, so that a selection in it survives.
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// appendItem adds an empty item for an exchange to the thread, and returns it.
function appendItem(exchange) {
  const item = exchangeTemplate.content.firstElementChild.cloneNode(true);
  item.querySelector(".stop").onclick = () => chat.cancel(exchange);
  thread.append(item);
  return item;
}

function scrollToEnd() {
  scroller.scrollTop = scroller.scrollHeight;
}

function render() {
  const wasAtEnd = scroller.scrollHeight - scroller.scrollTop - scroller.clientHeight < followDistance;
  status.dataset.state = chat.status;
  setText(status, chat.status);

  // Exchanges are only ever added at the end, so each keeps the item at its index.
  for (const [index, exchange] of chat.exchanges.entries()) {
    const item = thread.children[index] ?? appendItem(exchange);
    item.dataset.state = exchange.state;
    setText(item.querySelector(".question"), exchange.question);
    setText(item.querySelector(".reply"), exchange.reply);
    setText(item.querySelector(".note"), exchange.note);
  }
  if (wasAtEnd) scrollToEnd();
}

form.onsubmit = (event) => {
  event.preventDefault();
  chat.ask(form.text.value);
  form.reset();
  scrollToEnd();
};

render();
