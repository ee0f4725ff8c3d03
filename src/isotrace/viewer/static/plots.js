// Plotly, loaded when the first plot is wanted, in the look of the report.

import { element } from "./dom.js";

let loading;

/** A user's name for Plotly, which would read tags, entities and `%{...}` in it. */
export const asText = (name) => name.replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);

export async function plot(place, traces, layout, style) {
  loading ??= new Promise((onload, onerror) =>
    document.head.append(element("script", { src: "/static/plotly.js", onload, onerror })),
  );
  await loading;
  const config = {
    ...style.config,
    modeBarButtons: [[...style.config.modeBarButtons.flat(), "toImage"]],
    toImageButtonOptions: { format: "svg", filename: place.id },
  };
  await Plotly.react(place, traces, { template: style.template, legend: { itemsizing: "trace" }, ...layout }, config);
}

/** One trace of upright lines. */
export function sticks(x, tops, floors = []) {
  return {
    x: x.flatMap((place) => [place, place, null]),
    y: tops.flatMap((top, n) => [floors[n] ?? 0, top, null]),
    mode: "lines",
  };
}
