// Asking the server, and waiting while it works.

import { byId } from "./dom.js";

const WORKING = 202;
const PAUSE_MS = 100;
const GONE = "The viewer does not answer. Start isotrace view again, and open the address it prints.";
const labels = new Map();

/** A line of questions of which only the latest matters, such as the zooms of the map. */
export class Questions {
  #latest = 0;

  /** The answer, which may have a `problem`; or null if a later question took its place. */
  async ask(path, parameters = {}) {
    const turn = ++this.#latest;
    for (;;) {
      const [answer, again] = await request(path, parameters);
      if (turn !== this.#latest) return null;
      this.#tell(answer);
      if (!again) return answer;
      await new Promise((resume) => setTimeout(resume, PAUSE_MS));
      if (turn !== this.#latest) return null;
    }
  }

  drop() {
    this.#latest++;
    this.#tell({});
  }

  #tell({ working, share }) {
    if (working) labels.set(this, `${working} … ${share ? `${Math.round(100 * share)}%` : ""}`);
    else labels.delete(this);
    byId("working").textContent = [...labels.values()].at(-1) ?? "";
  }
}

async function request(path, parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, value]) =>
    [value ?? []].flat().map((one) => [name, one]),
  );
  try {
    const response = await fetch(`/api/${path}?${new URLSearchParams(pairs)}`);
    const saved = response.headers.get("Content-Disposition");
    if (saved) return [{ file: await response.blob(), name: saved.split('"')[1] }];
    if (!response.ok) {
      return [{ problem: `isotrace met a bug of its own (${response.status}). Please report it.` }];
    }
    return [await response.json(), response.status === WORKING];
  } catch {
    return [{ problem: GONE }];
  }
}
