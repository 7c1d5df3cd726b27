// The state of the page, as the fragment of its address. Each field is JSON, and defaults are left out.

const isNumber = Number.isFinite;
const isText = (value) => typeof value === "string";
const isBoolean = (value) => typeof value === "boolean";
const isObject = (value) => value?.constructor === Object;
const oneOf =
  (...allowed) =>
  (value) =>
    allowed.includes(value);
const listOf = (test) => (value) => Array.isArray(value) && value.every(test);
const isTriple = (value) => listOf(isNumber)(value) && value.length === 3;
const isKey = (value) => isText(value) || Number.isInteger(value);
const isSide = oneOf("both", "left", "right");
const isRange = (range) =>
  isObject(range) && [range.low, range.high].every((end) => isNumber(end) && end > 0) && isBoolean(range.log);

/** As much as the page relies on; the server checks the rest. */
function isStep(step) {
  if (!isObject(step) || !oneOf("add", "erase", "intersect")(step.op)) return false;
  const { spheres, region, overlay, result } = step;
  if ([spheres, region, overlay, result].filter(Boolean).length !== 1) return false;
  if (spheres) return listOf(isTriple)(spheres.centers) && isNumber(spheres.radius);
  if (region) return listOf(isKey)(region.keys) && isSide(region.hemisphere ?? "both");
  return overlay ? isText(overlay.name) : listOf(isStep)(result.query?.voi?.steps);
}

// The default of each field, and what else it may be. A null is worked out from the data.
const FIELDS = {
  datasets: [[], (ids) => listOf(isText)(ids) && ids.length <= 2],
  product: [false, isBoolean],
  lead: [0, oneOf(0, 1)],
  direction: ["targets", oneOf("targets", "sources")],
  crosshair: [null, isTriple],
  camera: [
    [235, 25, 1],
    (view) => isTriple(view) && Math.abs(view[1]) <= 90 && view[2] >= 0.5 && view[2] <= 4,
  ],
  enlarged: [null, oneOf("coronal", "sagittal", "axial", "rendering", "graph")],
  overlay: [null, isText],
  ranges: [{}, (ranges) => isObject(ranges) && Object.values(ranges).every(isRange)],
  hidden: [[], listOf(isText)],
  tinted: [false, isBoolean],
  borders: [true, isBoolean],
  showCrosshair: [true, isBoolean],
  radius: [null, (radius) => isNumber(radius) && radius > 0],
  statistic: ["mean", oneOf("mean", "sum")],
  profileSide: ["both", isSide],
  open: [null, listOf(isKey)],
  edges: [30, oneOf(15, 30, 60, 120)],
  steps: [[], listOf(isStep)],
};

/** The state, and the names of the fields that could not be read and so have their defaults. */
export function readFragment(fragment) {
  const given = new URLSearchParams(fragment.replace(/^#/, ""));
  const state = Object.fromEntries(Object.entries(FIELDS).map(([name, [standard]]) => [name, standard]));
  const damaged = [];
  for (const [name, text] of given) {
    try {
      const value = JSON.parse(text);
      if (!FIELDS[name][1](value)) throw new TypeError();
      state[name] = value;
    } catch {
      damaged.push(name.slice(0, 30));
    }
  }
  return { state, damaged };
}

export function writeFragment(state) {
  const parts = [];
  for (const [name, [standard]] of Object.entries(FIELDS)) {
    const text = JSON.stringify(state[name]);
    if (text === JSON.stringify(standard)) continue;
    parts.push(`${name}=${encodeURIComponent(text).replaceAll("%2C", ",").replaceAll("%3A", ":")}`);
  }
  return `#${parts.join("&")}`;
}
