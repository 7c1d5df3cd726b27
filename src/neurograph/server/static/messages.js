// What the page says when something is missing or went wrong.

import { byId } from "./dom.js";

/** A message in place of the brain. */
export function showInstead(heading, text) {
  byId("instead-heading").textContent = heading;
  byId("instead-text").textContent = text;
  byId("instead").hidden = false;
  byId("views").hidden = true;
}

export function showViews() {
  byId("instead").hidden = true;
  byId("views").hidden = false;
}

/** A remark that stays until it is dismissed. */
export function notify(text) {
  byId("notice-text").textContent = text;
  byId("notice").hidden = false;
  byId("dismiss").onclick = () => (byId("notice").hidden = true);
}

/** Whether the page is "loading" or "ready", or else has an error, which `retry` may mend. */
export function showStatus(loading, error, retry) {
  document.body.dataset.status = loading ? "loading" : error ? "error" : "ready";
  byId("app").ariaBusy = String(loading);
  byId("error").hidden = !error;
  byId("error-text").textContent = error?.message ?? "";
  byId("retry").onclick = retry;
}

const STILL = "Regions, profiles, the graph and downloads work without it.";

/** Why this browser cannot draw a brain, as a heading and a text; or null. */
export function obstacle() {
  if (!window.niivue) {
    const cure =
      "Install Node.js with npm, then install neurograph again, with a network and pip’s --no-cache-dir.";
    return [
      "This installation lacks NiiVue, which draws the brain",
      `${cure} ${STILL} So does the API, at /api/v1.`,
    ];
  }
  const gl = document.createElement("canvas").getContext("webgl2");
  gl?.getExtension("WEBGL_lose_context")?.loseContext();
  return gl
    ? null
    : ["This browser has no WebGL2", `Turn on its hardware acceleration, or use another browser. ${STILL}`];
}
