// A list of any length that has elements only for the rows in view. A row's height
// is guessed until it has been drawn.

import { el } from "./dom.js";
import { firstAbove } from "./tape.js";

// margin is how many pixels are drawn beyond each edge.
const margin = 240;

export class List {
  rows = [];
  // follows keeps the end in view, until the user scrolls away.
  follows = false;

  #tops = [0];
  #drawn = new Map();
  #reveal;
  #selectedInView;
  #scrolled = 0;
  #window = el("div.window", { role: "presentation" });
  #extent = el("div.extent", { role: "presentation" }, this.#window);

  // of has draw(row), guess(row) for a height, and changed(), after which the owner calls render.
  constructor(scroller, of) {
    Object.assign(this, { scroller, of });
    scroller.append(this.#extent);
    scroller.addEventListener(
      "scroll",
      () => {
        this.#noteScroll();
        of.changed();
      },
      { passive: true },
    );
    new ResizeObserver(() => {
      this.#reveal ??= this.#selectedInView;
      of.changed();
    }).observe(scroller);
  }

  #noteScroll() {
    const { scrollTop, scrollHeight, clientHeight } = this.scroller;
    if (Math.abs(scrollTop - this.#scrolled) >= 1) this.follows = scrollHeight - scrollTop - clientHeight < 4;
    this.#scrolled = scrollTop;
  }

  clear() {
    this.rows = [];
    this.#tops = [0];
    this.#drawn.clear();
    this.#window.replaceChildren();
    this.#reveal = this.#selectedInView = undefined;
    this.scroller.scrollTop = this.#scrolled = 0;
  }

  // update takes anew, from an index on, the rows of all that pass a test.
  update(all, from, passes) {
    if (from >= all.length) return;
    const kept = (this.rows.length = this.indexAfter(from - 1));
    for (let i = from; i < all.length; i++) {
      if (passes(all[i])) this.rows.push(all[i]);
    }
    this.#stack(kept);
  }

  // indexAfter returns where the first row is whose own index is above that one.
  indexAfter(index) {
    return firstAbove(this.rows, index, (row) => row.index);
  }

  #stack(from) {
    const { rows } = this,
      tops = this.#tops;
    tops.length = from + 1;
    for (let i = from; i < rows.length; i++) tops.push(tops[i] + (rows[i].height || this.of.guess(rows[i])));
  }

  #indexAt(y) {
    return Math.max(
      Math.min(
        firstAbove(this.#tops, y, (top) => top),
        this.rows.length,
      ) - 1,
      0,
    );
  }

  // nearest returns the index of the row at which the keyboard starts.
  nearest() {
    return this.follows && this.#scrolled > 0 ? this.rows.length - 1 : this.#indexAt(this.#scrolled);
  }

  reveal(row) {
    this.#reveal = row;
    this.follows = false;
  }

  // render returns the first and the last row in view.
  render(selected) {
    this.#noteScroll();
    const height = this.scroller.clientHeight,
      tops = this.#tops;
    if (!height) return [];
    const anchor = this.#indexAt(this.#scrolled),
      below = this.#scrolled - tops[anchor];
    let top,
      passes = 0;
    do {
      top = this.#wantedTop(tops[anchor] + below, height);
      this.#draw(this.#indexAt(top - margin), this.#indexAt(top + height + margin), selected);
    } while (this.#measure() && ++passes < 3);
    this.#extent.style.height = `${tops.at(-1)}px`;
    if (Math.abs(top - this.#scrolled) >= 1) this.scroller.scrollTop = top;
    this.#scrolled = this.scroller.scrollTop;
    this.#reveal = undefined;
    const [first, last] = [top, top + height].map((y) => this.rows[this.#indexAt(y)]);
    this.#selectedInView = selected?.index >= first?.index && selected.index <= last.index ? selected : undefined;
    return [first, last];
  }

  #wantedTop(top, height) {
    const tops = this.#tops,
      most = Math.max(tops.at(-1) - height, 0);
    if (this.follows) return most;
    if (this.#reveal && this.rows.length) {
      const i = Math.min(this.indexAfter(this.#reveal.index - 1), this.rows.length - 1);
      const isFar = tops[i] < top - margin || tops[i] > top + height + margin;
      top = isFar ? tops[i] - height / 3 : Math.min(Math.max(top, tops[i + 1] - height), tops[i]);
    }
    return Math.max(Math.min(top, most), 0);
  }

  #draw(first, last, selected) {
    const rows = this.rows.slice(first, last + 1),
      wanted = new Set(rows);
    for (const [row, { node }] of this.#drawn) {
      if (wanted.has(row)) continue;
      node.remove();
      this.#drawn.delete(row);
    }
    let at = this.#window.firstChild;
    for (const [i, row] of rows.entries()) {
      const drawn = this.#drawn.get(row) ?? { node: el("div.row", { id: `row-${row.index}`, role: "option" }) },
        { node } = drawn;
      if (drawn.version !== row.version) this.of.draw(node, row);
      this.#drawn.set(row, Object.assign(drawn, { version: row.version, index: first + i }));
      node.row = row;
      for (const [name, value] of [
        ["aria-selected", row === selected],
        ["aria-posinset", first + i + 1],
        ["aria-setsize", this.rows.length],
      ]) {
        if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
      }
      if (node === at) at = at.nextSibling;
      else this.#window.insertBefore(node, at);
    }
    this.#window.style.top = `${this.#tops[first]}px`;
    if (wanted.has(selected)) this.scroller.setAttribute("aria-activedescendant", `row-${selected.index}`);
    else this.scroller.removeAttribute("aria-activedescendant");
  }

  // #measure reports whether a row was not as high as was thought.
  #measure() {
    let firstWrong = Infinity;
    for (const [row, { node, index }] of this.#drawn) {
      row.height = node.offsetHeight;
      if (row.height !== this.#tops[index + 1] - this.#tops[index]) firstWrong = Math.min(firstWrong, index);
    }
    if (firstWrong < Infinity) this.#stack(firstWrong);
    return firstWrong < Infinity;
  }
}
