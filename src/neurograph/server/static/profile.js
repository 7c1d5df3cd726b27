// The bar chart of a result by region. Two results get a column each, on its own scale.

import { leadOf } from "./answers.js";
import { byId, formatNumber, html, refill } from "./dom.js";
import { memo } from "./memo.js";

function column({ rows }) {
  const values = new Map(rows.map((row) => [row.id, row.value]));
  const least = rows.reduce((low, row) => Math.min(low, row.value), 0);
  const span = rows.reduce((high, row) => Math.max(high, row.value), 0) - least || 1;
  return (region) => {
    const value = values.get(region.id);
    const [left, width] = [Math.min(value, 0) - least, Math.abs(value)].map(
      (part) => `${(100 * part) / span}%`,
    );
    return [
      html("span", { class: "track" }, html("i", { style: { left, width, background: region.color } })),
      html("data", { value: String(value) }, formatNumber(value)),
    ];
  };
}

/** `goTo(id)` is called with the region that was clicked. */
export function createProfile(ontology, store, answers, goTo) {
  const list = byId("profile");
  // Where regions have names and no acronyms, the names get the room.
  const glossed = ontology.regions.some((region) => region.gloss);
  list.parentElement.style.setProperty("--label", glossed ? "58px" : "40%");
  return memo((profiles, lead, empty) => {
    const heading = (profile, n) => {
      const attributes = {
        "aria-pressed": String(n === lead),
        "data-key": `lead-${n}`,
        onclick: () => store.set({ lead: n }),
      };
      return html(
        "button",
        { ...attributes, title: "Sort by this dataset, and show its graph" },
        answers.title(profile.query.datasets),
      );
    };
    refill(byId("leads"), profiles?.length > 1 ? profiles.map(heading) : []);
    const reached = new Set(
      profiles?.flatMap(({ rows }) => rows.filter((row) => row.value).map((row) => row.id)),
    );
    if (!reached.size) {
      return list.replaceChildren(html("p", { class: "empty" }, empty));
    }
    const columns = profiles.map(column);
    const rows = leadOf(profiles, { lead }).rows.filter((row) => reached.has(row.id));
    const line = (row) =>
      html(
        "button",
        { class: "bar", title: row.name, "data-key": row.id, tabindex: -1, onclick: () => goTo(row.id) },
        html("b", {}, ontology.byId.get(row.id).label),
        glossed && columns.length === 1 && html("span", { class: "name" }, ontology.byId.get(row.id).gloss),
        ...columns.flatMap((cells) => cells(row)),
      );
    refill(list, rows.sort((a, b) => b.value - a.value).map(line));
    const digits = [...list.querySelectorAll("data")].map((number) => number.textContent.length);
    list.style.setProperty("--digits", `${Math.max(...digits)}ch`);
    list.firstElementChild.tabIndex = 0;
    list.scrollTop = 0;
  });
}
