// A cache for the results of requests.

// cached wraps an async function so that it keeps its successful results, with the first argument as the key. Beyond
// capacity, the result that was used least recently is dropped.
export function cached(capacity, load) {
  // A Map keeps the order of insertion, so its first key is the least recently used.
  const results = new Map();
  return async (key, ...rest) => {
    const result = results.has(key) ? results.get(key) : await load(key, ...rest);
    results.delete(key);
    results.set(key, result);
    if (results.size > capacity) {
      const [oldestKey] = results.keys();
      results.delete(oldestKey);
    }
    return result;
  };
}
