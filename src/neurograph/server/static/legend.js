// A colour bar for each layer, with its threshold, its range and what can be done with it.

import { scale } from "./colors.js";
import { byId, formatNumber, html } from "./dom.js";

const DECADES = 5; // That the threshold's slider spans, down from the largest value

function ticks({ low, high, log }) {
  if (!(high > low)) return [low];
  if (!log) return [low, (low + high) / 2, high];
  const place = scale({ low, high, log });
  const factors = high / low > 300 ? [1] : high / low > 30 ? [1, 3] : [1, 2, 5];
  const found = [low];
  for (let power = Math.floor(Math.log10(low)); 10 ** power < high; power++) {
    for (const value of factors.map((factor) => factor * 10 ** power)) {
      if (place(value) > place(found.at(-1)) + 0.17 && place(value) < 0.83) found.push(value);
    }
  }
  return [...found, high];
}

function bar(layer, sign, brief) {
  const { stops } = sign > 0 ? layer.palette.positive : layer.palette.negative;
  const place = scale(layer.range);
  const values = brief ? [layer.range.low, layer.range.high] : ticks(layer.range);
  const label = (value) => {
    const share = 100 * (sign > 0 ? place(value) : 1 - place(value));
    const shift = share < 1 ? 0 : share > 99 ? -100 : -50;
    return html("span", { style: { left: `${share}%`, translate: `${shift}%` } }, formatNumber(sign * value));
  };
  const background = `linear-gradient(to ${sign > 0 ? "right" : "left"}, ${stops.join(", ")})`;
  return html(
    "div",
    { class: sign > 0 ? "ramp" : "ramp negative" },
    html("i", { style: { background } }),
    ...values.map(label),
  );
}

/** Its controls last as long as the layer does, so that a slider survives being dragged. */
class Row {
  constructor(key, store, downloads) {
    this.element = byId("layer").content.firstElementChild.cloneNode(true);
    this.element.dataset.layer = key;
    this.parts = Object.fromEntries(
      [...this.element.querySelectorAll("[data-part]")].map((e) => [e.dataset.part, e]),
    );
    const { visible, slider, low, high, log, auto, use, save } = this.parts;
    const setRange = (changes) => {
      const range = { ...this.layer.range, ...changes };
      if (![range.low, range.high].every((end) => end > 0 && end < Infinity))
        return this.show(this.layer, true);
      if (range.low >= range.high && "high" in changes) range.low = range.high / 2;
      if (range.low >= range.high) range.high = 2 * range.low;
      store.set({ ranges: { ...store.state.ranges, [key]: range } });
    };
    slider.oninput = () =>
      setRange({ low: Number((this.layer.summary.peak * 10 ** slider.value).toPrecision(2)) });
    Object.assign(slider, { min: -DECADES, max: 0, step: 0.05 });
    low.onchange = () => setRange({ low: low.valueAsNumber });
    high.onchange = () => setRange({ high: high.valueAsNumber });
    log.onchange = () => setRange({ log: log.checked });
    auto.onclick = () => store.set({ ranges: withoutKeys(store.state.ranges, key) });
    visible.onchange = () => {
      const others = store.state.hidden.filter((name) => name !== key);
      store.set({ hidden: visible.checked ? others : [...others, key] });
    };
    use.onclick = () => {
      const { query, name, range } = this.layer;
      store.apply(query ? { result: { query, above: range.low } } : { overlay: { name, above: range.low } });
    };
    save.onclick = () => downloads.result(this.layer.query);
    save.hidden = key === "overlay" || !downloads.hasGrid;
  }

  show(layer, force = false) {
    if (layer === this.layer && !force) return;
    this.layer = layer;
    const { name, visible, bars, slider, low, high, log, auto, use } = this.parts;
    const { range, summary } = layer;
    name.textContent = name.title = layer.name;
    visible.checked = layer.visible;
    const signs = [
      summary.least < -range.low && -1,
      (summary.most > 0 || summary.least >= -range.low) && 1,
    ].filter(Boolean);
    bars.replaceChildren(
      ...(summary.count ? signs.map((sign) => bar(layer, sign, signs.length > 1)) : ["Zero everywhere"]),
    );
    bars.title = `Values run from ${formatNumber(summary.least)} to ${formatNumber(summary.most)}`;
    slider.value = Math.log10(range.low / (summary.peak || 1));
    slider.ariaValueText = formatNumber(range.low);
    [low.value, high.value, log.checked] = [range.low, range.high, range.log];
    auto.disabled = range === layer.standard;
    slider.disabled = !summary.count;
    use.disabled = !(summary.most > range.low);
  }
}

export const withoutKeys = (object, ...keys) =>
  Object.fromEntries(Object.entries(object).filter(([key]) => !keys.includes(key)));

export function createLegend(store, downloads) {
  const rows = Object.fromEntries(
    ["first", "second", "overlay"].map((key) => [key, new Row(key, store, downloads)]),
  );
  byId("legend").append(...Object.values(rows).map((row) => row.element));
  return (layers) => {
    for (const [key, row] of Object.entries(rows)) {
      const layer = layers.find((each) => each.key === key);
      row.element.hidden = !layer;
      if (layer) row.show(layer);
    }
    byId("hint").hidden = layers.length > 0;
  };
}
