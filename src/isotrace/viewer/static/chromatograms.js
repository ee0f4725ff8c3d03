// One small chromatogram for each run. They fill in as the server reads the runs.

import { byId, element, shape } from "./dom.js";
import { amount, largest, ticks, valueOrBound } from "./numbers.js";
import { Questions } from "./server.js";

const [WIDTH, HEIGHT, TOP, FLOOR] = [160, 88, 11, 71];
const DASHES = { heavy: "4 1.5", medium: "1.5 1.5" };
const RUNS_PER_QUESTION = 24;

export class Chromatograms {
  #traces = new Questions();

  constructor(outline, choose) {
    Object.assign(this, { outline, choose });
    if (!outline.aligned) Object.assign(byId("time"), { value: "own", hidden: true });
    byId("time").onchange = byId("same-height").onchange = () => this.#draw(this.traces.keys());
    byId("chromatograms").classList.toggle("few", outline.runs.length < 4);
  }

  async show(path, number, species, firstRun) {
    if (species === this.species) return;
    const traces = new Map();
    Object.assign(this, { species, traces, top: 0 });
    this.figures = species.runs.map((sighting, run) => this.#figure(sighting, run));
    byId("chromatograms").replaceChildren(...this.figures);
    this.#explain();
    let wanted = [...new Set([firstRun, ...species.runs.keys()])];
    while (wanted.length) {
      const run = wanted.slice(0, RUNS_PER_QUESTION);
      const answer = await this.#traces.ask(`${path}/traces`, { species: number, run });
      if (!answer) return;
      const came = run.filter((one) => answer.problem || one in answer.traces);
      for (const one of came) this.traces.set(one, answer.traces?.[one] ?? answer);
      const before = this.top;
      this.top = largest([before, ...came.map((one) => tallest(this.traces.get(one)))]);
      this.#draw(this.top > before && byId("same-height").checked ? traces.keys() : came);
      wanted = wanted.filter((one) => !this.traces.has(one));
      if (!came.length) await new Promise((resume) => setTimeout(resume, 100));
      if (traces !== this.traces) return;
    }
  }

  mark(run) {
    this.figures.forEach((figure, n) => figure.classList.toggle("chosen", n === run));
    const [frame, own] = [byId("chromatograms"), this.figures[run]].map((e) => e.getBoundingClientRect());
    if (own.top < frame.top || own.bottom > frame.bottom) byId("chromatograms").scrollTop += own.top - frame.top;
  }

  #figure(sighting, run) {
    const { name, aligned } = this.outline.runs[run];
    const { source, extracted, ratio, intensity } = sighting;
    const value = valueOrBound({ ...sighting, value: ratio ?? intensity });
    const words = [
      source ?? "no value",
      extracted && "extracted",
      source && !value && this.species.forms.length > 1 && "no pair",
      this.outline.aligned && !aligned && "not aligned",
    ];
    const caption = element(
      "figcaption",
      {},
      element("b", { title: name }, name),
      element("span", {}, value ?? ""),
      element("span", { className: `tag ${source ?? "missing"}` }, words.filter(Boolean).join(", ")),
    );
    const onclick = () => this.choose(run);
    const onkeydown = ({ key }) => key === "Enter" && onclick();
    return element("figure", { tabIndex: 0, onclick, onkeydown }, caption, element("p", {}, "…"));
  }

  #draw(runs) {
    for (const run of runs) {
      const trace = this.traces.get(run);
      const lacking = () => element("p", { title: trace.problem }, "No raw data");
      this.figures[run].lastChild.replaceWith(trace.problem ? lacking() : this.#picture(trace, run));
    }
  }

  #picture(trace, run) {
    const { style } = this.outline;
    const [time, sighting] = [byId("time").value, this.species.runs[run]];
    const [first, last] = time === "own" ? sighting.window : this.species.window;
    const top = byId("same-height").checked ? this.top : tallest(trace);
    const x = (seconds) => (WIDTH * (seconds - first)) / (last - first || 1);
    const y = (height) => FLOOR - ((FLOOR - TOP) * height) / (top || 1);
    const [left, right] = sighting.borders[time].map(x);
    const borders = shape("rect", {
      class: sighting.source ? "borders" : "expected",
      x: left - 0.5, y: TOP, width: right - left + 1, height: FLOOR - TOP,
      ...(sighting.source
        ? { fill: style.sources[sighting.source], "fill-opacity": 0.14 }
        : { fill: "none", stroke: style.grey, "stroke-dasharray": "2 2", "stroke-width": 0.8 }),
    });
    const lines = trace.stretches.flatMap((stretch) =>
      Object.entries(stretch.lines).map(([form, heights]) =>
        shape("polyline", {
          class: form,
          points: heights.flatMap((height, n) => [x(stretch[time][n]), y(height)]).join(" "),
          fill: "none", stroke: style.forms[form] ?? style.ink, "stroke-width": 1.3,
          "stroke-linejoin": "round", "stroke-dasharray": DASHES[form] ?? "none",
        }),
      ),
    );
    const marks = ticks(first, last, 3.5).filter(([at]) => x(at) > 10 && x(at) < WIDTH - 10);
    const path = `M0 ${FLOOR}H${WIDTH}${marks.map(([at]) => `M${x(at)} ${FLOOR}v3`).join("")}`;
    return shape(
      "svg",
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img" },
      borders,
      shape("path", { d: path, stroke: style.grey, "stroke-width": 0.8 }),
      ...lines,
      ...marks.map(([at, label]) => shape("text", { x: x(at), y: HEIGHT - 4, "text-anchor": "middle" }, label)),
      shape("text", { x: 0, y: TOP - 1 }, top ? `top ${amount(top)}` : "no signal"),
    );
  }

  #explain() {
    const { style, maldi, timed } = this.outline;
    const forms = this.species.forms.filter(({ name }) => name).flatMap(({ name }) => {
      const line = { d: "M0 4H20", stroke: style.forms[name], "stroke-width": 2, "stroke-dasharray": DASHES[name] ?? "none" };
      return [shape("svg", { width: 20, height: 8 }, shape("path", line)), ` ${name}\u2003`];
    });
    byId("chromatogram-key").replaceChildren(
      ...forms,
      `${maldi ? "Accepted peaks" : "Three isotopes"} by ${timed ? "time (s)" : "fraction"}. `,
      "Shaded: the peak's borders. Dotted: expected.",
    );
  }
}

function tallest(trace) {
  return largest((trace.stretches ?? []).flatMap(({ lines }) => Object.values(lines).flat()));
}
