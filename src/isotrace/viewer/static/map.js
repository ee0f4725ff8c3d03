// The map of a run: choosing it, zooming in it, and clicking its features.

import { byId, save, setOptions, settled, showProblem } from "./dom.js";
import { MapCanvas } from "./map-canvas.js";
import { count } from "./numbers.js";
import { Questions } from "./server.js";

const LEAST_DRAG = 5;
const ZOOM_PER_WHEEL_PIXEL = 0.002;

export class MapView {
  #views = new Questions();
  #loadSoon = settled(() => this.#load(), 80);

  constructor(outline, go) {
    Object.assign(this, { outline, go, canvas: new MapCanvas(byId("map"), outline) });
    setOptions(byId("map-run"), outline.runs.map(({ name }) => name));
    byId("map-layer").hidden = outline.maldi;
    byId("map-run").onchange = byId("map-layer").onchange = () => this.#loadAnother();
    byId("map-channel").onchange = ({ target }) => this.#loadAnother(target.selectedOptions[0].text);
    byId("map-features").onchange = () => this.#draw();
    byId("map-whole").onclick = () => this.#zoom(undefined);
    byId("map-out").onclick = () => this.window && this.#zoom(scaled(this.window, 3));
    byId("map-save").onclick = () => byId("map").toBlob((picture) => save(picture, "map.png"));
    Object.assign(byId("map"), {
      onpointerdown: (event) => this.#press(event),
      onpointermove: (event) => this.#move(event),
      onpointerup: (event) => this.#release(event),
      ondblclick: () => this.#zoom(undefined),
      onwheel: (event) => this.#wheel(event),
    });
    addEventListener("resize", () => byId("view-map").hidden || this.#loadSoon());
  }

  open(run, window, channel) {
    if (run === undefined) return this.#load();
    byId("map-run").value = run;
    this.window = window;
    return this.#loadAnother(channel);
  }

  /** The last picture must not stand under another name while this one loads. */
  #loadAnother(channel = this.channel) {
    Object.assign(this, { channel, view: null });
    this.canvas.clear();
    byId("map-note").textContent = "";
    return this.#load();
  }

  #zoom(window) {
    this.window = window;
    this.#draw();
    this.#loadSoon();
  }

  async #load() {
    const [run, layer] = [Number(byId("map-run").value), byId("map-layer").value];
    showProblem("map-problem", null);
    const asked = this.window;
    const view = await this.#views.ask("map", { run, layer, channel: this.channel, ...asked, ...this.canvas.size() });
    if (!view || asked !== this.window) return;
    showProblem("map-problem", view.problem);
    if (view.problem) return;
    const whole = JSON.stringify(view.window) === JSON.stringify(view.whole);
    Object.assign(this, { view, run, window: whole ? undefined : view.window });
    setOptions(byId("map-channel"), view.channels);
    Object.assign(byId("map-channel"), { value: view.channels.indexOf(view.channel), hidden: view.channels.length < 2 });
    this.canvas.take(view);
    this.#draw();
    this.#explain();
  }

  get #shown() {
    return this.window ?? this.view.whole;
  }

  #draw(box) {
    if (this.view) this.canvas.draw(this.#shown, byId("map-features").checked, box);
  }

  #explain() {
    const { features, feature_count } = this.view;
    const { maldi, runs } = this.outline;
    const some = features.length < feature_count ? `the ${count(features.length)} strongest of ` : "";
    const used = `The analysis used the ${runs[this.run].denoised ? "denoised" : "raw"} signal.`;
    byId("map-note").textContent = [
      maldi ? "The accepted monoisotopic peaks of each fraction, calibrated." : used,
      `In view: ${some}${count(feature_count)} features${maldi ? "" : " and extracted peaks"}.`,
      "Drag or scroll to zoom, Shift-drag to move, double-click for the whole run.",
      `Click a feature for its row${maldi ? ", or Ctrl-click anywhere for that spectrum" : ""}.`,
    ].join(" ");
  }

  #press(event) {
    if (!this.view || event.button || !this.canvas.holds(event)) return;
    byId("map").setPointerCapture(event.pointerId);
    const { offsetX, offsetY, shiftKey } = event;
    this.drag = { offsetX, offsetY, moving: shiftKey, from: this.#shown };
  }

  #move(event) {
    if (!this.view) return;
    const at = this.canvas.placeOf(event, this.drag?.from ?? this.#shown);
    const feature = this.#featureAt(event);
    const name = feature && `${feature.peptide ?? `ion ${feature.ion}`}, charge ${feature.charge}, ${feature.source}`;
    const time = this.outline.maldi ? `fraction ${at.s.toFixed()}` : `${at.s.toFixed(1)} s`;
    byId("map-pointer").textContent = [time, `m/z ${at.mz.toFixed(4)}`, name].filter(Boolean).join(" · ");
    byId("map").style.cursor = feature ? "pointer" : "";
    if (!this.drag) return;
    const { from, moving } = this.drag;
    const start = this.canvas.placeOf(this.drag, from);
    if (moving) this.#zoom(moved(from, start.s - at.s, start.mz - at.mz));
    else this.#draw(between(start, at));
  }

  #release(event) {
    const { drag } = this;
    this.drag = null;
    if (!drag || drag.moving || !this.view) return;
    const [start, at] = [drag, event].map((point) => this.canvas.placeOf(point, drag.from));
    const [wide, tall] = ["offsetX", "offsetY"].map((side) => Math.abs(event[side] - drag[side]) >= LEAST_DRAG);
    const feature = this.#featureAt(event);
    if (wide || tall) {
      // A level or upright stroke zooms along that axis alone.
      const { start_s, end_s } = wide ? between(start, at) : drag.from;
      const { low_mz, high_mz } = tall ? between(start, at) : drag.from;
      this.#zoom({ start_s, end_s, low_mz, high_mz });
    } else if (this.outline.maldi && (event.ctrlKey || event.metaKey)) {
      this.go("spectra", this.run, at.s, drag.from);
    } else if (feature) {
      this.go("table", feature.ion, this.run);
    } else {
      this.#draw();
    }
  }

  #wheel(event) {
    if (!this.view || !this.canvas.holds(event)) return;
    event.preventDefault();
    const factor = Math.exp(ZOOM_PER_WHEEL_PIXEL * event.deltaY * (event.deltaMode ? 30 : 1));
    this.#zoom(scaled(this.#shown, factor, this.canvas.placeOf(event, this.#shown)));
  }

  #featureAt(event) {
    return byId("map-features").checked ? this.canvas.featureAt(event, this.#shown) : undefined;
  }
}

function between(one, other) {
  return {
    start_s: Math.min(one.s, other.s), end_s: Math.max(one.s, other.s),
    low_mz: Math.min(one.mz, other.mz), high_mz: Math.max(one.mz, other.mz),
  };
}

function moved({ start_s, end_s, low_mz, high_mz }, s, mz) {
  return { start_s: start_s + s, end_s: end_s + s, low_mz: low_mz + mz, high_mz: high_mz + mz };
}

function scaled({ start_s, end_s, low_mz, high_mz }, factor, around) {
  const { s, mz } = around ?? { s: (start_s + end_s) / 2, mz: (low_mz + high_mz) / 2 };
  return {
    start_s: s + factor * (start_s - s), end_s: s + factor * (end_s - s),
    low_mz: mz + factor * (low_mz - mz), high_mz: mz + factor * (high_mz - mz),
  };
}
