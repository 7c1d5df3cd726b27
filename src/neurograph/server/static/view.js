// What a slice and the rendering share: a picture, redrawn only when its inputs change, under a canvas of marks.

import { html } from "./dom.js";

export class View {
  #drawn = [];
  #queued = false;

  constructor(figure, label) {
    this.picture = html("canvas", { class: "picture", "aria-hidden": "true" });
    this.marks = html("canvas", { class: "marks", tabindex: 0, role: "application", "aria-label": label });
    this.frame = figure.querySelector(".frame");
    this.frame.replaceChildren(this.picture, this.marks);
    new ResizeObserver(() => this.refresh()).observe(this.frame);
  }

  show(scene) {
    this.scene = scene;
    this.refresh();
  }

  refresh() {
    if (this.#queued) return;
    this.#queued = true;
    requestAnimationFrame(() => {
      this.#queued = false;
      [this.width, this.height] = [this.frame.clientWidth, this.frame.clientHeight];
      if (!this.scene || !this.width || !this.height) return;
      const inputs = [this.width, this.height, devicePixelRatio, ...this.inputs()];
      const changed = inputs.some((input, n) => input !== this.#drawn[n]);
      this.#drawn = inputs;
      if (changed) this.drawPicture();
      if (changed || this.liveMarks) this.drawMarks(this.reset(this.marks));
    });
  }

  /** Clears and sizes a canvas, and returns its context in the units of the page. */
  reset(canvas, density = devicePixelRatio) {
    canvas.width = Math.round(this.width * density);
    canvas.height = Math.round(this.height * density);
    const context = canvas.getContext("2d");
    context.scale(density, density);
    return context;
  }

  letter(context, text, x, y) {
    Object.assign(context, {
      font: "600 13px system-ui, sans-serif",
      textAlign: "center",
      textBaseline: "middle",
    });
    Object.assign(context, { fillStyle: "#c3cbd9", strokeStyle: "#000", lineWidth: 3, lineJoin: "round" });
    context.strokeText(text, x, y);
    context.fillText(text, x, y);
  }
}
