const same = (a, b) =>
  a === b ||
  (Array.isArray(a) && Array.isArray(b) && a.length === b.length && a.every((x, n) => same(x, b[n])));

/** `compute`, called again only when an argument is another object; plain arrays count by their items. */
export function memo(compute) {
  let last, result;
  return (...given) => {
    if (!same(given, last)) [result, last] = [compute(...given), given];
    return result;
  };
}
