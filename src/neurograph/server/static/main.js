// Starts the page, and redraws its parts when the state or an answer changes.

import { Answers, leadOf } from "./answers.js";
import { json } from "./api.js";
import { loadBrain, locate, regionShape } from "./brain.js";
import { createControls } from "./controls.js";
import { byId } from "./dom.js";
import { createDownloads } from "./downloads.js";
import { readFragment } from "./fragment.js";
import { Graph } from "./graph.js";
import { defaultOpen, frontier } from "./hierarchy.js";
import { createLegend } from "./legend.js";
import { notify, obstacle, showInstead, showStatus, showViews } from "./messages.js";
import { createProfile } from "./profile.js";
import { Renderer } from "./renderer.js";
import { Stage } from "./stage.js";
import { Store } from "./store.js";
import { createTree } from "./tree.js";

/** The state in the address, without what this server does not have. */
function readAddress({ hash }, datasets, spaces) {
  const { state, damaged } = readFragment(hash);
  const known = [...new Set(state.datasets)].flatMap(
    (id) => datasets.find((dataset) => dataset.id === id) ?? [],
  );
  const space = spaces.find(({ id }) => id === (known[0] ?? datasets[0]).space);
  const ids = known.filter((dataset) => dataset.space === space.id).map(({ id }) => id);
  const missing = state.datasets.filter((id) => !ids.includes(id));
  if (state.overlay !== null && !space.overlays.some(({ name }) => name === state.overlay)) {
    missing.push(state.overlay);
    state.overlay = null;
  }
  const faults = [
    damaged.length && `The address is damaged, so part of the view was not restored: ${damaged.join(", ")}.`,
    missing.length && `The address names what is not served on this atlas: ${missing.join(", ")}.`,
  ].filter(Boolean);
  if (faults.length) notify(faults.join(" "));
  return { space, state: { ...state, datasets: ids.length ? ids : [datasets[0].id] } };
}

/** NiiVue for this brain; or null, once the page says why not. */
async function startRenderer(brain, hindrance) {
  if (brain.space.points) {
    showInstead("This atlas is a set of points, so it has no slices", "Choose a region to see its profile.");
  } else if (hindrance) {
    showInstead(...hindrance);
  } else {
    try {
      const lost = () =>
        showInstead("The browser took back its graphics", "Reload the page; the view will be restored.");
      const renderer = await Renderer.create(brain.grid, lost);
      showViews();
      return renderer;
    } catch (error) {
      showInstead("The brain cannot be drawn", error.message);
    }
  }
  document.body.classList.add("undrawn");
  return null;
}

function whyNoProfile({ voi, profiles }, steps) {
  if (!steps.length) return "The regions that the VOI reaches will appear here.";
  if (profiles.loading || voi.loading) return "Loading…";
  if (profiles.error) return "The profile could not be loaded.";
  return voi.value?.count ? "No connections in this dataset, in this direction." : "The VOI is empty.";
}

function assemble(brain, renderer, datasets, state) {
  let queued = false;
  const changed = () => {
    if (!queued) queueMicrotask(render);
    queued = true;
  };
  const { ontology } = brain;
  const store = new Store(state, changed);
  const answers = new Answers(brain, datasets, changed);
  const downloads = createDownloads(brain, store, notify);
  const stage = renderer && new Stage(brain, renderer, store);
  const lead = ({ value }) => value && leadOf(value, store.state);
  const goTo = (id) =>
    store.set({
      crosshair: locate(brain, ontology.byId.get(id), store.state.profileSide, lead(answers.results)?.values),
    });

  const standardOpen = defaultOpen(ontology);
  const open = () => store.state.open ?? standardOpen;
  const graph = new Graph(ontology, {
    open: (region) => store.set({ open: [...open(), region.id] }),
    close: (region) => store.set({ open: open().filter((id) => id !== region.id) }),
    goTo,
  });
  const showTree = createTree(ontology, standardOpen, (region) => {
    store.apply(regionShape(region, store.state.side));
    store.set({ crosshair: locate(brain, region, store.state.side) });
  });
  const showControls = createControls(store, brain, datasets, stage, downloads);
  const showLegend = createLegend(store, downloads);
  const showProfile = createProfile(ontology, store, answers, goTo);
  byId("save-profile").onclick = () => downloads.profile(lead(answers.profiles).query);

  function retry() {
    for (const answer of answers.all) answer.retry();
    changed();
  }

  function render() {
    queued = false;
    const { state } = store;
    answers.follow(state, frontier(ontology, open()));
    const layers = answers.layers(answers.results.value, answers.overlay.value, state.ranges, state.hidden);
    showControls(state, answers.voi.value);
    showTree(state.steps);
    showLegend(layers);
    showProfile(answers.profiles.value, state.lead, whyNoProfile(answers, state.steps));
    byId("save-profile").disabled = !answers.profiles.value;
    graph.show(answers.graph.value, answers.title(answers.graph.value?.query.datasets ?? []));
    stage?.show(state, layers, answers.voi);
    showStatus(
      answers.all.some((answer) => answer.loading),
      answers.all.find((answer) => answer.error)?.error,
      retry,
    );
  }

  changed();
  return store;
}

async function start() {
  const [all, spaces] = await Promise.all([json("datasets"), json("spaces")]);
  const datasets = all.filter((dataset) => dataset.space);
  if (!datasets.length) {
    const others = all.length
      ? `The API, at /api/v1, serves ${all.map(({ name }) => name).join(", ")}. `
      : "";
    const cure = "Make a store with “neurograph voxel build”, or try “neurograph serve --demo”.";
    showInstead("There is no voxel dataset to show", others + cure);
    return showStatus(false);
  }
  const { space, state } = readAddress(location, datasets, spaces);
  const hindrance = obstacle();
  const brain = await loadBrain(space.id, !hindrance);
  const store = assemble(brain, await startRenderer(brain, hindrance), datasets, state);
  document.body.classList.remove("starting");
  addEventListener("hashchange", (event) => {
    const address = new URL(event.newURL); // The store may have written over `location` since.
    const next = readAddress(address, datasets, spaces);
    if (next.space === space) store.restore(next.state);
    else store.restart(address.hash);
  });
}

start().catch((error) => {
  showInstead("The viewer could not start", "");
  showStatus(false, error, () => location.reload());
});
