// Volumes and their grid. Every array runs to the right first, then anterior, then superior.

import { clamp } from "./dom.js";

export const openImage = (bytes) => niivue.NVImage.new(bytes, "volume.nii");

export async function readValues(bytes) {
  const image = await openImage(bytes);
  return image.img2RAS();
}

export class Grid {
  #image;

  constructor(image) {
    this.#image = image;
    this.shape = image.dimsRAS.slice(1, 4);
    this.spacing = image.pixDimsRAS.slice(1, 4).map(Math.abs);
    this.strides = [1, this.shape[0], this.shape[0] * this.shape[1]];
    this.size = this.strides[2] * this.shape[2];
  }

  index([x, y, z]) {
    return x + y * this.strides[1] + z * this.strides[2];
  }

  voxel(index) {
    return this.strides.map((stride, axis) => Math.floor(index / stride) % this.shape[axis]);
  }

  /** Rounded to a hundredth of a voxel or finer, which keeps addresses short. */
  toMillimetres(voxel) {
    const digits = clamp(Math.ceil(2 - Math.log10(Math.min(...this.spacing))), 0, 12);
    return Array.from(this.#image.vox2mm(voxel, this.#image.matRAS), (mm) => Number(mm.toFixed(digits)));
  }

  toVoxel(millimetres) {
    return this.nearest(this.#image.mm2vox(millimetres, true));
  }

  nearest(point) {
    return Array.from(point, (at, axis) => clamp(Math.round(at), 0, this.shape[axis] - 1));
  }

  /** The first and last voxel, on each axis, that is not zero; the whole grid if all are. */
  bounds(values) {
    const [first, last] = [[...this.shape], [-1, -1, -1]];
    for (let row = 0; row < this.size; row += this.shape[0]) {
      const line = values.subarray(row, row + this.shape[0]);
      const start = line.findIndex(Boolean);
      if (start < 0) continue;
      this.voxel(row + start).forEach((at, axis) => (first[axis] = Math.min(first[axis], at)));
      this.voxel(row + line.findLastIndex(Boolean)).forEach(
        (at, axis) => (last[axis] = Math.max(last[axis], at)),
      );
    }
    return last[0] < 0 ? [[0, 0, 0], this.shape.map((n) => n - 1)] : [first, last];
  }

  /** The accepted voxel nearest to the centre of them all, which for a curved or paired region lies outside. */
  middle(accept) {
    const found = [];
    for (let index = 0; index < this.size; index++) if (accept(index)) found.push(index);
    if (!found.length) return null;
    const step = Math.ceil(found.length / 20000);
    const voxels = found.filter((_, n) => n % step === 0).map((index) => this.voxel(index));
    const centre = [0, 1, 2].map(
      (axis) => voxels.reduce((sum, voxel) => sum + voxel[axis], 0) / voxels.length,
    );
    const away = (voxel) => Math.hypot(...voxel.map((at, axis) => (at - centre[axis]) * this.spacing[axis]));
    return voxels.reduce((best, voxel) => (away(voxel) < away(best) ? voxel : best));
  }
}
