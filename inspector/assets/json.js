// JSON as the log has it. JSON.parse would round long numbers and reorder keys.

// parse turns valid JSON into nodes. Each has its text; an object or an array also
// has items, and an object's items have a key.
export function parse(source) {
  let at = 0;
  const skip = () => {
    while (at < source.length && " \t\r\n,:".includes(source[at])) at++;
  };
  const value = () => {
    const start = at,
      first = source[at++];
    let items;
    if (first === '"') {
      while (at < source.length && source[at] !== '"') at += source[at] === "\\" ? 2 : 1;
      at++;
    } else if (first === "{" || first === "[") {
      for (items = [], skip(); at < source.length && !"]}".includes(source[at]); skip()) {
        const key = first === "{" ? JSON.parse(value().text) : undefined;
        skip();
        items.push(Object.assign(value(), { key }));
      }
      at++;
    } else {
      while (at < source.length && !" \t\r\n,]}".includes(source[at])) at++;
    }
    return { text: source.slice(start, at), items, key: undefined };
  };
  skip();
  return value();
}

export const member = (node, key) => node?.items?.find((item) => item.key === key);

// linesOf lays a node out. A line has a depth, a text, perhaps a key, and a mark:
// "" or, where the node differs from an earlier one, "+" or "-".
export function linesOf(node, earlier = node) {
  const lines = [];
  const write = (n, depth, mark, inside = () => n.items.forEach((item) => write(item, depth + 1, mark))) => {
    if (!n.items?.length) {
      lines.push({ mark, depth, key: n.key, text: n.text });
      return;
    }
    lines.push({ mark, depth, key: n.key, text: n.text[0] });
    inside();
    lines.push({ mark, depth, text: n.text.at(-1) });
  };
  const compare = (from, to, depth) => {
    if (
      from &&
      to &&
      (from.text === to.text ||
        (from.text[0] === '"' && to.text[0] === '"' && JSON.parse(from.text) === JSON.parse(to.text)))
    ) {
      write(to, depth, "");
    } else if (from?.items && to?.items?.length && from.text[0] === to.text[0]) {
      const pair = to.text[0] === "{" ? pairMembers : pairElements;
      write(to, depth, "", () => pair(from.items, to.items, (a, b) => compare(a, b, depth + 1)));
    } else {
      if (from) write(from, depth, "-");
      if (to) write(to, depth, "+");
    }
  };
  compare(earlier, node, 0);
  return lines;
}

function pairMembers(from, to, each) {
  const before = new Map(from.map((item) => [item.key, item]));
  for (const item of to) {
    each(before.get(item.key), item);
    before.delete(item.key);
  }
  for (const item of before.values()) each(item, undefined);
}

// pairElements takes linear time, and keeps the change small when a list shifts.
function pairElements(from, to, each) {
  const lastIndexes = (items) => new Map(items.map((item, i) => [item.text, i]));
  const inFrom = lastIndexes(from),
    inTo = lastIndexes(to);
  for (let i = 0, j = 0; i < from.length || j < to.length; ) {
    const stays = inTo.get(from[i]?.text) >= j,
      wasThere = inFrom.get(to[j]?.text) >= i;
    if (from[i]?.text === to[j]?.text || (!stays && !wasThere)) each(from[i++], to[j++]);
    else if (stays && !wasThere) each(undefined, to[j++]);
    else if (stays && to.length - j > from.length - i) each(undefined, to[j++]);
    else each(from[i++], undefined);
  }
}
