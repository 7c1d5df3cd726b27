// NiiVue, off screen. It draws one view at a time, which is then copied to that view's canvas: so moving through
// the slices never repeats the costly 3D rendering.

import { openImage } from "./volume.js";

const RGBA32 = 2304; // NIfTI's code

// The overlay is opaque or empty. Dividing by its interpolated alpha gives clean edges, without dark fringes.
const SLICE_SHADER = `#version 300 es
precision highp float;
uniform highp sampler3D volume, overlay;
in vec3 texPos;
out vec4 color;
void main() {
  vec3 anatomy = texture(volume, texPos).rgb;
  vec4 over = texture(overlay, texPos);
  color = vec4(mix(anatomy, over.rgb / max(over.a, 0.01), 0.88 * smoothstep(0.35, 0.55, over.a)), 1.0);
}`;

export class Renderer {
  #nv;
  #grid;
  #loaded = [];

  /** `onLost` is called if the browser takes the graphics context away. */
  static async create(grid, onLost) {
    const canvas = document.createElement("canvas");
    document.createElement("div").append(canvas); // NiiVue styles the parent.
    canvas.width = canvas.height = 2;
    canvas.addEventListener("webglcontextlost", onLost);
    const nv = new niivue.Niivue({
      interactive: false,
      isResizeCanvas: false,
      isOrientationTextVisible: false,
      crosshairWidth: 0,
      sliceType: niivue.SLICE_TYPE.AXIAL,
      loadingText: "",
      logLevel: "error",
    });
    await nv.attachToCanvas(canvas, false);
    if (Math.max(...grid.shape) > nv.uiData.max3D) {
      throw new Error(`This browser draws at most ${nv.uiData.max3D} voxels a side. Use a coarser atlas.`);
    }
    nv.setCustomSliceShader(SLICE_SHADER);

    // Two empty volumes on the grid make NiiVue set up its geometry and the textures that `#load` fills.
    const [x, y, z] = grid.spacing;
    const affine = [x, 0, 0, 0, 0, y, 0, 0, 0, 0, z, 0, 0, 0, 0, 1];
    const empty = new Uint8Array(4 * grid.size);
    const { buffer } = niivue.NVImage.createNiftiArray(grid.shape, grid.spacing, affine, RGBA32, empty);
    const image = await openImage(buffer);
    nv.volumes = [image];
    nv.addVolume(image.clone());

    // The rendering takes the background alone, in one pass. Its colours come multiplied by their alpha, and are
    // blended by it again; an opacity that saturates the alpha keeps faint things from vanishing.
    nv.renderShader.use(nv.gl);
    nv.gl.uniform1f(nv.renderShader.uniforms.overlays, 0);
    nv.gl.uniform1f(nv.renderShader.uniforms.backOpacity, 100);
    return new Renderer(nv, grid);
  }

  constructor(nv, grid) {
    this.#nv = nv;
    this.#grid = grid;
  }

  /** Writes to NiiVue's textures directly: its own refresh resamples every layer, and leaks the old overlay. */
  #load(textures) {
    const { gl, volumeTexture, overlayTexture } = this.#nv;
    const targets = [
      [gl.TEXTURE0, volumeTexture],
      [gl.TEXTURE2, overlayTexture],
    ];
    targets.forEach(([unit, texture], layer) => {
      gl.activeTexture(unit);
      gl.bindTexture(gl.TEXTURE_3D, texture);
      if (!textures[layer] || this.#loaded[layer] === textures[layer]) return;
      gl.texSubImage3D(
        gl.TEXTURE_3D,
        0,
        0,
        0,
        0,
        ...this.#grid.shape,
        gl.RGBA,
        gl.UNSIGNED_BYTE,
        textures[layer],
      );
      this.#loaded[layer] = textures[layer];
    });
  }

  #draw(target, textures, draw) {
    const { canvas, gl } = this.#nv;
    if (canvas.width !== target.width) canvas.width = target.width;
    if (canvas.height !== target.height) canvas.height = target.height;
    this.#load(textures);
    gl.clearColor(0, 0, 0, 1);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    this.#nv.screenSlices = [];
    draw(this.#nv);
    const context = target.getContext("2d");
    context.save();
    context.resetTransform(); // Pixel for pixel, whatever the density of the screen
    context.fillRect(0, 0, target.width, target.height);
    context.drawImage(canvas, 0, 0);
    context.restore();
  }

  /** Draws the slice across `axis` into `rectangle` (left, top, width, height), which may exceed the canvas. */
  slice(target, textures, axis, position, rectangle) {
    const { SAGITTAL, CORONAL, AXIAL } = niivue.SLICE_TYPE;
    this.#draw(target, textures, (nv) => {
      nv.scene.crosshairPos[axis] = (position + 0.5) / this.#grid.shape[axis];
      nv.draw2D(rectangle, [SAGITTAL, CORONAL, AXIAL][axis]);
    });
  }

  /** Returns a function from a voxel to where it was drawn, as shares of the width and height. */
  volume(target, texture, { azimuth, elevation, zoom }) {
    this.#draw(target, [texture], (nv) => {
      Object.assign(nv.scene, {
        renderAzimuth: azimuth,
        renderElevation: elevation,
        volScaleMultiplier: zoom,
      });
      nv.draw3D();
    });
    const [m] = this.#nv.calculateMvpMatrix(null, undefined, azimuth, elevation);
    const [dx, dy, dz] = this.#grid.spacing;
    const along = (n, [x, y, z]) => m[n] * x * dx + m[4 + n] * y * dy + m[8 + n] * z * dz + m[12 + n];
    return (voxel) => [(1 + along(0, voxel)) / 2, (1 - along(1, voxel)) / 2];
  }
}
