// The spectrum of one MALDI fraction, with its baseline and the envelopes that were accepted.

import { byId, setOptions, settled, showProblem } from "./dom.js";
import { asText, plot, sticks } from "./plots.js";
import { Questions } from "./server.js";

const RESOLVED_UP_TO_DA = 150;
const LABELLED = 14;
const LABEL_SHARE = 0.05; // Of the axis, that one label takes.

export class SpectrumView {
  #lists = new Questions();
  #spectra = new Questions();

  constructor(outline) {
    this.style = outline.style;
    setOptions(byId("spot-run"), outline.runs.map(({ name }) => name));
    byId("spot-run").onchange = () => this.#list(this.#chosen?.fraction);
    byId("spot").onchange = () => this.#load();
    byId("spot-back").onclick = () => this.#step(-1);
    byId("spot-on").onclick = () => this.#step(1);
    byId("spot-whole").onclick = () => this.#zoom(undefined);
  }

  open(run, fraction, window) {
    if (run === undefined && this.fractions) return this.#load();
    byId("spot-run").value = run ?? 0;
    this.span = window && [window.low_mz, window.high_mz];
    return this.#list(fraction);
  }

  get #chosen() {
    return this.fractions?.[byId("spot").selectedIndex];
  }

  async #list(fraction) {
    const answer = await this.#lists.ask("fractions", { run: byId("spot-run").value });
    if (!answer) return;
    showProblem("spectrum-problem", answer.problem);
    if (answer.problem) return;
    const all = (this.fractions = answer.fractions);
    setOptions(byId("spot"), all.map((one) => `Fraction ${one.fraction}: ${one.spectrum ?? "no spectrum"}`));
    const away = (one) => Math.abs(one.fraction - (fraction ?? all.length / 3));
    byId("spot").selectedIndex = all.indexOf(all.reduce((best, one) => (away(one) < away(best) ? one : best)));
    this.#load();
  }

  #step(by) {
    const next = byId("spot").selectedIndex + by;
    if (!this.fractions?.[next]) return;
    byId("spot").selectedIndex = next;
    this.#load();
  }

  #zoom(span) {
    this.span = span;
    this.#load();
  }

  async #load() {
    const [place, chosen] = [byId("spectrum"), this.#chosen];
    if (!chosen) return;
    const [low_mz, high_mz] = this.span ?? [];
    const asked = { run: byId("spot-run").value, fraction: chosen.fraction };
    if (JSON.stringify(asked) !== this.shown) place.style.visibility = "hidden";
    const view = await this.#spectra.ask("spectrum", { ...asked, low_mz, high_mz });
    if (!view) return;
    showProblem("spectrum-problem", view.problem ?? (chosen.problem && `This fraction was not used: ${chosen.problem}`));
    byId("spectrum-note").textContent = "";
    if (view.problem) return;
    await this.#draw(place, view);
    this.shown = JSON.stringify(asked);
    place.style.visibility = "";
    byId("spectrum-note").textContent =
      `${view.envelopes.length} accepted envelopes in view, each drawn as the isotopes of an average ` +
      "peptide. Masses are calibrated as in the tables. Drag to zoom, and double-click to go back.";
  }

  async #draw(place, { mz, intensity, baseline, envelopes }) {
    const { style } = this;
    const span = this.span ?? [mz[0], mz.at(-1)];
    const wide = span[1] - span[0] > RESOLVED_UP_TO_DA;
    const kept = envelopes.filter(({ feature }) => feature !== null);
    const dropped = envelopes.filter(({ feature }) => feature === null);
    const traces = [
      { name: "spectrum", x: mz, y: intensity, mode: "lines", line: { color: wide ? style.grey : style.ink, width: 0.8 } },
      { name: "baseline", x: mz, y: baseline, mode: "lines", line: { color: style.vermilion, width: 2 } },
      ...envelopeTraces("accepted, in a feature", kept, style.blue, "circle", wide),
      ...envelopeTraces("accepted, but in no feature", dropped, style.purple, "diamond", wide),
    ];
    const layout = {
      xaxis: { title: { text: "m/z" }, range: [...span], hoverformat: ".4f" },
      yaxis: { title: { text: "Intensity" }, fixedrange: true, exponentformat: "SI" },
      annotations: labels(envelopes, span),
    };
    const first = !place.on;
    await plot(place, traces, layout, { ...style, config: { ...style.config, doubleClick: "autosize" } });
    if (!first) return;
    place.on("plotly_relayout", settled((change) => {
      if (change["xaxis.autorange"]) this.#zoom(undefined);
      else if ("xaxis.range[0]" in change) this.#zoom([change["xaxis.range[0]"], change["xaxis.range[1]"]]);
    }, 50));
  }
}

function envelopeTraces(name, envelopes, color, symbol, wide) {
  const [x, y, floors] = ["isotopes", "tops", "floor"].map((key) => envelopes.flatMap((one) => one[key]));
  const text = envelopes.flatMap(({ isotopes, mz, signal_to_noise, q_value, discarded }) => {
    const facts = [
      `m/z ${mz.toFixed(4)}`,
      signal_to_noise != null && `signal to noise ${signal_to_noise.toFixed(1)}`,
      q_value != null && `q-value ${q_value.toPrecision(2)}`,
      discarded && asText(discarded),
    ];
    return isotopes.map(() => facts.filter(Boolean).join("<br>"));
  });
  // Where isotopes merge on the screen, only the tallest gets a marker.
  const size = envelopes.flatMap(({ tops }) => tops.map((top) => (!wide || top === Math.max(...tops) ? 7 : 0)));
  const marker = { color, symbol, size, opacity: 1, line: { width: 0 } };
  return [
    { ...sticks(x, y, floors), line: { color, width: 1 }, legendgroup: name, showlegend: false, hoverinfo: "skip" },
    { name, x, y, text, marker, mode: "markers", legendgroup: name, hoverinfo: "text" },
  ];
}

/** The masses of the tallest envelopes, as far as they do not collide. */
function labels(envelopes, [low, high]) {
  const placed = [];
  const tallestFirst = envelopes.map(({ mz, tops, tallest }) => ({ x: mz, y: Math.max(tallest, ...tops) })).sort((a, b) => b.y - a.y);
  for (const { x, y } of tallestFirst) {
    const free = placed.every((other) => Math.abs(other.x - x) > LABEL_SHARE * (high - low));
    if (free && x >= low && placed.length < LABELLED) {
      placed.push({ x, y, text: x.toFixed(3), showarrow: false, yanchor: "bottom", yshift: 8, font: { size: 11 } });
    }
  }
  return placed;
}
