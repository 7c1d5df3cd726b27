// Colour maps, and the scales that place a value on one.

import { clamp } from "./dom.js";

export const parseColor = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));

function ramp(...stops) {
  const colors = stops.map(parseColor);
  const table = Array.from({ length: 256 }, (_, n) => {
    const at = (n / 255) * (colors.length - 1);
    const low = Math.min(Math.floor(at), colors.length - 2);
    return colors[low].map((value, channel) =>
      Math.round(value + (colors[low + 1][channel] - value) * (at - low)),
    );
  });
  return { stops, table };
}

// Each grows lighter with the magnitude. Negative values take the opposite hue.
export const PALETTES = {
  first: {
    positive: ramp("#5c126e", "#a32c61", "#dd513a", "#fb9b06", "#fcf6a4"),
    negative: ramp("#1c2f80", "#2563c9", "#4aa3f0", "#c9ecff"),
  },
  second: {
    positive: ramp("#0b4d47", "#12876a", "#3fc46f", "#c8fbb0"),
    negative: ramp("#3d2a85", "#7355d6", "#ad8ff5", "#e9dcff"),
  },
  third: {
    positive: ramp("#4d4030", "#8c7454", "#c9b08c", "#fff4e0"),
    negative: ramp("#26404a", "#4a7280", "#86aab5", "#dcecf0"),
  },
};

export const VOI_COLOR = "#38f0ff";

/** The sorted magnitudes of a sample of the values that are not zero, and which signs occur. */
export function summarize(values) {
  let [count, least, most] = [0, 0, 0];
  for (let n = 0; n < values.length; n++) {
    const value = values[n];
    if (!value || !Number.isFinite(value)) continue;
    count++;
    if (value < least) least = value;
    if (value > most) most = value;
  }
  const step = Math.ceil(count / 50000);
  const sample = [];
  for (let n = 0, seen = 0; n < values.length; n++) {
    if (values[n] && Number.isFinite(values[n]) && seen++ % step === 0) sample.push(Math.abs(values[n]));
  }
  const sorted = Float64Array.from(sample).sort();
  const quantile = (share) => sorted[Math.floor(share * (sorted.length - 1))] ?? 0;
  return { count, least, most, peak: Math.max(most, -least), quantile };
}

/** Results span decades, and a few voxels at the source outshine the rest: so quantiles, not extremes. */
export function defaultRange(summary, hidden = 0.5) {
  const high = summary.quantile(0.995) || 1;
  const low = clamp(summary.quantile(hidden), high / 100, high / 2);
  return { low: Number(low.toPrecision(2)), high: Number(high.toPrecision(2)), log: high / low > 8 };
}

/** A function from a magnitude of at least `low` to its place, from 0 to 1. */
export function scale({ low, high, log }) {
  if (!(high > low)) return () => 1;
  const span = log ? Math.log(high / low) : high - low;
  return log
    ? (size) => Math.min(1, Math.log(size / low) / span)
    : (size) => Math.min(1, (size - low) / span);
}
