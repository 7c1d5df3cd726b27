// The region graph: regions on a ring in the order of the ontology, and the strongest edges across it.

import { byId, clamp, formatNumber, html, refill, svg } from "./dom.js";
import { closable } from "./hierarchy.js";
import { memo } from "./memo.js";

const shorten = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
const polar = (angle, radius) => [radius * Math.sin(angle), -radius * Math.cos(angle)];

/** A curve through the inside of the ring, with an arrowhead. The two directions of a pair bend apart. */
function arrow(from, to, clearance, width) {
  const chord = [to[0] - from[0], to[1] - from[1]];
  const out = 0.5 * Math.max(0.42, 0.92 - (0.6 * Math.hypot(...chord)) / Math.hypot(...from)); // Neighbours stay near the ring.
  const bend = [out * (from[0] + to[0]) - 0.07 * chord[1], out * (from[1] + to[1]) + 0.07 * chord[0]];
  const length = Math.hypot(to[0] - bend[0], to[1] - bend[1]);
  const [x, y] = to.map((at, n) => (at - bend[n]) / length);
  const back = (by, aside = 0) => [to[0] - x * by - y * aside, to[1] - y * by + x * aside];
  const [head, half] = [5 + 1.4 * width, 2 + 0.8 * width];
  return [
    svg("path", { d: `M${from} Q${bend} ${back(clearance + head)}`, fill: "none", "stroke-width": width }),
    svg("path", {
      d: `M${back(clearance)} L${back(clearance + head, half)} L${back(clearance + head, -half)}Z`,
      stroke: "none",
    }),
  ];
}

function summarize(edges) {
  if (!edges.length) return "no edges between these regions";
  const [weakest, strongest] = [edges.at(-1), edges[0]].map(({ value }) => formatNumber(Math.abs(value), 2));
  const rest = edges.some(({ value }) => value < 0)
    ? "; dashed is negative"
    : ". Click a ringed region to open it";
  return `normalised density ${weakest} to ${strongest}${rest}`;
}

export class Graph {
  #graph = null;

  /** `on` has `open(region)`, `close(region)` and `goTo(id)`. */
  constructor(ontology, on) {
    Object.assign(this, { ontology, on, canvas: byId("graph"), caption: byId("graph-caption") });
    new ResizeObserver(() => this.#draw()).observe(this.canvas.parentElement);
  }

  /** `name` is that of the graph's dataset. */
  show = memo((graph, name) => {
    [this.#graph, this.name] = [graph, name];
    this.#draw();
  });

  #draw() {
    const { clientWidth: width, clientHeight: height } = this.canvas.parentElement;
    const nodes = this.#graph?.nodes.map(({ id }) => this.ontology.byId.get(id)) ?? [];
    const wanted = this.#graph ? this.#graph.query.top - nodes.length : 0;
    const edges = this.#graph?.edges.filter(({ source, target }) => source !== target).slice(0, wanted) ?? [];
    const parents = closable(nodes);
    const chip = (region) => {
      const attributes = {
        "aria-label": `Close ${region.label}`,
        title: `Close ${region.name}`,
        "data-key": region.id,
      };
      return html(
        "button",
        { ...attributes, onclick: () => this.on.close(region) },
        html("i", { class: "swatch", style: { background: region.color } }),
        region.label,
        " ×",
      );
    };
    refill(byId("opened"), parents.map(chip));

    const side = Math.min(width, height);
    const upright = nodes.length <= 18; // Beyond that, labels lie along the radius.
    const longest = clamp(
      Math.max(...nodes.map((node) => node.label.length)),
      3,
      side > 500 ? 16 : upright ? 8 : 7,
    );
    const font = clamp((2.1 * side) / nodes.length, 6, side > 500 ? 14 : 11);
    const radius = Math.max(
      20,
      Math.min(height / 2 - (upright ? 1.5 : 0.62 * longest) * font, width / 2 - 0.62 * font * longest) - 15,
    );
    const dot = clamp((1.8 * radius) / nodes.length, 2, side > 500 ? 10 : 6.5);
    const angles = new Map(nodes.map((node, n) => [node.id, (2 * Math.PI * (n + 2)) / nodes.length]));
    const layout = { radius, dot, font, angles, upright, letters: longest + (upright ? 4 : 1) };

    this.summary = this.#graph ? `${this.name}: ${summarize(edges)}.` : "";
    this.canvas.setAttribute("viewBox", `${-width / 2} ${-height / 2} ${width} ${height}`);
    this.edges = edges
      .map((edge) => this.#edge(edge, Math.abs(edge.value / edges[0].value), layout))
      .reverse();
    refill(this.canvas, [
      ...parents.map((parent) => this.#arc(parent, layout)),
      ...this.edges,
      ...nodes.map((node, n) => this.#node(node, layout, n === 0)),
    ]);
    this.#highlight(null);
  }

  #edge({ source, target, value }, share, { radius, dot, angles }) {
    const [from, to] = [source, target].map((id) => this.ontology.byId.get(id));
    const color = value < 0 ? "#4aa3f0" : from.color;
    const width = (0.5 + 3.5 * Math.sqrt(share)) * clamp(dot / 6.5, 0.5, 1.6);
    const attributes = { class: "edge", stroke: color, fill: color, opacity: 0.35 + 0.6 * Math.sqrt(share) };
    return svg(
      "g",
      {
        ...attributes,
        "data-source": source,
        "data-target": target,
        "data-value": value,
        "stroke-dasharray": value < 0 && "5 3",
      },
      svg("title", {}, `${from.label} → ${to.label}: ${formatNumber(value)}`),
      ...arrow(polar(angles.get(source), radius), polar(angles.get(target), radius), dot + 3, width),
    );
  }

  /** A band behind the children of an open region. */
  #arc(parent, { radius, dot, angles }) {
    const [first, last] = [parent.children[0], parent.children.at(-1)].map(({ id }) => angles.get(id));
    const d = `M${polar(first, radius)} A${radius},${radius} 0 ${+(last - first > Math.PI)} 1 ${polar(last, radius)}`;
    const attributes = { class: "arc", d, stroke: parent.color, "stroke-width": 2 * dot + 9 };
    return svg(
      "path",
      { ...attributes, onclick: () => this.on.close(parent) },
      svg("title", {}, `Close ${parent.name}`),
    );
  }

  #node(region, { radius, dot, font, angles, upright, letters }, first) {
    const angle = angles.get(region.id);
    const [cx, cy] = polar(angle, radius);
    const [x, y] = polar(angle, radius + dot + (upright ? 7 + 0.5 * font * Math.abs(Math.cos(angle)) : 7));
    const label = upright
      ? { "text-anchor": Math.abs(x) < 0.15 * radius ? "middle" : x > 0 ? "start" : "end" }
      : {
          "text-anchor": x >= 0 ? "start" : "end",
          transform: `rotate(${(angle * 180) / Math.PI + (x >= 0 ? -90 : 90)} ${x} ${y})`,
        };
    const opens = region.children.length > 0;
    const act = () => (opens ? this.on.open(region) : this.on.goTo(region.id));
    const onkeydown = (event) => {
      if (event.key === "Enter" || event.key === " ") act();
      else if (event.key === "Backspace" && region.above) this.on.close(region.above);
      else return;
      event.preventDefault();
      if (!event.target.isConnected || opens || event.key === "Backspace") this.canvas.focus(); // This node will go.
    };
    const [enter, leave] = [() => this.#highlight(region), () => this.#highlight(null)];
    return svg(
      "g",
      {
        class: "node",
        role: "button",
        tabindex: first ? 0 : -1,
        "aria-label": `${opens ? "Open" : "Go to"} ${region.label}`,
        "data-key": region.id,
        onclick: act,
        onkeydown,
        onpointerenter: enter,
        onpointerleave: leave,
        onfocusin: enter,
        onfocusout: leave,
      },
      svg("circle", { cx, cy, r: dot + 2, fill: "#12161e", stroke: opens && region.color }),
      svg("circle", { cx, cy, r: opens ? dot - 0.5 : dot, fill: region.color }),
      svg("text", { x, y, "font-size": font, ...label }, shorten(region.label, letters)),
    );
  }

  #highlight(region) {
    const id = String(region?.id);
    for (const edge of this.edges) {
      edge.classList.toggle(
        "faint",
        Boolean(region) && edge.dataset.source !== id && edge.dataset.target !== id,
      );
    }
    this.caption.textContent = region ? region.name : this.summary;
  }
}
