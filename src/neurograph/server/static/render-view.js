// The 3D rendering, and turning it.

import { VOI_COLOR } from "./colors.js";
import { clamp } from "./dom.js";
import { View } from "./view.js";

const KEYS = { ArrowLeft: [-15, 0], ArrowRight: [15, 0], ArrowUp: [0, -15], ArrowDown: [0, 15] };
const DRAFT_DENSITY = 0.5; // While it is dragged, a quarter of the rays or fewer

export class RenderView extends View {
  #grip = null;

  /** `onTurn(camera)` is given the new azimuth, elevation and zoom. */
  constructor(figure, brain, renderer, onTurn) {
    super(figure, "The 3D rendering. Arrows turn it; plus and minus zoom.");
    Object.assign(this, { brain, renderer, onTurn });
    Object.assign(this.marks, {
      onpointerdown: (event) => {
        this.marks.setPointerCapture(event.pointerId);
        this.#grip = event;
      },
      onpointermove: (event) => {
        if (!this.#grip) return;
        this.#turn((event.clientX - this.#grip.clientX) / 2, (event.clientY - this.#grip.clientY) / 2);
        this.#grip = event;
      },
      onlostpointercapture: () => {
        this.#grip = null;
        this.refresh();
      },
      onkeydown: (event) => {
        if (event.key in KEYS) this.#turn(...KEYS[event.key]);
        else if ("+=-".includes(event.key) && !event.ctrlKey && !event.metaKey) this.#zoom(event.key !== "-");
        else return;
        event.preventDefault();
      },
    });
    const wheel = (event) => {
      event.preventDefault();
      this.#zoom(event.deltaY < 0);
    };
    this.marks.addEventListener("wheel", wheel, { passive: false });
  }

  #turn(across, down) {
    const [azimuth, elevation, zoom] = this.scene.camera;
    this.onTurn([
      Math.round(azimuth + across + 360) % 360,
      clamp(Math.round(elevation + down), -90, 90),
      zoom,
    ]);
  }

  #zoom(closer) {
    const { camera } = this.scene;
    this.onTurn(camera.with(2, clamp(Math.round(camera[2] * 10 + (closer ? 1 : -1)) / 10, 0.5, 4)));
  }

  inputs() {
    return [this.scene.rendering, ...this.scene.camera, Boolean(this.#grip)];
  }

  drawPicture() {
    const { grid, bounds } = this.brain;
    const [azimuth, elevation, zoom] = this.scene.camera;
    // NiiVue shows 0.8 of the grid's diagonal along the shorter side. Give the brain's length that side instead.
    const diagonal = Math.hypot(...grid.shape.map((size, axis) => size * grid.spacing[axis]));
    const length = Math.max(
      ...grid.spacing.map((step, axis) => step * (bounds[1][axis] - bounds[0][axis] + 1)),
    );
    const fit = (0.8 * diagonal * Math.min(1.06, Math.max(1, this.width / this.height))) / (1.08 * length);
    this.reset(this.picture, this.#grip ? DRAFT_DENSITY : devicePixelRatio);
    this.project = this.renderer.volume(this.picture, this.scene.rendering, {
      azimuth,
      elevation,
      zoom: zoom * fit,
    });
  }

  drawMarks(context) {
    const { spacing } = this.brain.grid;
    const origin = this.project([0, 0, 0]);
    const axes = [0, 1, 2].map((axis) => {
      const [x, y] = this.project([0, 0, 0].with(axis, 1 / spacing[axis]));
      return [(x - origin[0]) * this.width, (y - origin[1]) * this.height];
    });
    const unit = Math.hypot(...axes.flat()) / Math.SQRT2; // Pixels to a millimetre
    if (this.scene.voi) this.#drawSilhouette(context, unit * Math.max(...spacing));
    this.#drawCompass(context, axes, unit);
  }

  /** The VOI's outline, which shows even behind a solid result. `size` is that of a voxel, in pixels. */
  #drawSilhouette(context, size) {
    const { voi } = this.scene;
    const dots = new Map(); // One in each square of half a voxel is enough.
    for (let n = voi.indexOf(1); n >= 0; n = voi.indexOf(1, n + 1)) {
      const [across, down] = this.project(this.brain.grid.voxel(n));
      const [x, y] = [across * this.width, down * this.height];
      dots.set(Math.round((2 * x) / size) * 65536 + Math.round((2 * y) / size), [x, y]);
    }
    const stamp = (radius) => {
      for (const [x, y] of dots.values()) {
        context.beginPath();
        context.arc(x, y, radius, 0, 2 * Math.PI);
        context.fill();
      }
    };
    context.fillStyle = VOI_COLOR;
    stamp(0.8 * size + 1.2);
    context.globalCompositeOperation = "destination-out";
    stamp(0.8 * size);
    context.globalCompositeOperation = "source-over";
  }

  #drawCompass(context, axes, unit) {
    const [x, y] = [42, this.height - 36];
    for (const [text, axis, sign] of [
      ["L", 0, -1],
      ["R", 0, 1],
      ["A", 1, 1],
      ["S", 2, 1],
    ]) {
      const [across, down] = axes[axis].map((part) => (sign * part) / unit);
      if (Math.hypot(across, down) < 0.35) continue; // It points at the eye.
      Object.assign(context, { strokeStyle: "#7d889c", lineWidth: 1 }).beginPath();
      context.moveTo(x, y);
      context.lineTo(x + 20 * across, y + 20 * down);
      context.stroke();
      this.letter(context, text, x + 30 * across, y + 30 * down);
    }
  }
}
