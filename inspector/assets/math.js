// Keeping a number within bounds, and searching a sorted list.

// clamp returns the number from low to high that is nearest to value. If high is below low, it returns low.
export function clamp(value, low, high) {
  return Math.max(Math.min(value, high), low);
}

// firstAbove returns the index of the first item whose key is above value, or the length of the list if there is none.
// The items must be sorted by their keys.
export function firstAbove(items, value, keyOf) {
  let low = 0;
  let high = items.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (keyOf(items[middle]) > value) high = middle;
    else low = middle + 1;
  }
  return low;
}
