// An atlas: its regions, and its volumes if they can be drawn.

import { bytes, json } from "./api.js";
import { Grid, openImage, readValues } from "./volume.js";

export class Ontology {
  /** The server lists each region before its descendants, so these have the indices up to its `last`. */
  constructor(regions) {
    this.regions = regions;
    this.byId = new Map(regions.map((region) => [region.id, region]));
    this.roots = [];
    for (const region of regions) {
      Object.assign(region, { children: [], last: region.index, above: this.byId.get(region.parent) });
      if (region.voxels) (region.above?.children ?? this.roots).push(region);
      for (let up = region.above; up; up = up.above) up.last = region.index;
      region.parcel = region.summary ? region : region.above?.parcel;
    }
  }

  atIndex(index) {
    return this.regions[index - 1];
  }
}

export async function loadBrain(id, drawable) {
  const path = `spaces/${encodeURIComponent(id)}`;
  const [space, regions] = await Promise.all([json(path), json(`${path}/ontology`)]);
  const brain = { path, space, ontology: new Ontology(regions), grid: null };
  if (!drawable || space.points) return brain;

  const [image, anatomy, hemispheres] = await Promise.all([
    bytes(`${path}/volumes/labels`).then(openImage),
    bytes(`${path}/volumes/anatomy`).then(readValues),
    bytes(`${path}/volumes/hemispheres`).then(readValues),
  ]);
  const [grid, labels] = [new Grid(image), image.img2RAS()];
  // Borders follow the summary regions: the finest labels, such as cortical layers, would be a mesh of lines.
  const parcels = labels.map((label) => label && (brain.ontology.atIndex(label).parcel?.index ?? label));
  return { ...brain, grid, labels, anatomy, hemispheres, parcels, bounds: grid.bounds(labels) };
}

export const SIDES = [undefined, "left", "right"];

/** Where to look at a region, in mm: on `side`, or else where `values` are strongest in it. */
export function locate(brain, region, side, values) {
  const { grid, labels, hemispheres } = brain;
  if (!grid) return region.center;
  const inside = (n) => labels[n] >= region.index && labels[n] <= region.last;
  const allowed = (n) => inside(n) && (side === "both" || SIDES[hemispheres[n]] === side);
  let [peak, hemisphere] = [0, SIDES.indexOf(side === "left" ? "left" : "right")];
  for (let n = 0; values && n < grid.size; n++) {
    if (Math.abs(values[n]) > peak && allowed(n)) [peak, hemisphere] = [Math.abs(values[n]), hemispheres[n]];
  }
  const strong = (n) => !peak || Math.abs(values[n]) >= 0.7 * peak;
  const voxel = grid.middle((n) => hemispheres[n] === hemisphere && inside(n) && strong(n));
  return voxel ? grid.toMillimetres(voxel) : region.center;
}
