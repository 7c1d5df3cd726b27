// Which regions a graph shows, given the ids of those that are open.

/** The closed regions whose ancestors are all open, in the ontology's order. */
export function frontier(ontology, open) {
  const opened = new Set(open);
  const visit = (region) =>
    opened.has(region.id) && region.children.length ? region.children.flatMap(visit) : [region];
  return ontology.roots.flatMap(visit);
}

/** Opens the largest regions first, until there are about a dozen: the main divisions of most atlases. */
export function defaultOpen(ontology) {
  const open = [];
  for (;;) {
    const nodes = frontier(ontology, open);
    const fits = ({ children }) =>
      children.length && (nodes.length < 3 || nodes.length + children.length <= 17);
    // A region without summary regions in it, such as the fibre tracts, is of little interest.
    const divisible = (region) =>
      ontology.regions.slice(region.index, region.last).some((each) => each.summary);
    const [next] = nodes.filter((node) => fits(node) && divisible(node)).sort((a, b) => b.voxels - a.voxels);
    if (!next || nodes.length >= 14) return open;
    open.push(next.id);
  }
}

/** The regions that closing may undo next: those whose children are all among the nodes. */
export function closable(nodes) {
  const shown = new Set(nodes);
  const parents = new Set(nodes.map((node) => node.above).filter(Boolean));
  return [...parents].filter((parent) => parent.children.every((child) => shown.has(child)));
}
