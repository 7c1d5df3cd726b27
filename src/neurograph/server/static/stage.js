// The four views of the brain, and the line that says what is under the cursor.

import { SIDES, regionShape } from "./brain.js";
import { byId, formatNumber, html } from "./dom.js";
import { memo } from "./memo.js";
import { RenderView } from "./render-view.js";
import { SliceView } from "./slice-view.js";
import { anatomyTexture, glassTexture, renderTexture, sliceTexture } from "./textures.js";

const figure = (name) => document.querySelector(`[data-view="${name}"]`);

export class Stage {
  #hovered = null;

  constructor(brain, renderer, store) {
    Object.assign(this, { brain, store });
    const { grid } = brain;
    const on = {
      move: (voxel) => store.set({ crosshair: grid.toMillimetres(voxel) }),
      hover: (voxel) => {
        this.#hovered = voxel;
        this.#describe();
      },
      stroke: (voxels) => {
        const centers = voxels.map((voxel) => grid.toMillimetres(voxel));
        store.apply(
          { spheres: { centers, radius: this.radius } },
          store.state.tool === "erase" ? "erase" : "add",
        );
        store.set({ crosshair: centers[centers.length >> 1] });
      },
      pick: (voxel) => {
        const index = grid.index(voxel);
        const region = brain.ontology.atIndex(brain.parcels[index]);
        if (region) store.apply(regionShape(region, SIDES[brain.hemispheres[index]]));
        on.move(voxel);
      },
    };
    this.views = ["coronal", "sagittal", "axial"].map(
      (name) => new SliceView(figure(name), brain, renderer, on),
    );
    this.views.push(new RenderView(figure("rendering"), brain, renderer, (camera) => store.set({ camera })));
    this.glass = glassTexture(brain);
    this.anatomy = memo((tinted) => anatomyTexture(brain, tinted));
    this.shown = memo((layers) => layers.filter((layer) => layer.visible));
    this.flat = memo((layers) => sliceTexture(grid, layers));
    this.solid = memo((layers, voi) => {
      const results = layers.filter((layer) => !layer.beneath);
      return renderTexture(grid, this.glass, results.length ? results : layers, voi);
    });
  }

  /** In mm; by default three voxels. */
  get radius() {
    return this.store.state.radius ?? Number((3 * Math.min(...this.brain.grid.spacing)).toPrecision(2));
  }

  show(state, layers, voi) {
    const { grid, bounds } = this.brain;
    // Off the midline, where a sagittal slice shows little.
    const standard = () =>
      grid.nearest([0.62, 0.5, 0.5].map((at, n) => bounds[0][n] + at * (bounds[1][n] - bounds[0][n])));
    this.crosshair = state.crosshair ? grid.toVoxel(state.crosshair) : standard();
    this.layers = layers;
    const [shown, mask] = [this.shown(layers), voi.value?.mask];
    const scene = {
      ...state,
      crosshair: this.crosshair,
      radius: this.radius,
      voi: mask,
      waiting: voi.loading,
      slices: [this.anatomy(state.tinted), this.flat(shown)],
      rendering: this.solid(shown, mask),
    };
    for (const view of this.views) view.show(scene);
    this.#describe();
  }

  #describe() {
    const { grid, labels, hemispheres, ontology } = this.brain;
    const voxel = this.#hovered ?? this.crosshair;
    const index = grid.index(voxel);
    const region = ontology.atIndex(labels[index]);
    const side = SIDES[hemispheres[index]];
    const value = ({ values, palette, name }) =>
      html(
        "span",
        { class: "reading", title: name },
        html("i", { class: "swatch", style: { background: palette.positive.stops.at(-2) } }),
        formatNumber(values[index], 4),
      );
    const place = grid.toMillimetres(voxel).map((mm) => formatNumber(mm, 4));
    byId("cursor").replaceChildren(
      html("i", { class: "swatch", style: { background: region?.color ?? "transparent" } }),
      html("b", {}, region?.acronym),
      html(
        "span",
        { class: "name" },
        region ? [region.gloss, side].filter(Boolean).join(", ") : "Outside the regions",
      ),
      ...this.layers.map(value),
      html("span", { class: "muted" }, `${place.join(", ")} mm`),
    );
  }
}
