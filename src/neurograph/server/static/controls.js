// The plain controls: datasets, direction, tools, the VOI's steps and what to display.

import { byId, formatNumber, html } from "./dom.js";
import { withoutKeys } from "./legend.js";
import { memo } from "./memo.js";

const SIGNS = { add: "+", erase: "−", intersect: "∩" };
const TOOL_KEYS = { m: "move", b: "brush", e: "erase", p: "pick" };

function describeShape({ spheres, region, overlay, result }, ontology) {
  const bounds = ({ above, below }) =>
    (above == null ? "" : ` > ${formatNumber(above)}`) + (below == null ? "" : ` < ${formatNumber(below)}`);
  if (spheres) return "brush";
  if (overlay) return overlay.name + bounds(overlay);
  if (result)
    return `(${result.query.direction ?? "targets"} of ${describe(result.query.voi.steps, ontology)}${bounds(result)})`;
  const side = ["left", "right"].includes(region.hemisphere) ? `${region.hemisphere} ` : "";
  return side + region.keys.map((key) => ontology.byId.get(key)?.label ?? key).join(", ");
}

/** A VOI in a few words, such as "right CEA − brush". */
export function describe(steps, ontology) {
  const parts = steps.map((step) => `${SIGNS[step.op]} ${describeShape(step, ontology)}`);
  const text = parts
    .filter((part, n) => part !== parts[n - 1])
    .join(" ")
    .replace(/^\+ /, "");
  return text === "brush" ? "the brushed volume" : text;
}

/** Controls with `data-field` stand for that field of the state. */
function bindFields(store) {
  const fields = [...document.querySelectorAll("[data-field]")];
  const read = (input) => {
    if (input.type === "checkbox") return input.checked;
    return "json" in input.dataset ? JSON.parse(input.value) : input.value;
  };
  for (const input of fields)
    input.addEventListener("change", () => store.set({ [input.dataset.field]: read(input) }));
  return (state) => {
    for (const input of fields) {
      const value = state[input.dataset.field];
      if (input.type === "checkbox") input.checked = value;
      else if (input.type === "radio") input.checked = input.value === String(value);
      else input.value = value;
    }
  };
}

function bindDatasets(store, datasets, space) {
  const [first, second, overlay] = ["first", "second", "overlay"].map(byId);
  const option = ({ id, name }) => html("option", { value: id }, name);
  const here = datasets.filter((dataset) => dataset.space === space.id);
  first.append(...datasets.map(option));
  second.append(...here.map(option));
  overlay.append(...space.overlays.map(({ name }) => option({ id: name, name })));
  byId("pairing").hidden = here.length < 2;
  byId("overlays").hidden = !space.overlays.length;

  // Ranges chosen for one dataset say nothing about another.
  const unranged = (...keys) => ({
    ranges: withoutKeys(store.state.ranges, ...keys),
    hidden: store.state.hidden.filter((key) => !keys.includes(key)),
  });
  first.onchange = second.onchange = () => {
    if (!here.some(({ id }) => id === first.value))
      return store.restart(`#datasets=${JSON.stringify([first.value])}`);
    store.set({
      datasets: [...new Set([first.value, second.value].filter(Boolean))],
      ...unranged("first", "second"),
    });
  };
  byId("product").addEventListener("change", () => store.set(unranged("first", "second")));
  overlay.onchange = () => store.set({ overlay: overlay.value || null, ...unranged("overlay") });
  return (state) => {
    [first.value, second.value, overlay.value] = [
      state.datasets[0],
      state.datasets[1] ?? "",
      state.overlay ?? "",
    ];
    for (const each of second.options) each.disabled = each.value === first.value;
    byId("product").hidden = state.datasets.length < 2;
    byId("synthetic").hidden = !datasets.some(
      ({ id, synthetic }) => synthetic && state.datasets.includes(id),
    );
  };
}

function bindBrush(store, stage) {
  const radius = byId("radius");
  const { spacing, shape } = stage.brain.grid;
  const step = Number((Math.min(...spacing) / 2).toPrecision(2));
  Object.assign(radius, { min: step, step, max: step * Math.max(8, Math.round(Math.max(...shape) / 3)) });
  radius.oninput = () => store.set({ radius: Number(radius.valueAsNumber.toPrecision(4)) });
  addEventListener("keydown", (event) => {
    if (isTyping(event) || event.ctrlKey || event.metaKey) return;
    if (event.key in TOOL_KEYS) store.set({ tool: TOOL_KEYS[event.key] });
    if (event.key === "[" || event.key === "]") {
      radius.stepUp(event.key === "]" ? 1 : -1);
      radius.oninput();
    }
  });
  return () => {
    radius.value = stage.radius;
    byId("radius-value").textContent = radius.ariaValueText = `${formatNumber(stage.radius)} mm`;
  };
}

const isTyping = (event) => event.target.matches("select, [type=search], [type=number]");

/** In a long list only the first item is a stop of the Tab key; the arrows reach the rest. */
function bindArrows(list) {
  list.addEventListener("keydown", (event) => {
    const items = [...list.querySelectorAll("[data-key]")];
    const at = items.indexOf(event.target);
    const next = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: items.length - 1 }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    items[next]?.focus();
  });
}

/** `stage` is null if the brain cannot be drawn. Returns a function that shows the state and the VOI's size. */
export function createControls(store, brain, datasets, stage, downloads) {
  const parts = [bindFields(store), bindDatasets(store, datasets, brain.space)];
  if (stage) parts.push(bindBrush(store, stage));
  for (const id of ["tree", "profile", "graph"]) bindArrows(byId(id));
  byId("undo").onclick = () => store.undo();
  byId("clear").onclick = () => store.setSteps([]);
  byId("save-voi").onclick = downloads.voi;
  byId("save-voi").hidden = !downloads.hasGrid;
  addEventListener("keydown", (event) => {
    if (event.key !== "z" || !(event.ctrlKey || event.metaKey) || isTyping(event)) return;
    event.preventDefault();
    store.undo();
  });
  const enlargers = document.querySelectorAll("[data-enlarge]");
  for (const button of enlargers) {
    const name = button.dataset.enlarge;
    button.onclick = () => store.set({ enlarged: store.state.enlarged === name ? null : name });
  }

  const size = ({ count }) => {
    if (brain.space.points) return `${count.toLocaleString("en")} points`;
    const volume = brain.space.voxel_size.reduce((product, side) => product * side, count);
    return `${count.toLocaleString("en")} voxel${count === 1 ? "" : "s"} · ${volume.toLocaleString("en", { maximumSignificantDigits: 3 })} mm³`;
  };
  return memo((state, voi) => {
    for (const show of parts) show(state);
    const { steps, direction, enlarged } = state;
    const title = `${direction === "targets" ? "Targets" : "Sources"} of ${describe(steps, brain.ontology)}`;
    byId("title").textContent = byId("title").title = steps.length ? title : "Choose a piece of brain";
    byId("voi-size").textContent = voi ? size(voi) : "";
    byId("undo").disabled = !store.canUndo;
    byId("clear").disabled = byId("save-voi").disabled = !steps.length;
    document.body.dataset.enlarged = enlarged ?? "";
    for (const button of enlargers) button.ariaPressed = String(button.dataset.enlarge === enlarged);
  });
}
