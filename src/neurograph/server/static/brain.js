// An atlas: its regions, and its volumes if they can be drawn.

import { bytes, json } from "./api.js";
import { Grid, openImage, readValues } from "./volume.js";

export const SIDES = [undefined, "left", "right"];

class Ontology {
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

  /**
   * Gives each region a `label`, and a `side` if it lies on one. Many human atlases have a region for each side,
   * and both of one name.
   */
  findSides(labels, hemispheres) {
    const counts = SIDES.map(() => new Float64Array(this.regions.length + 1));
    for (let n = 0; n < labels.length; n++) counts[hemispheres[n]][labels[n]]++;
    const namesakes = new Map();
    for (const { acronym } of this.regions) namesakes.set(acronym, (namesakes.get(acronym) ?? 0) + 1);
    for (const region of this.regions) {
      const voxels = (count) => count.subarray(region.index, region.last + 1).reduce((a, b) => a + b);
      region.side = SIDES[counts.findIndex((count) => voxels(count) > 0.9 * region.voxels)];
      const prefix =
        region.side && namesakes.get(region.acronym) > 1 ? `${region.side[0].toUpperCase()} ` : "";
      region.label = prefix + region.acronym;
      region.gloss = region.name === region.acronym ? "" : region.name;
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
  if (!drawable || space.points) {
    const raw = (kind) => bytes(`${path}/volumes/${kind}?format=raw`);
    const [labels, hemispheres] = await Promise.all([raw("labels"), raw("hemispheres")]);
    const Labels = labels.byteLength === 2 * hemispheres.byteLength ? Uint16Array : Uint32Array;
    brain.ontology.findSides(new Labels(labels), new Uint8Array(hemispheres));
    return brain;
  }

  const [image, anatomy, hemispheres] = await Promise.all([
    bytes(`${path}/volumes/labels`).then(openImage),
    bytes(`${path}/volumes/anatomy`).then(readValues),
    bytes(`${path}/volumes/hemispheres`).then(readValues),
  ]);
  const [grid, labels] = [new Grid(image), image.img2RAS()];
  brain.ontology.findSides(labels, hemispheres);
  // Borders follow the summary regions: the finest labels, such as cortical layers, would be a mesh of lines.
  const parcels = labels.map((label) => label && (brain.ontology.atIndex(label).parcel?.index ?? label));
  return { ...brain, grid, labels, anatomy, hemispheres, parcels, bounds: grid.bounds(labels) };
}

/** The shape of a step that takes a region on a side; or all of it, if it has only one. */
export const regionShape = (region, side) => ({
  region: { keys: [region.id], hemisphere: region.side ? "both" : (side ?? "both") },
});

/** Where to look at a region, in mm: on `side`, or else where `values` are strongest in it. */
export function locate(brain, region, side, values) {
  const { grid, labels, hemispheres } = brain;
  if (!grid) return region.center;
  const inside = (n) => labels[n] >= region.index && labels[n] <= region.last;
  const allowed = (n) => inside(n) && (side === "both" || SIDES[hemispheres[n]] === side);
  let [peak, hemisphere] = [0, SIDES.indexOf(region.side ?? (side === "left" ? "left" : "right"))];
  for (let n = 0; values && n < grid.size; n++) {
    if (Math.abs(values[n]) > peak && allowed(n)) [peak, hemisphere] = [Math.abs(values[n]), hemispheres[n]];
  }
  const strong = (n) => !peak || Math.abs(values[n]) >= 0.7 * peak;
  const voxel = grid.middle((n) => hemispheres[n] === hemisphere && inside(n) && strong(n));
  return voxel ? grid.toMillimetres(voxel) : region.center;
}
