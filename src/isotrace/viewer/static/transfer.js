// Trying another rate or other tolerances for transfer, and exporting the result.

import { byId, element, save, settled, showProblem } from "./dom.js";
import { count } from "./numbers.js";
import { asText, plot } from "./plots.js";
import { Questions } from "./server.js";

const BASES = {
  decoys: "False matches are estimated from the q-values of the analysis, which count wrong peaks and wrong identifications.",
  foreign: "False matches are estimated from the foreign runs. That counts chance matches, and no wrong identifications.",
  shifted:
    "False matches are estimated roughly, by holding the same vote with every unidentified mass 11 Da off. " +
    "That counts chance matches, and neither wrong identifications nor isomers. This method uses features only.",
};
const NAMED_RUNS = 40;

export class TransferView {
  #previews = new Questions();
  #exports = new Questions();

  constructor({ transfer, style }) {
    Object.assign(this, { own: transfer, style });
    for (const option of [...byId("method").options]) {
      if (!transfer.methods.includes(option.value)) option.remove();
    }
    const loadSoon = settled(() => this.open(), 250);
    const changed = () => {
      this.#previews.drop();
      this.#setStale(true);
      loadSoon();
    };
    for (const id of ["method", "tolerance-ppm", "tolerance-s", "rate"]) byId(id).oninput = changed;
    byId("rate-slider").oninput = ({ target }) => {
      byId("rate").value = Number((10 ** target.value).toPrecision(2));
      changed();
    };
    byId("transfer-reset").onclick = () => {
      this.#reset();
      this.open();
    };
    byId("export").onclick = () => this.#export();
    this.#reset();
  }

  async open() {
    const method = byId("method").value;
    for (const label of document.querySelectorAll("[data-method]")) label.hidden = label.dataset.method !== method;
    this.#setStale(true);
    const invalid = document.querySelector(`[data-method="${method}"] input:invalid`);
    showProblem("transfer-problem", invalid?.validationMessage);
    if (invalid) return;
    byId("rate-slider").value = Math.log10(byId("rate").value);
    const preview = await this.#previews.ask("transfer", this.#choice());
    if (!preview) return;
    showProblem("transfer-problem", preview.problem);
    if (preview.problem) return;
    this.#setStale(false);
    this.#sumUp(preview);
    byId("rate-curve").hidden = !preview.curve;
    await this.#drawGains(preview);
    if (preview.curve) await this.#drawCurve(preview);
  }

  #reset() {
    const { methods, q_value, tolerance_ppm, tolerance_s } = this.own;
    byId("method").value = methods[0];
    this.start = { rate: Number((100 * (q_value ?? 0.01)).toPrecision(3)), "tolerance-ppm": tolerance_ppm, "tolerance-s": tolerance_s };
    for (const [id, value] of Object.entries(this.start)) byId(id).value = value;
  }

  /** Untouched values are left out, so that the server uses those of the analysis, unrounded. */
  #choice() {
    const changed = (id) => (byId(id).valueAsNumber === this.start[id] ? undefined : byId(id).valueAsNumber);
    const method = byId("method").value;
    if (method === "default") return { method, q_value: changed("rate") && Number((changed("rate") / 100).toPrecision(12)) };
    return { method, tolerance_ppm: changed("tolerance-ppm"), tolerance_s: changed("tolerance-s") };
  }

  #setStale(stale) {
    byId("outcome").classList.toggle("stale", stale);
    byId("export").disabled = stale;
  }

  #sumUp({ transfers, false: wrong, before, after, basis, ambiguous, lowest_q_value, warnings }) {
    const mean = ({ peptides }) => count(peptides.reduce((sum, one) => sum + one, 0) / peptides.length);
    const figure = (id, value, label) => element("div", {}, element("b", { id }, value), label);
    const share = transfers ? `, ${((100 * wrong) / transfers).toFixed(1)}% of them` : "";
    byId("figures").replaceChildren(
      figure("transfers", count(transfers), `transfers; the analysis made ${count(this.own.transferred)}`),
      figure("false-matches", wrong < 10 ? wrong.toFixed(1) : count(wrong), `estimated false${share}`),
      figure("per-run", `${mean(before)} → ${mean(after)}`, "peptides per run"),
      figure("complete", `${count(before.complete)} → ${count(after.complete)}`, "peptides in every run"),
      ...(ambiguous === undefined ? [] : [figure("ambiguous", count(ambiguous), "ambiguous peaks, left unnamed")]),
    );
    const tooLow = !transfers && lowest_q_value && `The lowest rate that the data can show is ${(100 * lowest_q_value).toPrecision(2)}%.`;
    const notes = [tooLow, BASES[basis], ...warnings, "The result folder, and the table shown here, stay as they are."];
    byId("transfer-note").textContent = notes.filter(Boolean).join(" ");
  }

  #drawGains({ runs, before, after }) {
    const { sources } = this.style;
    const names = runs.map(asText);
    const bar = (name, y) => ({ type: "bar", name, y, hovertext: names, hoverinfo: "y+text", marker: { color: sources[name] } });
    const gained = after.peptides.map((total, run) => total - before.peptides[run]);
    const named = runs.length <= NAMED_RUNS ? { tickvals: [...runs.keys()], ticktext: names } : { title: { text: "Run" } };
    const layout = { barmode: "stack", bargap: 0.3, xaxis: named, yaxis: { title: { text: "Peptides" } } };
    return plot(byId("gains"), [bar("identified", before.peptides), bar("transferred", gained)], layout, this.style);
  }

  #drawCurve({ curve, transfers }) {
    const { style } = this;
    const x = curve.rates.map((rate) => 100 * rate);
    const traces = [
      { name: "transfers", x, y: curve.transfers, mode: "lines", line: { color: style.sources.transferred, width: 2.5 } },
      { name: "estimated false", x, y: curve.false, mode: "lines", line: { color: style.ink, dash: "dot" } },
      { name: "chosen", x: [byId("rate").valueAsNumber], y: [transfers], mode: "markers", marker: { color: style.ink, size: 10 } },
    ];
    const layout = {
      xaxis: { title: { text: "Accepted rate of false transfers (%)" }, type: "log", tickvals: [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50] },
      yaxis: { title: { text: "Cells" }, rangemode: "tozero" },
    };
    return plot(byId("rate-curve"), traces, layout, style);
  }

  async #export() {
    const made = await this.#exports.ask("transfer/export", this.#choice());
    if (!made) return;
    showProblem("transfer-problem", made.problem);
    if (made.file) save(made.file, made.name);
  }
}
