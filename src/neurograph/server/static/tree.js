// The ontology as a tree, or as a list of the regions that match a search.

import { byId, html, refill } from "./dom.js";
import { memo } from "./memo.js";

const MOST_MATCHES = 200;
const fold = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

function search(regions, text) {
  const words = text.split(/\s+/);
  const rank = ({ acronym }) => (fold(acronym) === text ? 0 : fold(acronym).startsWith(text) ? 1 : 2);
  const matches = ({ acronym, name, voxels }) =>
    voxels && words.every((word) => fold(`${acronym} ${name}`).includes(word));
  return regions
    .filter(matches)
    .sort((a, b) => rank(a) - rank(b))
    .slice(0, MOST_MATCHES);
}

/** `open` are the ids to show unfolded at first. Returns a function that marks the regions of a VOI's steps. */
export function createTree(ontology, open, choose) {
  const [tree, input] = [byId("tree"), byId("search")];
  const unfolded = new Set(open);
  let chosen = new Set();

  function row(region, depth, foldable) {
    const toggle = (unfold) => {
      unfolded[unfold ? "add" : "delete"](region.id);
      draw();
    };
    const onkeydown = (event) => {
      if (event.key === "Enter" || event.key === " ") choose(region);
      else if (foldable && /^Arrow(Left|Right)$/.test(event.key)) toggle(event.key === "ArrowRight");
      else return;
      event.preventDefault();
    };
    const onTwist = (event) => {
      event.stopPropagation();
      toggle(!unfolded.has(region.id));
    };
    return html(
      "div",
      {
        role: "treeitem",
        tabindex: -1,
        title: region.name,
        "data-key": region.id,
        "aria-level": depth + 1,
        "aria-selected": String(chosen.has(region.id)),
        "aria-expanded": foldable && String(unfolded.has(region.id)),
        style: { paddingLeft: `${8 * depth}px` },
        onclick: () => choose(region),
        onkeydown,
      },
      html("span", { class: "twist", onclick: foldable && onTwist }),
      html("i", { class: "swatch", style: { background: region.color } }),
      html("b", {}, region.label),
      html("span", { class: "name" }, region.gloss),
    );
  }

  const branch = (region, depth) => [
    row(region, depth, region.children.length > 0),
    ...(unfolded.has(region.id) ? region.children.flatMap((child) => branch(child, depth + 1)) : []),
  ];
  const query = () => fold(input.value.trim());

  function draw() {
    const rows = query()
      ? search(ontology.regions, query()).map((region) => row(region, 0, false))
      : ontology.roots.flatMap((root) => branch(root, 0));
    refill(tree, rows.length ? rows : [html("p", { class: "empty" }, "No region with voxels matches.")]);
    if (rows.length) rows[0].tabIndex = 0;
  }

  const reveal = () => tree.querySelector('[aria-selected="true"]')?.scrollIntoView({ block: "nearest" });
  input.oninput = () => {
    draw();
    tree.scrollTop = 0;
    if (!query()) reveal();
  };
  input.onkeydown = (event) => {
    const first = query() && tree.querySelector("[role=treeitem]");
    if (first && event.key === "Enter") first.click();
    if (first && event.key === "ArrowDown") first.focus();
  };
  return memo((steps) => {
    chosen = new Set(steps.flatMap((step) => (step.op === "add" && step.region?.keys) || []));
    for (const id of chosen)
      for (let up = ontology.byId.get(id)?.above; up; up = up.above) unfolded.add(up.id);
    draw();
    if (!tree.contains(document.activeElement)) reveal();
  });
}
