"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const ROWS_PER_PAGE = 15;

function draw(figure) {
  const place = figure.querySelector("select")?.selectedIndex ?? 0;
  const view = structuredClone(data.figures[figure.id][place]);
  const layout = { ...view.layout, template: data.template };
  figure.dataset.state = "drawing";
  return Plotly.newPlot(figure.querySelector(".plot"), view.data, layout, data.config).then(() => {
    figure.dataset.state = "drawn";
  });
}

function drawOnce(figure) {
  return figure.dataset.state ? Promise.resolve() : draw(figure);
}

async function save(figure) {
  await drawOnce(figure);
  const plot = figure.querySelector(".plot");
  const size = { width: plot.clientWidth, height: plot.clientHeight };
  await Plotly.downloadImage(plot, { format: "svg", filename: figure.id, ...size });
}

function setUpFigures() {
  const figures = [...document.querySelectorAll("figure")];
  const watcher = new IntersectionObserver(
    (seen) => seen.filter((one) => one.isIntersecting).forEach((one) => drawOnce(one.target)),
    { rootMargin: "300px" },
  );
  for (const figure of figures) {
    watcher.observe(figure);
    figure.querySelector("select")?.addEventListener("change", () => draw(figure));
    figure.querySelector("button").addEventListener("click", () => save(figure));
  }
  addEventListener("beforeprint", () => figures.forEach(drawOnce));
}

function shown(value, kind) {
  if (value === null) return "";
  if (kind === "text") return String(value);
  if (kind === "whole") return Math.round(value).toLocaleString("en-US");
  if (kind === "share") return `${(100 * value).toFixed(1)}%`;
  if (kind !== "small") return (Number(value.toFixed(kind)) + 0).toFixed(kind);
  return value && (value < 1e-4 || value >= 1e3) ? value.toExponential(1) : value.toPrecision(2);
}

function cell(tag, kind) {
  const made = document.createElement(tag);
  if (kind !== "text") made.className = "number";
  return made;
}

const alphabet = new Intl.Collator("en", { numeric: true });

// Empty cells come last, whichever way the column is sorted.
function byColumn(place, direction) {
  return ({ values: { [place]: one } }, { values: { [place]: other } }) => {
    if (one === null || other === null) return (one === null) - (other === null);
    return direction * (typeof one === "string" ? alphabet.compare(one, other) : one - other);
  };
}

function setUpListing(element, { columns, rows: given }) {
  const search = element.querySelector("input");
  const [previous, next] = element.querySelectorAll(".pager button");
  const rows = given.map((values) => ({ values }));
  const texts = (row) => row.values.map((value, place) => shown(value, columns[place][1]));
  let found = rows;
  let first = 0;

  function show() {
    const page = found.slice(first, first + ROWS_PER_PAGE);
    const body = element.querySelector("tbody");
    body.replaceChildren();
    for (const row of page) {
      const line = body.insertRow();
      texts(row).forEach((text, place) => {
        line.appendChild(cell("td", columns[place][1])).textContent = text;
      });
    }
    const range = `${first + 1} to ${first + page.length} of ${shown(found.length, "whole")}`;
    element.querySelector(".pager span").textContent = page.length ? range : "No rows";
    previous.disabled = first === 0;
    next.disabled = first + ROWS_PER_PAGE >= found.length;
    previous.hidden = next.hidden = rows.length <= ROWS_PER_PAGE;
  }

  function filter() {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const holds = (row, word) => (row.text ??= texts(row).join(" ").toLowerCase()).includes(word);
    found = rows.filter((row) => words.every((word) => holds(row, word)));
    first = 0;
    show();
  }

  const head = element.querySelector("thead").insertRow();
  columns.forEach(([heading, kind], place) => {
    const top = head.appendChild(cell("th", kind));
    const button = top.appendChild(document.createElement("button"));
    button.textContent = heading;
    button.addEventListener("click", () => {
      const ascending = top.getAttribute("aria-sort") !== "ascending";
      for (const other of head.cells) other.removeAttribute("aria-sort");
      top.setAttribute("aria-sort", ascending ? "ascending" : "descending");
      rows.sort(byColumn(place, ascending ? 1 : -1));
      filter();
    });
  });
  search.addEventListener("input", filter);
  for (const [button, step] of [[previous, -ROWS_PER_PAGE], [next, ROWS_PER_PAGE]]) {
    button.addEventListener("click", () => {
      first += step;
      show();
    });
  }
  show();
}

document.querySelectorAll(".listing").forEach((element, place) => {
  setUpListing(element, data.listings[place]);
});
setUpFigures();
