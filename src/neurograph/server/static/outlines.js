// Borders within a slice, by marching squares.

/** A path, in voxels along the axes `across` and `up`, between all neighbours whose values differ. */
export function outline(values, grid, [across, up, axis], position) {
  const [width, height] = [grid.shape[across], grid.shape[up]];
  const start = position * grid.strides[axis];
  const at = (u, v) =>
    u < 0 || v < 0 || u >= width || v >= height
      ? 0
      : values[start + u * grid.strides[across] + v * grid.strides[up]];
  const path = new Path2D();
  for (let v = -1; v < height; v++) {
    for (let u = -1; u < width; u++) {
      const [a, b, c, d] = [at(u, v), at(u + 1, v), at(u + 1, v + 1), at(u, v + 1)];
      if (a === b && b === c && c === d) continue;
      const crossings = [
        a !== b && [u + 0.5, v],
        b !== c && [u + 1, v + 0.5],
        c !== d && [u + 0.5, v + 1],
        d !== a && [u, v + 0.5],
      ].filter(Boolean);
      const meeting = crossings.length === 2 ? crossings.pop() : [u + 0.5, v + 0.5];
      for (const crossing of crossings) {
        path.moveTo(...crossing);
        path.lineTo(...meeting);
      }
    }
  }
  return path;
}
