// A scrolling list of any length, which has elements only for the rows in view. A row's height is guessed until the
// row has been drawn. Lengths here are in pixels.

import { el } from "./dom.js";
import { clamp, firstAbove } from "./math.js";

// Rows are drawn this far beyond each edge, so that scrolling does not uncover a blank.
const overscan = 240;
// A list that is scrolled closer than this to its end follows the end.
const followDistance = 4;
// Measuring rows can bring others into view, which must be drawn and measured in turn. This limits the rounds.
const maxLayoutPasses = 3;

// List shows those rows of a tape that pass a filter. A row's "slot" is its place in the list, whereas row.index is its
// place among all the rows of the tape.
export class List {
  // rows has the row of each slot.
  rows = [];
  // followsEnd keeps the end in view. Scrolling away from the end clears it, and scrolling to the end sets it.
  followsEnd = false;

  #scroller;
  #drawRow;
  #guessHeight;
  // #extent is as high as all the rows together. #window lies within it, and holds the elements of the drawn rows.
  #window = el("div.window", { role: "presentation" });
  #extent = el("div.extent", { role: "presentation" }, this.#window);

  // #tops has the y of each slot, and then the height of the whole list.
  #tops = [0];
  // #drawn has { element, version, slot } for each row that has an element.
  #drawn = new Map();
  // #scrollTop is the last position that the list has seen or set. Any other position means that the user scrolled.
  #scrollTop = 0;
  // #rowToReveal is the row that the next render scrolls to.
  #rowToReveal;
  // #selectedInView is the selected row, if the last render had it in view. A resize then keeps it in view.
  #selectedInView;

  // The list fills the element scroller. drawRow(element, row) fills a row's element, and guessHeight(row) estimates
  // its height. The list calls requestRender() when its owner should call render.
  constructor(scroller, { drawRow, guessHeight, requestRender }) {
    this.#scroller = scroller;
    this.#drawRow = drawRow;
    this.#guessHeight = guessHeight;

    const onScroll = () => {
      this.#readScrollPosition();
      requestRender();
    };
    const onResize = () => {
      this.#rowToReveal ??= this.#selectedInView;
      requestRender();
    };
    scroller.append(this.#extent);
    scroller.addEventListener("scroll", onScroll, { passive: true });
    new ResizeObserver(onResize).observe(scroller);
  }

  // clear removes all rows, and scrolls to the top.
  clear() {
    this.rows = [];
    this.#tops = [0];
    this.#drawn.clear();
    this.#window.replaceChildren();
    this.#rowToReveal = undefined;
    this.#selectedInView = undefined;
    this.#scrollTop = 0;
    this.#scroller.scrollTop = 0;
  }

  // update filters the rows of a tape anew from the index firstChanged on. The rows before it stay as they are.
  update(allRows, firstChanged, passesFilter) {
    if (firstChanged >= allRows.length) return;
    const keptCount = this.slotAfter(firstChanged - 1);
    this.rows.length = keptCount;
    for (let index = firstChanged; index < allRows.length; index++) {
      if (passesFilter(allRows[index])) this.rows.push(allRows[index]);
    }
    this.#computeTops(keptCount);
  }

  // slotAfter returns the first slot whose row has an index above rowIndex.
  slotAfter(rowIndex) {
    return firstAbove(this.rows, rowIndex, (row) => row.index);
  }

  // startingSlot returns where the keyboard starts if nothing is selected: at the end that the list has followed to,
  // or else at the first row in view.
  startingSlot() {
    if (this.followsEnd && this.#scrollTop > 0) return this.rows.length - 1;
    return this.#slotAt(this.#scrollTop);
  }

  // reveal has the next render scroll to a row or, if the filter hides the row, to where it would be.
  reveal(row) {
    this.#rowToReveal = row;
    this.followsEnd = false;
  }

  // render draws the rows in view, and returns the first and the last of them. Both are undefined if there are none.
  render(selectedRow) {
    this.#readScrollPosition();
    const viewHeight = this.#scroller.clientHeight;
    if (!viewHeight) return {};

    const top = this.#layOut(viewHeight, selectedRow);
    this.#extent.style.height = `${this.#tops.at(-1)}px`;
    if (Math.abs(top - this.#scrollTop) >= 1) this.#scroller.scrollTop = top;
    this.#scrollTop = this.#scroller.scrollTop;
    this.#rowToReveal = undefined;

    const first = this.rows[this.#slotAt(top)];
    const last = this.rows[this.#slotAt(top + viewHeight)];
    const isSelectedInView =
      selectedRow && first && selectedRow.index >= first.index && selectedRow.index <= last.index;
    this.#selectedInView = isSelectedInView ? selectedRow : undefined;
    return { first, last };
  }

  #readScrollPosition() {
    const { scrollTop, scrollHeight, clientHeight } = this.#scroller;
    const userScrolled = Math.abs(scrollTop - this.#scrollTop) >= 1;
    if (userScrolled) this.followsEnd = scrollHeight - scrollTop - clientHeight < followDistance;
    this.#scrollTop = scrollTop;
  }

  // #computeTops works out the tops of the slots after firstSlot.
  #computeTops(firstSlot) {
    const rows = this.rows;
    const tops = this.#tops;
    tops.length = firstSlot + 1;
    for (let slot = firstSlot; slot < rows.length; slot++) {
      const height = rows[slot].height || this.#guessHeight(rows[slot]);
      tops.push(tops[slot] + height);
    }
  }

  // #slotAt returns the slot at y, or the nearest one. It returns 0 if the list is empty.
  #slotAt(y) {
    const slot = firstAbove(this.#tops, y, (top) => top) - 1;
    return clamp(slot, 0, this.rows.length - 1);
  }

  // #layOut draws and measures the rows that should be in view, and returns the position to scroll to.
  #layOut(viewHeight, selectedRow) {
    // The row at the top of the view stays in its place when the heights above it are corrected.
    const anchorSlot = this.#slotAt(this.#scrollTop);
    const anchorOffset = this.#scrollTop - this.#tops[anchorSlot];

    let top;
    for (let pass = 0; pass < maxLayoutPasses; pass++) {
      top = this.#chooseTop(this.#tops[anchorSlot] + anchorOffset, viewHeight);
      this.#drawSlots(this.#slotAt(top - overscan), this.#slotAt(top + viewHeight + overscan), selectedRow);
      const heightsChanged = this.#measureDrawnRows();
      if (!heightsChanged) break;
    }
    return top;
  }

  // #chooseTop returns the position to scroll to: the end, that of the row to reveal, or else the current one.
  #chooseTop(currentTop, viewHeight) {
    const maxTop = Math.max(this.#tops.at(-1) - viewHeight, 0);
    if (this.followsEnd) return maxTop;
    const shouldReveal = this.#rowToReveal && this.rows.length > 0;
    const top = shouldReveal ? this.#topThatReveals(this.#rowToReveal, currentTop, viewHeight) : currentTop;
    return clamp(top, 0, maxTop);
  }

  // #topThatReveals scrolls as little as it can to show a row nearby. It puts a distant row a third of the way down.
  #topThatReveals(row, currentTop, viewHeight) {
    const slot = Math.min(this.slotAfter(row.index - 1), this.rows.length - 1);
    const rowTop = this.#tops[slot];
    const rowBottom = this.#tops[slot + 1];
    const isDistant = rowTop < currentTop - overscan || rowTop > currentTop + viewHeight + overscan;
    if (isDistant) return rowTop - viewHeight / 3;

    const topShowingRowBottom = Math.max(currentTop, rowBottom - viewHeight);
    return Math.min(topShowingRowBottom, rowTop);
  }

  // #drawSlots makes the window hold the elements of the slots from firstSlot to lastSlot, and no others.
  #drawSlots(firstSlot, lastSlot, selectedRow) {
    const rows = this.rows.slice(firstSlot, lastSlot + 1);
    const wanted = new Set(rows);
    for (const [row, { element }] of this.#drawn) {
      if (wanted.has(row)) continue;
      element.remove();
      this.#drawn.delete(row);
    }

    let next = this.#window.firstChild;
    for (const [offset, row] of rows.entries()) {
      const element = this.#updateElement(row, firstSlot + offset, row === selectedRow);
      if (element === next) next = next.nextSibling;
      else this.#window.insertBefore(element, next);
    }
    this.#window.style.top = `${this.#tops[firstSlot]}px`;

    if (wanted.has(selectedRow)) this.#scroller.setAttribute("aria-activedescendant", elementIdOf(selectedRow));
    else this.#scroller.removeAttribute("aria-activedescendant");
  }

  // #updateElement returns a row's element, which it makes or draws again only if it must.
  #updateElement(row, slot, isSelected) {
    const drawn = this.#drawn.get(row) ?? { element: newRowElement(row), version: undefined, slot };
    const { element } = drawn;
    if (drawn.version !== row.version) this.#drawRow(element, row);
    drawn.version = row.version;
    drawn.slot = slot;
    this.#drawn.set(row, drawn);

    setAttributeIfChanged(element, "aria-selected", isSelected);
    setAttributeIfChanged(element, "aria-posinset", slot + 1);
    setAttributeIfChanged(element, "aria-setsize", this.rows.length);
    return element;
  }

  // #measureDrawnRows records the real heights of the drawn rows, and reports whether any differed from #tops.
  #measureDrawnRows() {
    let firstWrongSlot = Infinity;
    for (const [row, { element, slot }] of this.#drawn) {
      const assumedHeight = this.#tops[slot + 1] - this.#tops[slot];
      row.height = element.offsetHeight;
      if (row.height !== assumedHeight) firstWrongSlot = Math.min(firstWrongSlot, slot);
    }
    if (firstWrongSlot === Infinity) return false;
    this.#computeTops(firstWrongSlot);
    return true;
  }
}

// rowContaining returns the row in whose element another element lies, if there is one.
export function rowContaining(element) {
  return element.closest(".row")?.row;
}

function newRowElement(row) {
  const element = el("div.row", { id: elementIdOf(row), role: "option" });
  element.row = row;
  return element;
}

function elementIdOf(row) {
  return `row-${row.index}`;
}

function setAttributeIfChanged(element, name, value) {
  if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
}
