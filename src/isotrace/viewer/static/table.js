// The table by sample. The server sorts and searches it, and sends one page at a time.

import { byId, element, setOptions, settled } from "./dom.js";
import { count, valueOrBound } from "./numbers.js";
import { Questions } from "./server.js";

const ROWS = 50;
const SAMPLES = 20;
const HEADINGS = { ion: "Ion", id: "Row", peptide: "Peptide", protein: "Protein", charge: "z", mz: "m/z" };
const DIGITS = { mz: 4, rt_s: 0 };
const STEPS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

export class TableView {
  #pages = new Questions();
  #places = new Questions();

  constructor(outline, panel) {
    Object.assign(this, { outline, panel });
    setOptions(byId("which-table"), outline.tables.map(({ title }) => title));
    byId("which-table").onchange = ({ target }) => this.#choose(Number(target.value));
    byId("show").onchange = () => this.#load({ first_row: 0 });
    byId("search").oninput = settled(() => this.#load({ first_row: 0 }));
    byId("table").onkeydown = (event) => this.#step(event);
    if (outline.tables.length) this.#choose(0);
  }

  /** With an ion, shows its cell in that run. */
  async open(ion, run) {
    const place = ion === undefined ? null : await this.#places.ask(`ions/${ion}`);
    if (place?.row == null) return;
    const { samples } = this.outline.tables[place.sheet];
    const sample = Math.max(samples.findIndex(({ runs }) => runs.includes(run)), 0);
    this.chosen = { ...place, sample };
    byId("search").value = `#${ion}`;
    this.#choose(place.sheet, "all", sample - (sample % SAMPLES));
    this.panel.show(place.sheet, place.row, [run]);
  }

  #choose(sheet, show, first_sample = 0) {
    Object.assign(this, { sheet, table: this.outline.tables[sheet] });
    byId("which-table").value = sheet;
    byId("show").value = show ?? (this.table.named ? "named" : "all");
    byId("show").hidden = !this.table.named;
    byId("marks").hidden = !this.outline.transfer;
    this.query = { rows: ROWS, samples: SAMPLES, first_row: 0, first_sample };
    this.#load();
  }

  async #load(changes = {}) {
    Object.assign(this.query, changes, { search: byId("search").value, show: byId("show").value });
    const page = await this.#pages.ask(`tables/${this.sheet}`, this.query);
    if (!page) return;
    if (page.problem) {
      byId("table").replaceChildren(element("caption", { className: "problem" }, page.problem));
      return;
    }
    const { first_row, first_sample } = this.query;
    const samples = this.table.samples.slice(first_sample, first_sample + SAMPLES);
    const { leading } = this.table;
    const headings = [
      ...leading.map((own) => this.#heading(own, HEADINGS[own.name] ?? this.outline.timeTitle, own.name)),
      ...samples.map((own) => this.#heading(own, own.name, "sample")),
    ];
    byId("table").replaceChildren(
      element("thead", {}, element("tr", {}, ...headings)),
      element("tbody", {}, ...page.rows.map((row) => this.#row(row, leading))),
    );
    byId("table").parentElement.scrollTop = 0;
    this.#pager("row-pages", "Rows", "first_row", first_row, ROWS, page.total);
    this.#pager("sample-pages", "Samples", "first_sample", first_sample, SAMPLES, this.table.samples.length);
    byId("sample-pages").hidden = this.table.samples.length <= SAMPLES;
  }

  #heading({ place }, title, className) {
    const sorted = this.query.sort === place;
    const descending = sorted ? !this.query.descending : className === "sample";
    const onclick = () => this.#load({ sort: place, descending, first_row: 0 });
    const heading = element("th", { className }, element("button", { title, onclick }, title));
    if (sorted) heading.ariaSort = this.query.descending ? "descending" : "ascending";
    return heading;
  }

  #row({ row, leading, cells }, columns) {
    const names = columns.map(({ name }) => {
      const text = String((name in DIGITS ? leading[name]?.toFixed(DIGITS[name]) : leading[name]) ?? "");
      return element("td", { className: name, title: text }, text);
    });
    const values = cells.map((cell, n) => this.#cell(cell, row, this.query.first_sample + n));
    return element("tr", {}, ...names, ...values);
  }

  #cell(cell, row, sample) {
    const { sheet, chosen } = this;
    const text = valueOrBound(cell);
    const made = element("td", { className: "value", tabIndex: 0 }, text ?? "–");
    if (cell.value == null) made.classList.add(text ? "bound" : "empty");
    const marks = ["transferred", "extracted"].filter((mark) => text && cell[mark]);
    if (marks.length) {
      made.classList.add(...marks);
      made.dataset.marks = marks.map((mark) => mark[0].toUpperCase()).join("");
      made.title = marks.join(" and ");
    }
    if (chosen?.sheet === sheet && chosen.row === row && chosen.sample === sample) {
      made.classList.add("chosen");
    }
    made.onclick = () => {
      byId("table").querySelector(".chosen")?.classList.remove("chosen");
      made.classList.add("chosen");
      this.chosen = { sheet, row, sample };
      this.panel.show(sheet, row, this.outline.tables[sheet].samples[sample].runs).then(() =>
        made.scrollIntoView({ block: "nearest", inline: "nearest" }),
      );
    };
    return made;
  }

  #step(event) {
    const cell = event.target.closest("td.value");
    const [down, right] = event.key === "Enter" ? [0, 0] : (STEPS[event.key] ?? []);
    if (!cell || down === undefined) return;
    event.preventDefault();
    const next = byId("table").rows[cell.parentElement.rowIndex + down]?.cells[cell.cellIndex + right];
    if (next?.matches("td.value")) {
      next.focus();
      next.click();
    }
  }

  #pager(id, what, parameter, first, size, total) {
    const button = (sign, ariaLabel, to) => {
      const onclick = () => this.#load({ [parameter]: to });
      return element("button", { ariaLabel, onclick, disabled: to < 0 || to >= total }, sign);
    };
    const shown = `${what} ${count(first + 1)}–${count(Math.min(first + size, total))} of ${count(total)}`;
    byId(id).replaceChildren(
      button("‹", `Previous ${what.toLowerCase()}`, first - size),
      button("›", `Next ${what.toLowerCase()}`, first + size),
      total ? shown : "No row matches",
    );
  }
}
