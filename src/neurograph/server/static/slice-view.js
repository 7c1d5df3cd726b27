// One slice: its outlines, crosshair and brush, and what the pointer and the keys do on it.

import { VOI_COLOR } from "./colors.js";
import { formatNumber } from "./dom.js";
import { outline } from "./outlines.js";
import { View } from "./view.js";

// `axes` are those that run across, up and through; `sides` are the letters at the left, right and top.
const PLANES = {
  sagittal: { axes: [1, 2, 0], sides: "PAS" },
  coronal: { axes: [0, 2, 1], sides: "LRS" },
  axial: { axes: [0, 1, 2], sides: "LRA" },
};
const MARGIN = 20;
const ERASE_COLOR = "#ff7b8a";
const KEYS = {
  ArrowLeft: [0, -1],
  ArrowRight: [0, 1],
  ArrowDown: [1, -1],
  ArrowUp: [1, 1],
  PageDown: [2, -1],
  PageUp: [2, 1],
};

export class SliceView extends View {
  liveMarks = true; // They follow the pointer, and not only the picture.
  #pointer = null; // The voxel under it
  #stroke = null; // The voxels of the stroke being drawn
  #pending = null; // The last stroke, shown until the server's VOI arrives
  #dragging = false;

  /** `on` has `move(voxel)`, `hover(voxel)`, `stroke(voxels)` and `pick(voxel)`. */
  constructor(figure, brain, renderer, on) {
    const name = figure.dataset.view;
    super(
      figure,
      `The ${name} slice. Arrows and Page keys move the crosshair; Enter applies the tool there.`,
    );
    Object.assign(this, PLANES[name], { brain, grid: brain.grid, renderer, on });
    this.slider = figure.querySelector("input");
    this.caption = figure.querySelector("output");
    this.slider.max = this.grid.shape[this.axes[2]] - 1;
    this.slider.oninput = () => this.#step(2, this.slider.valueAsNumber - this.position);
    Object.assign(this.marks, {
      onpointerdown: (event) => this.#press(event),
      onpointermove: (event) => this.#move(event),
      onpointerup: () => this.#release(),
      onpointercancel: () => this.#cancel(),
      onpointerleave: () => this.#hover(null),
      oncontextmenu: (event) => event.preventDefault(),
      onkeydown: (event) => this.#key(event),
    });
    this.marks.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
  }

  get position() {
    return this.scene.crosshair[this.axes[2]];
  }

  show(scene) {
    if (!scene.waiting) this.#pending = null;
    super.show(scene);
    const axis = this.axes[2];
    this.slider.value = this.position;
    this.caption.textContent = `${"xyz"[axis]} ${formatNumber(this.grid.toMillimetres(scene.crosshair)[axis], 4)} mm`;
    this.marks.dataset.tool = scene.tool;
  }

  inputs() {
    return [this.position, ...this.scene.slices, this.scene.voi, this.scene.borders];
  }

  /** Fits the brain, not the grid with its empty margins, into the frame. */
  #fit() {
    const [across, up] = this.axes;
    const [first, last] = this.brain.bounds;
    const { spacing } = this.grid;
    const extent = (axis) => (last[axis] - first[axis] + 1) * spacing[axis];
    const room = [this.width, this.height].map((size) => Math.max(1, size - 2 * MARGIN));
    this.zoom = Math.min(room[0] / extent(across), room[1] / extent(up)); // Pixels to a millimetre
    this.toPage = new DOMMatrix()
      .translate(this.width / 2, this.height / 2)
      .scale(this.zoom * spacing[across], -this.zoom * spacing[up])
      .translate(-(first[across] + last[across]) / 2, -(first[up] + last[up]) / 2);
  }

  #place(voxel) {
    return this.toPage.transformPoint({ x: voxel[this.axes[0]], y: voxel[this.axes[1]] });
  }

  drawPicture() {
    this.#fit();
    const { grid, scene } = this;
    const context = this.reset(this.picture);
    const low = this.#place([-0.5, -0.5, -0.5]);
    const high = this.#place(grid.shape.map((size) => size - 0.5));
    const rectangle = [low.x, high.y, high.x - low.x, low.y - high.y].map((at) =>
      Math.round(at * devicePixelRatio),
    );
    this.renderer.slice(this.picture, scene.slices, this.axes[2], this.position, rectangle);

    const trace = (values, ...pens) => {
      const path = new Path2D();
      path.addPath(outline(values, grid, this.axes, this.position), this.toPage);
      for (const [strokeStyle, lineWidth] of pens) {
        Object.assign(context, { strokeStyle, lineWidth, lineCap: "round" }).stroke(path);
      }
    };
    if (scene.borders) trace(this.brain.parcels, ["#ffffff38", 0.7]);
    if (scene.voi) trace(scene.voi, ["#000000b0", 4], [VOI_COLOR, 2]);

    this.letter(context, this.sides[0], 10, this.height / 2);
    this.letter(context, this.sides[1], this.width - 10, this.height / 2);
    this.letter(context, this.sides[2], this.width / 2, 10);
    this.#drawRuler(context);
  }

  #drawRuler(context) {
    const most = this.width / 5 / this.zoom;
    const power = 10 ** Math.floor(Math.log10(most));
    const length = power * [5, 2, 1].find((factor) => factor * power <= most);
    Object.assign(context, { fillStyle: "#9aa5b8", font: "11px system-ui, sans-serif", textAlign: "left" });
    context.fillRect(10, this.height - 10, length * this.zoom, 2);
    context.fillText(`${formatNumber(length)} mm`, 16 + length * this.zoom, this.height - 9);
  }

  drawMarks(context) {
    const { crosshair, tool, radius, showCrosshair } = this.scene;
    if (showCrosshair) {
      const { x, y } = this.#place(crosshair);
      context.fillStyle = "#ffffff55";
      context.fillRect(MARGIN, y - 0.5, x - 10 - MARGIN, 1);
      context.fillRect(x + 10, y - 0.5, this.width - MARGIN - x - 10, 1);
      context.fillRect(x - 0.5, MARGIN, 1, y - 10 - MARGIN);
      context.fillRect(x - 0.5, y + 10, 1, this.height - MARGIN - y - 10);
    }
    if (tool !== "brush" && tool !== "erase") return;
    const color = tool === "erase" ? ERASE_COLOR : VOI_COLOR;
    const discs = (voxels) => {
      const path = new Path2D();
      for (const { x, y } of voxels.map((voxel) => this.#place(voxel))) {
        path.moveTo(x + radius * this.zoom, y);
        path.arc(x, y, radius * this.zoom, 0, 2 * Math.PI);
      }
      return path;
    };
    Object.assign(context, { fillStyle: `${color}66`, strokeStyle: color, lineWidth: 1.5 });
    context.fill(discs(this.#stroke ?? this.#pending ?? []));
    if (this.#pointer) context.stroke(discs([this.#pointer]));
  }

  #voxelAt(event) {
    const box = this.marks.getBoundingClientRect();
    const { x, y } = this.toPage
      .inverse()
      .transformPoint({ x: event.clientX - box.left, y: event.clientY - box.top });
    return this.grid.nearest(this.scene.crosshair.with(this.axes[0], x).with(this.axes[1], y));
  }

  #hover(voxel) {
    this.#pointer = voxel;
    this.on.hover(voxel);
    this.refresh();
  }

  #press(event) {
    if (!this.toPage) return;
    const voxel = this.#voxelAt(event);
    this.marks.setPointerCapture(event.pointerId);
    this.#dragging = this.scene.tool === "move" || event.button !== 0 || event.shiftKey;
    if (this.#dragging) this.on.move(voxel);
    else if (this.scene.tool === "pick") this.on.pick(voxel);
    else this.#stroke = [voxel];
    this.#hover(voxel);
  }

  #move(event) {
    if (!this.toPage) return;
    const voxel = this.#voxelAt(event);
    if (this.#dragging) this.on.move(voxel);
    if (this.#stroke) this.#extend(voxel);
    this.#hover(voxel);
  }

  /** Adds spheres up to `voxel`, close enough to make a tube however fast the pointer moves. */
  #extend(voxel) {
    const from = this.#stroke.at(-1);
    const distance = Math.hypot(...voxel.map((at, axis) => (at - from[axis]) * this.grid.spacing[axis]));
    const count = Math.floor(
      distance / Math.max(this.scene.radius / 3, Math.min(...this.grid.spacing)) + 1e-3,
    );
    for (let n = 1; n <= count; n++) {
      const next = this.grid.nearest(from.map((at, axis) => at + ((voxel[axis] - at) * n) / count));
      if (this.grid.index(next) !== this.grid.index(this.#stroke.at(-1))) this.#stroke.push(next);
    }
  }

  #release() {
    const stroke = this.#stroke;
    this.#cancel();
    if (!stroke) return;
    this.on.stroke(stroke);
    this.#pending = stroke;
  }

  #cancel() {
    [this.#stroke, this.#dragging] = [null, false];
    this.refresh();
  }

  #step(direction, by) {
    const { crosshair } = this.scene;
    const axis = this.axes[direction];
    this.on.move(this.grid.nearest(crosshair.with(axis, crosshair[axis] + by)));
  }

  #wheel(event) {
    event.preventDefault();
    if (this.#stroke || !this.toPage) return;
    this.#step(2, -Math.sign(event.deltaY));
    this.#hover(this.#voxelAt(event));
  }

  #key(event) {
    const { tool, crosshair } = this.scene;
    if (event.key in KEYS) this.#step(KEYS[event.key][0], KEYS[event.key][1] * (event.shiftKey ? 5 : 1));
    else if (event.key === "Escape") this.#cancel();
    else if (event.key !== "Enter" || tool === "move") return;
    else if (tool === "pick") this.on.pick(crosshair);
    else this.on.stroke([crosshair]);
    event.preventDefault();
  }
}
