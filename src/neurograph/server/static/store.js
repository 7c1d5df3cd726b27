// What the user has chosen, and the changes to the VOI that can be undone. Fields are replaced, never altered.

import { writeFragment } from "./fragment.js";

export class Store {
  #history = [];
  #timer;
  #changed;

  constructor(state, changed) {
    this.state = { tool: "brush", side: "right", combine: "replace", ...state };
    this.#changed = changed;
  }

  set(changes) {
    this.state = { ...this.state, ...changes };
    // Browsers limit how often the address may change.
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => history.replaceState(null, "", writeFragment(this.state)), 120);
    this.#changed();
  }

  restore(state) {
    this.#history = [];
    this.set(state);
  }

  /** Opens the page anew, on a dataset of another atlas. */
  restart(fragment) {
    clearTimeout(this.#timer);
    history.replaceState(null, "", fragment);
    location.reload();
  }

  setSteps(steps) {
    this.#history.push(this.state.steps);
    this.set({ steps });
  }

  /** `shape` is a step without its `op`; `how` is an `op`, or "replace". */
  apply(shape, how = this.state.combine) {
    this.setSteps(
      how === "replace" ? [{ op: "add", ...shape }] : [...this.state.steps, { op: how, ...shape }],
    );
  }

  get canUndo() {
    return this.#history.length > 0 || this.state.steps.length > 0;
  }

  /** A restored view has no history, so there the last step goes. */
  undo() {
    if (this.canUndo) this.set({ steps: this.#history.pop() ?? this.state.steps.slice(0, -1) });
  }
}
