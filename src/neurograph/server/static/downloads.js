// Saves the server's own answers as files.

import { profileQuery } from "./answers.js";
import { request } from "./api.js";
import { html } from "./dom.js";

export function createDownloads(brain, store, report) {
  const save = async (name, path, body) => {
    try {
      const href = URL.createObjectURL(await (await request(path, body)).blob());
      html("a", { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60000);
    } catch (error) {
      report(error.message);
    }
  };
  const stem = (query) => `${query.datasets.join("-x-")}-${query.direction}`;
  return {
    hasGrid: !brain.space.points,
    voi: () => save("voi.nii.gz", `${brain.path}/voi?format=nifti.gz`, { steps: store.state.steps }),
    result: (query) => save(`${stem(query)}.nii.gz`, "query?format=nifti.gz", query),
    profile: (query) => save(`${stem(query)}.csv`, "profile?format=csv", profileQuery(query, store.state)),
  };
}
