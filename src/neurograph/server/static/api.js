// Requests to the server, of which only the latest for each purpose counts.

/** GET, or POST if there is a body. Failures have a message for the user. */
export async function request(path, body, signal) {
  const post = body && {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  let response;
  try {
    response = await fetch(`api/v1/${path}`, { ...post, signal });
  } catch {
    throw new Error("The server does not answer. Check that “neurograph serve” is still running.");
  }
  if (response.ok) return response;
  const failure = await response.json().catch(() => ({}));
  throw new Error(`The server refused: ${failure.detail ?? `status ${response.status}`}`);
}

export const json = async (...given) => (await request(...given)).json();

export const bytes = async (...given) => (await request(...given)).arrayBuffer();

/** One answer. The last stays in `value` while the next is loading, and an overtaken one is dropped. */
export class Latest {
  value = null;
  error = null;
  loading = false;
  #key = "null";
  #controller;
  #load;
  #changed;

  /** `load(question, signal)` gives the answer. */
  constructor(load, changed) {
    [this.#load, this.#changed] = [load, changed];
  }

  /** Asks, unless this was the last question. Null asks nothing and clears the answer. */
  want(question) {
    const key = JSON.stringify(question);
    if (key === this.#key) return;
    this.#key = key;
    this.#controller?.abort();
    [this.error, this.loading] = [null, question !== null];
    if (question === null) {
      this.value = null;
      return;
    }
    const { signal } = (this.#controller = new AbortController());
    const settle = (value, error) => {
      if (signal.aborted) return;
      [this.value, this.error, this.loading] = [value, error, false];
      this.#changed();
    };
    this.#load(question, signal).then(
      (value) => settle(value, null),
      (error) => settle(null, error),
    );
  }

  /** Makes the next `want` ask again, if this one failed. */
  retry() {
    if (this.error) this.#key = undefined;
  }
}
