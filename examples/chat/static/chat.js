// A client of package conversation. It reconnects, sends again what the server has not accepted, and applies each
// outcome once. The thread lives in sessionStorage, so it survives a reload.

/**
 * An Exchange is one question and its reply.
 *
 * @typedef {object} Exchange
 * @property {string} requestId The ID by which the server recognizes a question that is sent again.
 * @property {string} question
 * @property {string} reply As much of the reply as has arrived.
 * @property {string} note A remark for the user, such as an error, or "".
 * @property {"sending" | "waiting" | "done"} state It is "waiting" from when the server accepts the question.
 * @property {boolean} [cancelling] Whether the user has asked to stop the reply.
 */

const storageKey = "chat";

// The delay before reconnecting doubles with each failure in a row, up to the limit.
const firstReconnectDelayMs = 100;
const maxReconnectDelayMs = 2000;
// A question that the server has refused for now is sent again after this delay.
const resubmitDelayMs = 1000;

// The server closes a WebSocket with this code if a frame is too large.
const closeMessageTooBig = 1009;

function newID() {
  const randomNumbers = crypto.getRandomValues(new Uint32Array(4));
  return Array.from(randomNumbers, (number) => number.toString(36)).join("");
}

// loadSaved returns what this tab has saved, or else a new thread. "thread" is the thread's ID, and "last" is the ID of
// the last outcome received, after which a connection resumes.
function loadSaved() {
  const saved = JSON.parse(sessionStorage.getItem(storageKey));
  return saved ?? { thread: newID(), last: "start", exchanges: [] };
}

function finish(exchange, reply, note) {
  exchange.state = "done";
  exchange.reply = reply;
  exchange.note = note;
}

export class Chat {
  /** @type {"connecting" | "online" | "reconnecting"} */
  status = "connecting";

  #saved = loadSaved();
  #onChange;
  #socket;
  // #failures counts the connections that have closed since one last opened.
  #failures = 0;

  // onChange is called whenever status or exchanges may have changed.
  constructor(onChange) {
    this.#onChange = onChange;
    this.#connect();
  }

  /** @returns {Exchange[]} The exchanges of the thread, oldest first. */
  get exchanges() {
    return this.#saved.exchanges;
  }

  // ask sends a question now or, while there is no connection, as soon as there is one.
  ask(question) {
    const exchange = { requestId: newID(), question, reply: "", note: "", state: "sending" };
    this.exchanges.push(exchange);
    this.#save();
    this.#submit(exchange);
    this.#onChange();
  }

  // cancel asks the server to stop an exchange's reply, as soon as the server has accepted the question.
  cancel(exchange) {
    exchange.cancelling = true;
    this.#submit(exchange);
  }

  // #submit sends what the server has yet to act on for an exchange. Both frames are safe to repeat.
  #submit({ requestId, question, state, cancelling }) {
    if (state === "sending") this.#send({ type: "message", requestId, text: question });
    if (state === "waiting" && cancelling) this.#send({ type: "cancel", requestId });
  }

  // #send drops the frame if there is no connection. Each new connection submits every exchange again.
  #send(frame) {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(frame));
  }

  #save() {
    sessionStorage.setItem(storageKey, JSON.stringify(this.#saved));
  }

  #connect() {
    const { thread, last } = this.#saved;
    const origin = location.origin.replace("http", "ws");
    this.#socket = new WebSocket(`${origin}/chat/guest:bot:${thread}?after=${last}`);
    this.#socket.onopen = () => this.#onOpen();
    this.#socket.onmessage = (message) => this.#onFrame(JSON.parse(message.data));
    this.#socket.onclose = (close) => this.#onClose(close.code);
  }

  #onOpen() {
    this.status = "online";
    this.#failures = 0;
    for (const exchange of this.exchanges) this.#submit(exchange);
    this.#onChange();
  }

  #onClose(code) {
    if (code === closeMessageTooBig) this.#dropLongestQuestion();
    this.status = "reconnecting";
    this.#onChange();

    const delayMs = Math.min(firstReconnectDelayMs * 2 ** this.#failures, maxReconnectDelayMs);
    // The random factor keeps clients from all coming back at the same moment.
    const jitter = 0.5 + Math.random();
    this.#failures++;
    setTimeout(() => this.#connect(), delayMs * jitter);
  }

  // #dropLongestQuestion gives up on the longest question that has not been accepted. The server cannot name the
  // request of a frame that was too large to read, and sending it again would close the next connection too.
  #dropLongestQuestion() {
    const unaccepted = this.exchanges.filter((exchange) => exchange.state === "sending");
    const [longest] = unaccepted.sort((a, b) => b.question.length - a.question.length);
    if (longest) {
      longest.state = "done";
      longest.note = "the message is too long";
    }
    this.#save();
  }

  #onFrame(frame) {
    let exchange = this.exchanges.find((candidate) => candidate.requestId === frame.requestId);
    const wasAskedInAnotherTab = !exchange && frame.type === "final";
    if (wasAskedInAnotherTab) {
      exchange = { requestId: frame.requestId, question: "" };
      this.exchanges.push(exchange);
    }
    if (exchange && exchange.state !== "done") this.#apply(exchange, frame);

    // A frame with an ID is an outcome. It is acknowledged only once it has been saved, and also if it is a repeat.
    if (frame.id) this.#saved.last = frame.id;
    if (frame.type !== "token") this.#save();
    if (frame.id) this.#send({ type: "ack", id: frame.id });
    this.#onChange();
  }

  #apply(exchange, frame) {
    switch (frame.type) {
      case "accepted":
        exchange.state = "waiting";
        exchange.note = "";
        // The user may have pressed Stop while the question was on its way.
        this.#submit(exchange);
        break;
      case "token":
        if (frame.reset) exchange.reply = "";
        exchange.reply += frame.text;
        break;
      case "final":
        finish(exchange, frame.content, "");
        break;
      case "cancelled":
        finish(exchange, "", "Stopped");
        break;
      case "error":
        this.#applyError(exchange, frame);
        break;
    }
  }

  #applyError(exchange, frame) {
    // A cancel has come too late, and the outcome is on its way.
    if (frame.code === "not-queued") return;

    const isOutcome = Boolean(frame.id);
    if (isOutcome || !frame.retryable) {
      finish(exchange, "", frame.message);
      return;
    }
    exchange.note = frame.message;
    setTimeout(() => this.#submit(exchange), resubmitDelayMs);
  }
}
