// A client of package conversation. It reconnects, sends again what was not accepted,
// and keeps each outcome once. The thread lives in sessionStorage, so a reload keeps it.

const newID = () => [...crypto.getRandomValues(new Uint32Array(4))].map((n) => n.toString(36)).join("");

export class Chat {
  #socket;
  #failures = 0;
  #changed;
  #saved = JSON.parse(sessionStorage.getItem("chat")) ?? { thread: newID(), last: "start", exchanges: [] };

  // "connecting", "online" or "reconnecting".
  status = "connecting";

  // changed is called whenever status or exchanges may have changed.
  constructor(changed) {
    this.#changed = changed;
    this.#connect();
  }

  // Each has requestId, question, reply and note, and a state: "sending", "waiting" or "done".
  get exchanges() {
    return this.#saved.exchanges;
  }

  ask(question) {
    const exchange = { requestId: newID(), question, reply: "", note: "", state: "sending" };
    this.exchanges.push(exchange);
    this.#save();
    this.#submit(exchange);
    this.#changed();
  }

  cancel(exchange) {
    exchange.cancelling = true;
    this.#submit(exchange);
  }

  // Both frames are safe to repeat.
  #submit({ requestId, question, state, cancelling }) {
    if (state === "sending") this.#send({ type: "message", requestId, text: question });
    if (state === "waiting" && cancelling) this.#send({ type: "cancel", requestId });
  }

  #send(frame) {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(frame));
  }

  #save() {
    sessionStorage.setItem("chat", JSON.stringify(this.#saved));
  }

  #connect() {
    const { thread, last } = this.#saved;
    this.#socket = new WebSocket(`${location.origin.replace("http", "ws")}/chat/guest:bot:${thread}?after=${last}`);
    this.#socket.onopen = () => {
      this.status = "online";
      this.#failures = 0;
      this.exchanges.forEach((exchange) => this.#submit(exchange));
      this.#changed();
    };
    this.#socket.onmessage = ({ data }) => {
      this.#receive(JSON.parse(data));
      this.#changed();
    };
    this.#socket.onclose = ({ code }) => {
      if (code === 1009) this.#refuseLongest();
      this.status = "reconnecting";
      this.#changed();
      setTimeout(() => this.#connect(), Math.min(100 * 2 ** this.#failures++, 2000) * (0.5 + Math.random()));
    };
  }

  // The server cannot name the request of a frame that is too large to read.
  #refuseLongest() {
    const [longest] = this.exchanges
      .filter((e) => e.state === "sending")
      .sort((a, b) => b.question.length - a.question.length);
    if (longest) Object.assign(longest, { state: "done", note: "the message is too long" });
    this.#save();
  }

  #receive(frame) {
    let exchange = this.exchanges.find((e) => e.requestId === frame.requestId);
    if (!exchange && frame.type === "final") {
      // asked in another tab
      this.exchanges.push((exchange = { requestId: frame.requestId, question: "" }));
    }
    if (exchange && exchange.state !== "done") this.#apply(exchange, frame);
    if (frame.id) this.#saved.last = frame.id;
    if (frame.type !== "token") this.#save();
    if (frame.id) this.#send({ type: "ack", id: frame.id }); // only once it is saved, and for repeats too
  }

  #apply(exchange, frame) {
    const end = (reply, note) => Object.assign(exchange, { state: "done", reply, note });
    switch (frame.type) {
      case "accepted":
        Object.assign(exchange, { state: "waiting", note: "" });
        return this.#submit(exchange);
      case "token":
        exchange.reply = (frame.reset ? "" : exchange.reply) + frame.text;
        return;
      case "final":
        return end(frame.content, "");
      case "cancelled":
        return end("", "Stopped");
      case "error":
        if (frame.code === "not-queued") return; // the outcome is on its way
        if (frame.id || !frame.retryable) return end("", frame.message);
        exchange.note = frame.message;
        setTimeout(() => this.#submit(exchange), 1000);
    }
  }
}
