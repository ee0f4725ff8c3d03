// Starts the page, and leads from one view to another.

import { CellPanel } from "./cell.js";
import { byId, element } from "./dom.js";
import { MapView } from "./map.js";
import { Questions } from "./server.js";
import { SpectrumView } from "./spectrum.js";
import { TableView } from "./table.js";
import { TransferView } from "./transfer.js";

const outline = await new Questions().ask("outline");
if (outline.problem) {
  byId("notices").append(element("p", { className: "problem" }, outline.problem));
} else {
  start();
}

function start() {
  document.title = `${outline.name} · isotrace`;
  byId("folder").textContent = outline.name;
  showNotices();
  outline.timeTitle = outline.timed ? "Time (s)" : "Fraction";

  const views = {};
  const go = (name, ...where) => {
    for (const other of Object.keys(views)) {
      byId(`view-${other}`).hidden = other !== name;
      byId(`to-${other}`).ariaCurrent = other === name;
    }
    views[name].open(...where);
  };
  views.table = new TableView(outline, new CellPanel(outline, go));
  if (outline.spectra) views.map = new MapView(outline, go);
  if (outline.maldi) views.spectra = new SpectrumView(outline);
  if (outline.transfer) views.transfer = new TransferView(outline);
  for (const name of Object.keys(views)) {
    Object.assign(byId(`to-${name}`), { hidden: false, onclick: () => go(name) });
  }
  go("table");
}

function showNotices() {
  const { missing, notes, warnings, runs } = outline;
  const list = (id, title, items, className = "") =>
    element(
      "details",
      { id, className },
      element("summary", {}, title),
      element("ul", {}, ...items.map((item) => element("li", {}, item))),
    );
  const notices = notes.map((note) => element("p", {}, note));
  if (missing.length) {
    const names = missing.slice(0, 5).map(({ run }) => run).join(", ");
    const title =
      `The raw data of ${missing.length} of ${runs.length} runs are missing ` +
      `(${names}${missing.length > 5 ? ", …" : ""}). The tables still work. ` +
      "If the files have moved, start the viewer with --raw FOLDER.";
    notices.push(list("missing", title, missing.map(({ problem }) => problem), "problem"));
  }
  if (warnings.length) {
    const title = `The analysis gave ${warnings.length} warning${warnings.length > 1 ? "s" : ""}`;
    notices.push(list("warnings", title, warnings));
  }
  byId("notices").append(...notices);
}
