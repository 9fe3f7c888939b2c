// JSON exactly as the log has it, laid out as lines or as a diff. JSON.parse would round long numbers and reorder keys.

/**
 * A JsonNode is one value of a JSON text.
 *
 * @typedef {object} JsonNode
 * @property {string} text The value's source text, with its quotes or brackets.
 * @property {JsonNode[]} [items] The members of an object, or the elements of an array.
 * @property {string} [key] The value's key, if it is a member of an object.
 */

/**
 * A Line is one line of a value that is laid out.
 *
 * @typedef {object} Line
 * @property {"" | "+" | "-"} mark Whether the line is unchanged, added or removed.
 * @property {number} depth How many levels the line is indented.
 * @property {string} [key] The key that stands before the text.
 * @property {string} text One bracket, or the source text of a value that has no items.
 */

// The input is valid JSON, so commas and colons tell the parser nothing, and it skips them like white space.
const separators = " \t\r\n,:";
const literalEnds = " \t\r\n,]}";

// parse turns valid JSON into a JsonNode.
export function parse(source) {
  let index = 0;

  function skipSeparators() {
    while (index < source.length && separators.includes(source[index])) index++;
  }

  function skipRestOfString() {
    while (index < source.length && source[index] !== '"') {
      const isEscape = source[index] === "\\";
      index += isEscape ? 2 : 1;
    }
    index++; // This passes the closing quote.
  }

  function skipRestOfLiteral() {
    while (index < source.length && !literalEnds.includes(source[index])) index++;
  }

  function readItems(haveKeys) {
    const items = [];
    skipSeparators();
    while (index < source.length && !"]}".includes(source[index])) {
      const key = haveKeys ? JSON.parse(readValue().text) : undefined;
      skipSeparators();
      const item = readValue();
      item.key = key;
      items.push(item);
      skipSeparators();
    }
    index++; // This passes the closing bracket.
    return items;
  }

  function readValue() {
    const start = index;
    const first = source[index];
    index++;

    let items;
    if (first === '"') skipRestOfString();
    else if (first === "{" || first === "[") items = readItems(first === "{");
    else skipRestOfLiteral();
    return { text: source.slice(start, index), items, key: undefined };
  }

  skipSeparators();
  return readValue();
}

// member returns the member of an object that has a key. It returns undefined if there is no such member or no node.
export function member(node, key) {
  return node?.items?.find((item) => item.key === key);
}

// withoutKey returns a member of an object as a value of its own.
export function withoutKey(node) {
  return { ...node, key: undefined };
}

export function isString(node) {
  return node.text[0] === '"';
}

// linesOf lays a node out as Lines. Given an earlier node too, it marks what has been added and removed since then.
export function linesOf(node, earlier = node) {
  const lines = [];
  writeDiff(lines, earlier, node, 0);
  return lines;
}

// writeValue adds the lines of a whole value, all with the same mark.
function writeValue(lines, node, depth, mark) {
  if (!node.items?.length) {
    lines.push({ mark, depth, key: node.key, text: node.text });
    return;
  }
  lines.push(openingLine(node, depth, mark));
  for (const item of node.items) writeValue(lines, item, depth + 1, mark);
  lines.push(closingLine(node, depth, mark));
}

function openingLine(node, depth, mark) {
  return { mark, depth, key: node.key, text: node.text[0] };
}

function closingLine(node, depth, mark) {
  return { mark, depth, text: node.text.at(-1) };
}

// writeDiff adds the lines that lead from one value to another. A value that was added has no before, and one that was
// removed has no after.
function writeDiff(lines, before, after, depth) {
  if (before && after && isSame(before, after)) {
    writeValue(lines, after, depth, "");
    return;
  }

  // An empty container is a single line, which has no room for the items that were removed from it.
  const canCompareItems = before?.items && after?.items?.length && before.text[0] === after.text[0];
  if (!canCompareItems) {
    if (before) writeValue(lines, before, depth, "-");
    if (after) writeValue(lines, after, depth, "+");
    return;
  }

  const pairItems = after.text[0] === "{" ? pairMembers : pairElements;
  lines.push(openingLine(after, depth, ""));
  pairItems(before.items, after.items, (oldItem, newItem) => writeDiff(lines, oldItem, newItem, depth + 1));
  lines.push(closingLine(after, depth, ""));
}

// isSame reports whether two nodes have the same text, or are the same string with different escapes.
function isSame(before, after) {
  if (before.text === after.text) return true;
  return isString(before) && isString(after) && JSON.parse(before.text) === JSON.parse(after.text);
}

// pairMembers calls visit with the old and the new member of each key. Members that were removed come last.
function pairMembers(oldItems, newItems, visit) {
  const unpaired = new Map(oldItems.map((item) => [item.key, item]));
  for (const item of newItems) {
    visit(unpaired.get(item.key), item);
    unpaired.delete(item.key);
  }
  for (const item of unpaired.values()) visit(item, undefined);
}

// pairElements calls visit with pairs of an old and a new element, of which one may be missing. It does not look for
// the smallest diff, but takes linear time and keeps the diff small when a list has shifted.
function pairElements(oldItems, newItems, visit) {
  const lastOldIndex = lastIndexByText(oldItems);
  const lastNewIndex = lastIndexByText(newItems);
  let oldIndex = 0;
  let newIndex = 0;

  while (oldIndex < oldItems.length || newIndex < newItems.length) {
    const oldItem = oldItems[oldIndex];
    const newItem = newItems[newIndex];
    // An item has a match if its text comes in the rest of the other list.
    const oldHasMatch = lastNewIndex.get(oldItem?.text) >= newIndex;
    const newHasMatch = lastOldIndex.get(newItem?.text) >= oldIndex;
    const moreNewItemsLeft = newItems.length - newIndex > oldItems.length - oldIndex;

    const isKeptOrReplaced = oldItem?.text === newItem?.text || (!oldHasMatch && !newHasMatch);
    const isInserted = oldHasMatch && (!newHasMatch || moreNewItemsLeft);
    if (isKeptOrReplaced) {
      visit(oldItem, newItem);
      oldIndex++;
      newIndex++;
    } else if (isInserted) {
      visit(undefined, newItem);
      newIndex++;
    } else {
      visit(oldItem, undefined);
      oldIndex++;
    }
  }
}

function lastIndexByText(items) {
  return new Map(items.map((item, index) => [item.text, index]));
}
