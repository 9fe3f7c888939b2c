// Building and updating elements. Strings only ever become text nodes and attributes, never markup.

const svgNamespace = "http://www.w3.org/2000/svg";

// These are the event handlers that el accepts among its attributes.
const handlerNames = ["onclick", "onchange"];

// Control characters are invisible, and those that change the direction of text can make it read as something else.
// biome-ignore lint/suspicious/noControlCharactersInRegex: finding control characters is the purpose of this pattern.
const controlCharacters = /[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;

export function byId(id) {
  return document.getElementById(id);
}

// escapeControls writes control characters as \uXXXX. It leaves tabs and line breaks as they are.
export function escapeControls(text) {
  return text.replace(controlCharacters, (character) => {
    const hex = character.charCodeAt(0).toString(16);
    return `\\u${hex.padStart(4, "0")}`;
  });
}

// toNodes turns children into a flat list of nodes. Falsy children other than 0 are left out, so that a caller can
// write `condition && child`. Whatever else is not a node becomes text.
function toNodes(children) {
  return children
    .flat(Infinity)
    .filter((child) => child || child === 0)
    .map((child) => (child instanceof Node ? child : new Text(escapeControls(String(child)))));
}

// el makes an element from a tag name with classes, such as "span.pill.ok". An attribute that is false, null or
// undefined is left out, and one that is true is set without a value. Children are nodes, text, or arrays of them.
export function el(spec, attributes, ...children) {
  const [tag, ...classes] = spec.split(".");
  const element = document.createElement(tag);
  if (classes.length > 0) element.className = classes.join(" ");

  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (handlerNames.includes(name)) element[name] = value;
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  for (const child of toNodes(children)) element.append(child);
  return element;
}

// icon makes an icon from the symbol "i-" + name in index.html.
export function icon(name) {
  const use = document.createElementNS(svgNamespace, "use");
  use.setAttribute("href", `#i-${name}`);

  const svg = document.createElementNS(svgNamespace, "svg");
  svg.setAttribute("class", "icon");
  svg.setAttribute("aria-hidden", "true");
  svg.append(use);
  return svg;
}

// show makes children the content of parent. It updates the nodes that are there in place of replacing them, so that
// focus, selections and typed text survive.
//
// A child with the attribute data-key updates the element that has the same key, wherever that stands. Any other
// child updates the node in its place, if that is of the same type. An element with data-keep is not updated.
export function show(parent, ...children) {
  const wanted = toNodes(children);
  const oldByKey = keepKeyedChildren(parent, wanted);

  // The nodes before next are final.
  let next = parent.firstChild;
  for (const node of wanted) {
    const old = findCounterpart(node, next, oldByKey);
    if (old) update(old, node);
    if (old && old === next) next = next.nextSibling;
    else parent.insertBefore(old ?? node, next);
  }

  while (next) {
    const surplus = next;
    next = next.nextSibling;
    surplus.remove();
  }
}

function keyOf(node) {
  return node.dataset?.key;
}

// keepKeyedChildren removes the children whose key no wanted node has, and returns the other keyed children by key.
function keepKeyedChildren(parent, wanted) {
  const wantedKeys = new Set(wanted.map(keyOf));
  const kept = new Map();
  for (const child of [...parent.children].filter(keyOf)) {
    if (wantedKeys.has(keyOf(child))) kept.set(keyOf(child), child);
    else child.remove();
  }
  return kept;
}

// findCounterpart returns the old node that can be updated to look like node, if there is one.
function findCounterpart(node, oldInPlace, oldByKey) {
  if (keyOf(node)) return oldByKey.get(keyOf(node));
  const isAlike = oldInPlace?.nodeName === node.nodeName && !keyOf(oldInPlace);
  return isAlike ? oldInPlace : undefined;
}

// update gives an old node the text, attributes, handlers and children of a new one.
function update(old, wanted) {
  if (old instanceof Text) {
    if (old.data !== wanted.data) old.data = wanted.data;
    return;
  }
  if (old.hasAttribute("data-keep")) return;

  for (const name of old.getAttributeNames()) {
    // The browser sets "open" when the user expands a <details>, which should stay expanded.
    if (name !== "open" && !wanted.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of handlerNames) old[name] = wanted[name];
  show(old, [...wanted.childNodes]);
}
