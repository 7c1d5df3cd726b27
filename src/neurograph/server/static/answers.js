// Keeps the server's answers in step with the state.

import { Latest, bytes, json, request } from "./api.js";
import { PALETTES, defaultRange, summarize } from "./colors.js";
import { memo } from "./memo.js";
import { readValues } from "./volume.js";

/** The datasets of each result: one list for a dataset or a product, two for two shown together. */
export const groups = ({ datasets, product }) => (product ? [datasets] : datasets.map((id) => [id]));

export const leadOf = (list, state) => list[Math.min(state.lead, list.length - 1)];

export const profileQuery = (query, state) => ({
  ...query,
  statistic: state.statistic,
  hemisphere: state.profileSide,
});

export class Answers {
  constructor(brain, datasets, changed) {
    this.names = new Map(datasets.map(({ id, name }) => [id, name]));
    // What is not drawn needs no orientation, and points have no NIfTI.
    const format = brain.grid ? "nifti" : "raw";
    const floats = async (path, body, signal) => {
      const buffer = await bytes(`${path}?format=${format}`, body, signal);
      const values = brain.grid ? await readValues(buffer) : new Float32Array(buffer);
      return { values, summary: summarize(values) };
    };
    const each = (load) => (queries, signal) => Promise.all(queries.map((query) => load(query, signal)));
    const loaders = {
      voi: async (voi, signal) => {
        const response = await request(`${brain.path}/voi?format=${format}`, voi, signal);
        const buffer = await response.arrayBuffer();
        return {
          count: Number(response.headers.get("X-VOI-Voxels")),
          mask: brain.grid && (await readValues(buffer)),
        };
      },
      results: each(async (query, signal) => ({ query, ...(await floats("query", query, signal)) })),
      profiles: each(async (query, signal) => ({ query, rows: await json("profile", query, signal) })),
      overlay: async (name, signal) => ({
        name,
        ...(await floats(`${brain.path}/overlays/${encodeURIComponent(name)}`, undefined, signal)),
      }),
      graph: async (query, signal) => ({ query, ...(await json("graph", query, signal)) }),
    };
    this.all = Object.entries(loaders).map(([name, load]) => (this[name] = new Latest(load, changed)));
  }

  /** `nodes` are the regions that the graph shows. */
  follow(state, nodes) {
    const { steps, direction } = state;
    const queries = steps.length
      ? groups(state).map((datasets) => ({ datasets, direction, voi: { steps } }))
      : null;
    this.voi.want(queries && { steps });
    this.results.want(queries);
    this.profiles.want(queries && queries.map((query) => profileQuery(query, state)));
    this.overlay.want(state.overlay);
    // Each node may have an edge to itself, which is not drawn.
    const regions = nodes.map(({ id }) => id);
    this.graph.want({ datasets: leadOf(groups(state), state), regions, top: state.edges + regions.length });
  }

  title(datasets) {
    return datasets.map((id) => this.names.get(id)).join(" × ");
  }

  /** What has a colour bar: the results, then the overlay. */
  layers = memo((results, overlay, ranges, hidden) => {
    const layers = (results ?? []).map((result, n) => {
      const key = n ? "second" : "first";
      return {
        ...result,
        key,
        name: this.title(result.query.datasets),
        standard: defaultRange(result.summary),
      };
    });
    if (overlay)
      layers.push({
        ...overlay,
        key: "overlay",
        beneath: true,
        standard: defaultRange(overlay.summary, 0.95),
      });
    return layers.map((layer) => ({
      ...layer,
      palette: PALETTES[layer.beneath ? (results?.length > 1 ? "third" : "second") : layer.key],
      range: ranges[layer.key] ?? layer.standard,
      visible: !hidden.includes(layer.key),
    }));
  });
}
