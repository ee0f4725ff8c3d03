// The panel beside the table: the signal and the evidence behind one cell.

import { Chromatograms } from "./chromatograms.js";
import { byId, element, setOptions } from "./dom.js";
import { drawEnvelope } from "./envelope.js";
import { Questions } from "./server.js";

const ISOTOPES_AROUND = [-2, 6];
const PROTEIN_LETTERS = 100;

export class CellPanel {
  #rows = new Questions();
  #facts = new Questions();
  #isotopes = new Questions();

  constructor(outline, go) {
    this.outline = outline;
    this.chromatograms = new Chromatograms(outline, (run) => this.#showRun(run));
    byId("species").onchange = ({ target }) => this.#showSpecies(Number(target.value), this.run);
    Object.assign(byId("show-on-map"), {
      hidden: !outline.spectra,
      onclick: () => go("map", this.run, this.#surroundings(), this.species.channel),
    });
    Object.assign(byId("show-spectrum"), {
      hidden: !outline.maldi,
      onclick: () => go("spectra", this.run, this.fraction, this.#surroundings()),
    });
  }

  /** `runs` are those of the cell's sample. */
  async show(sheet, row, runs) {
    const path = `tables/${sheet}/${row}`;
    const found = path === this.path ? (this.#rows.drop(), this.row) : await this.#rows.ask(path);
    if (!found) return;
    const problem = found.problem ?? (found.species.length ? null : "No ion of this row is on record.");
    Object.assign(byId("invitation"), { hidden: !problem, textContent: problem ?? "" });
    byId("cell").hidden = Boolean(problem);
    if (problem) return;
    Object.assign(this, { path, row: found });
    const { species, leading } = found;
    const several = new Set(species.map(({ channel }) => channel)).size > 1;
    const describe = (one) => `${one.charge}${one.channel.startsWith("negative") ? "−" : "+"}`;
    setOptions(
      byId("species"),
      species.map((one) => `${describe(one)}, m/z ${one.forms[0].mz.toFixed(2)}${several ? `, ${one.channel}` : ""}`),
    );
    byId("species").hidden = species.length < 2;
    const unnamed = "ion" in leading ? `ion ${leading.ion}` : `pair ${leading.id}`;
    byId("cell-title").textContent = leading.peptide ?? `Unidentified ${unnamed}`;
    // Start with a charge state and a run that the cell's value rests on.
    const choices = species.flatMap((one, number) => runs.map((run) => [number, run, one.runs[run]]));
    const best = choices.find(([, , own]) => own.ratio != null) ?? choices.find(([, , own]) => own.source);
    this.#showSpecies(best?.[0] ?? 0, best?.[1] ?? runs[0] ?? 0);
  }

  #showSpecies(number, run) {
    Object.assign(this, { number, species: this.row.species[number] });
    byId("species").value = number;
    const { forms, charge, channel } = this.species;
    const masses = forms.map(({ name, mz }) => `${name} m/z ${mz.toFixed(4)}`.trim());
    const proteins = this.row.leading.protein ?? "";
    byId("cell-facts").title = proteins;
    const some = proteins.length > PROTEIN_LETTERS ? `${proteins.slice(0, PROTEIN_LETTERS)} …` : proteins;
    const facts = [some, `charge ${charge}`, ...masses, channel !== "positive" && channel];
    byId("cell-facts").textContent = facts.filter(Boolean).join(" · ");
    this.chromatograms.show(this.path, number, this.species, run);
    this.#showRun(run);
  }

  #showRun(run) {
    Object.assign(this, { run, fraction: undefined });
    const { name, sample } = this.outline.runs[run];
    byId("run-title").textContent = sample === name ? name : `${sample} (${name})`;
    this.chromatograms.mark(run);
    this.#showEvidence({ species: this.number, run });
    this.#showEnvelope({ species: this.number, run });
  }

  async #showEvidence(which) {
    byId("evidence").replaceChildren();
    const found = await this.#facts.ask(`${this.path}/evidence`, which);
    if (!found) return;
    const sections = found.sections?.map(({ title, verdict, tone, facts }) => {
      const pairs = facts.flatMap(([label, text]) => [element("dt", {}, label), element("dd", {}, text)]);
      const tag = element("span", { className: `tag ${tone}` }, verdict);
      return element("section", {}, element("h4", {}, title), tag, element("dl", {}, ...pairs));
    });
    byId("evidence").replaceChildren(...(sections ?? [found.problem]));
  }

  async #showEnvelope(which) {
    const [place, note] = [byId("envelope"), byId("envelope-note")];
    // The last cell's picture must not stand under this cell's name.
    place.style.visibility = "hidden";
    this.drawn = null;
    Object.assign(note, { textContent: "", className: "caption" });
    const found = await this.#isotopes.ask(`${this.path}/envelope`, which);
    if (!found) return;
    place.hidden = Boolean(found.problem);
    if (found.problem) {
      Object.assign(note, { textContent: found.problem, className: "problem" });
      return;
    }
    this.fraction = found.scan.fraction;
    this.drawn = found;
    const caption = await drawEnvelope(place, found, this.outline.style);
    if (this.drawn !== found) return;
    note.textContent = caption;
    place.style.visibility = "";
  }

  #surroundings() {
    const { forms, charge, runs } = this.species;
    const [start_s, end_s] = runs[this.run].on_map;
    const [below, above] = ISOTOPES_AROUND.map((steps) => steps / charge);
    return { start_s, end_s, low_mz: forms[0].mz + below, high_mz: forms.at(-1).mz + above };
  }
}
