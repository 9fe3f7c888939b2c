// Building and updating elements. Strings only ever become text nodes and attributes.

export const $ = (id) => document.getElementById(id);

// Control characters are invisible, and those for direction can make text lie.
const unseen = /[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;

export const visible = (text) => text.replace(unseen, (c) => "\\u" + c.charCodeAt(0).toString(16).padStart(4, "0"));

function nodesOf(children) {
  return children
    .flat(Infinity)
    .filter((child) => child || child === 0)
    .map((child) => (child instanceof Node ? child : new Text(visible(String(child)))));
}

const handlers = ["onclick", "onchange"];

// el makes an element from a spec such as "span.pill.ok". Attributes that are false
// or missing, and such children, are left out.
export function el(spec, attributes, ...children) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.className = classes.join(" ");
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (handlers.includes(name)) node[name] = value;
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  for (const child of nodesOf(children)) node.append(child);
  return node;
}

export function icon(name) {
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  svg.setAttribute("class", "icon");
  svg.setAttribute("aria-hidden", "true");
  svg.appendChild(document.createElementNS(svg.namespaceURI, "use")).setAttribute("href", "#i-" + name);
  return svg;
}

// show makes children the content of parent, changing as little as it can, so that
// focus, selections and typed text survive. An element with data-key is matched by
// that, and one that also has data-keep is then left as it is.
export function show(parent, ...children) {
  const keyOf = (node) => node.dataset?.key;
  const fresh = nodesOf(children),
    wanted = new Set(fresh.map(keyOf)),
    keyed = new Map();
  for (const child of [...parent.children].filter(keyOf)) {
    if (wanted.has(keyOf(child))) keyed.set(keyOf(child), child);
    else child.remove();
  }
  let at = parent.firstChild;
  for (const node of fresh) {
    const old = keyOf(node) ? keyed.get(keyOf(node)) : at?.nodeName === node.nodeName && !keyOf(at) ? at : undefined;
    if (old) patch(old, node);
    if (old && old === at) at = at.nextSibling;
    else parent.insertBefore(old ?? node, at);
  }
  while (at) {
    const gone = at;
    at = at.nextSibling;
    gone.remove();
  }
}

function patch(old, fresh) {
  if (old instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  if (old.hasAttribute("data-keep")) return;
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of handlers) old[name] = fresh[name];
  show(old, [...fresh.childNodes]);
}

// eachFrame returns a function that has draw run once before the next paint.
export function eachFrame(draw) {
  let asked = false;
  return () => {
    if (asked) return;
    asked = true;
    requestAnimationFrame(() => {
      asked = false;
      draw();
    });
  };
}

// oneAtATime returns a function that runs work now or, if that is under way, once more after it.
export function oneAtATime(work) {
  let running = false,
    again = false;
  return async () => {
    again = true;
    if (running) return;
    running = true;
    try {
      while (again) {
        again = false;
        await work();
      }
    } finally {
      running = false;
    }
  };
}

// poll runs work now, and then at an interval while the tab can be seen.
export function poll(work, interval) {
  const run = oneAtATime(work),
    ifVisible = () => document.hidden || run();
  document.addEventListener("visibilitychange", ifVisible);
  const tick = async () => {
    try {
      await ifVisible();
    } finally {
      setTimeout(tick, interval);
    }
  };
  tick();
  return run;
}

export const notice = (tone, ...children) => el("p.notice", { "data-tone": tone }, children);

export const pill = (status) => el("span.pill", { "data-status": status }, status);

// action returns a button that does work once at a time, and says so if that fails. It
// ignores the rest of a double click, which might hit the next question or dead letter.
export function action(spec, attributes, work, ...children) {
  const onclick = async ({ currentTarget: button, detail: clicks }) => {
    if (button.working || clicks > 1) return;
    button.working = true;
    show($("toast"));
    try {
      await work(button);
    } catch (error) {
      const dismiss = el(
        "button.quiet.square",
        { "aria-label": "Dismiss", onclick: () => show($("toast")) },
        icon("close"),
      );
      show($("toast"), el("span", {}, error.message), dismiss);
    }
    button.working = false;
  };
  return el(spec, { ...attributes, onclick }, children);
}
