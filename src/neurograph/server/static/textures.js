// The RGBA volumes that NiiVue draws: a background and an overlay for the slices, and one for the rendering.

import { VOI_COLOR, parseColor, scale, summarize } from "./colors.js";

/** Grey anatomy, dim enough for a result to stand out, and perhaps tinted by region. */
export function anatomyTexture(brain, tinted) {
  const { labels, anatomy, grid } = brain;
  const white = summarize(anatomy).quantile(0.995) || 1;
  const colors = [];
  for (const region of brain.ontology.regions) colors[region.index] = parseColor(region.color);
  const rgba = new Uint8ClampedArray(4 * grid.size);
  for (let n = 0; n < grid.size; n++) {
    const light = Math.min(1, anatomy[n] / white);
    const color = tinted && labels[n] && colors[labels[n]];
    for (let channel = 0; channel < 3; channel++) {
      rgba[4 * n + channel] = color ? color[channel] * (0.15 + 0.5 * light) : 155 * light;
    }
    rgba[4 * n + 3] = 255;
  }
  return rgba;
}

/** The brain as glass: only its surface is drawn, which shows most where the eye grazes it. */
export function glassTexture({ labels, grid }) {
  let inside = enclosed(labels, grid);
  for (let pass = 0; pass < 6; pass++) inside = blur(inside, grid, pass % 3);
  const rgba = new Uint8ClampedArray(4 * grid.size);
  new Uint32Array(rgba.buffer).fill(0x00d0b8a4);
  for (let n = 0; n < grid.size; n++) rgba[4 * n + 3] = 14 * (4 * inside[n] * (1 - inside[n])) ** 3;
  return rgba;
}

/** 1 where there are labels on all six sides. An atlas of grey matter alone would be all surface. */
function enclosed(labels, grid) {
  const inside = new Float32Array(grid.size).fill(1);
  grid.strides.forEach((stride, axis) => {
    const span = stride * grid.shape[axis];
    for (let block = 0; block < grid.size; block += span) {
      for (let start = block; start < block + stride; start++) {
        for (let n = start; n < start + span && !labels[n]; n += stride) inside[n] = 0;
        for (let n = start + span - stride; n >= start && !labels[n]; n -= stride) inside[n] = 0;
      }
    }
  });
  return inside;
}

function blur(values, grid, axis) {
  const [stride, length] = [grid.strides[axis], grid.shape[axis]];
  const blurred = new Float32Array(values.length);
  for (let n = 0; n < values.length; n++) {
    const at = Math.floor(n / stride) % length;
    const sides = (at > 0 ? values[n - stride] : 0) + (at < length - 1 ? values[n + stride] : 0);
    blurred[n] = (sides + 2 * values[n]) / 4;
  }
  return blurred;
}

/** Calls `visit(index, color, place)` for each voxel that passes the layer's threshold. */
function eachShown({ values, range, palette }, visit) {
  const place = scale(range);
  for (let n = 0; n < values.length; n++) {
    const size = Math.abs(values[n]);
    if (!(size > range.low)) continue;
    const at = place(size);
    visit(n, (values[n] > 0 ? palette.positive : palette.negative).table[Math.round(255 * at)], at);
  }
}

/** Opaque where a layer passes its threshold. Where two do, their colours mix, the stronger counting more. */
export function sliceTexture(grid, layers) {
  const rgba = new Uint8ClampedArray(4 * grid.size);
  const weights = new Float32Array(grid.size);
  for (const layer of layers) {
    eachShown(layer, (n, color, at) => {
      const weight = layer.beneath ? 1e-6 : (0.1 + at) ** 2;
      const share = weight / (weights[n] += weight);
      for (let channel = 0; channel < 3; channel++) {
        rgba[4 * n + channel] += (color[channel] - rgba[4 * n + channel]) * share;
      }
      rgba[4 * n + 3] = 255;
    });
  }
  return rgba;
}

/** Weak values are a haze and strong ones solid, so that deep targets show through the cortex. */
export function renderTexture(grid, glass, layers, voi) {
  const rgba = new Uint8ClampedArray(4 * grid.size);
  const haze = 100 / Math.max(...grid.shape); // A ray takes a sample in each voxel.
  const put = (n, color, alpha) => {
    if (alpha <= rgba[4 * n + 3]) return;
    for (let channel = 0; channel < 3; channel++) rgba[4 * n + channel] = color[channel];
    rgba[4 * n + 3] = alpha;
  };
  for (const layer of layers)
    eachShown(layer, (n, color, at) => put(n, color, haze * (4 + 12 * at + 110 * at ** 3)));
  const color = parseColor(VOI_COLOR);
  for (let n = 0; voi && n < grid.size; n++) if (voi[n]) put(n, color, haze * 22);
  relieve(rgba, grid);
  const [words, shell] = [rgba, glass].map(({ buffer }) => new Uint32Array(buffer));
  for (let n = 0; n < grid.size; n++)
    if (!words[n] || glass[4 * n + 3] > rgba[4 * n + 3]) words[n] = shell[n];
  return rgba;
}

/** Lights from above and in front, and lends empty voxels a neighbour's colour, lest edges blend with black. */
function relieve(rgba, grid) {
  const alpha = (n) => rgba[4 * n + 3] ?? 0;
  const words = new Uint32Array(rgba.buffer);
  const [, row, plane] = grid.strides;
  const neighbours = [1, -1, row, -row, plane, -plane];
  for (let n = 0; n < grid.size; n++) {
    const own = alpha(n);
    if (!own) continue;
    const facing = alpha(n - plane) - alpha(n + plane) + 0.5 * (alpha(n - row) - alpha(n + row));
    const light = 0.9 + 0.35 * Math.max(-1, Math.min(1, facing / own));
    for (let channel = 0; channel < 3; channel++) rgba[4 * n + channel] *= light;
    for (const step of neighbours) if (words[n + step] === 0) words[n + step] = words[n] & 0x00ffffff;
  }
}
