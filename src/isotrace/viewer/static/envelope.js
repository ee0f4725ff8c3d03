// The isotopes that were observed against those of an average peptide, over the spectrum itself.

import { plot, sticks } from "./plots.js";

const BAR_SHARE = 0.42; // Of the distance between isotopes.
const GAP_STEPS = 2.5;

/** Returns the caption. */
export async function drawEnvelope(place, { forms, scan, span, scans, profile }, style) {
  const joined = (key) => forms.flatMap((form) => form[key]);
  const [below, mono] = forms[0].mz;
  const bar = (name, x, y, color) => ({ type: "bar", name, x, y, width: BAR_SHARE * (mono - below), marker: { color } });
  const bars = forms.map(({ name, mz, observed }, n) =>
    bar(name || "observed", mz.slice(n ? 0 : 1), observed.slice(n ? 0 : 1), style.forms[name] ?? style.blue),
  );
  bars.push(bar("one below", [below], [forms[0].observed[0]], style.grey));
  const expected = {
    name: "expected", mode: "markers", cliponaxis: false,
    x: joined("mz").slice(1), y: joined("expected").slice(1),
    marker: { size: 7, color: "white", line: { color: style.ink, width: 1.5 } },
  };
  const maldi = "fraction" in scan;
  const raw = [{
    ...(profile ? outline(scan, maldi) : sticks(scan.mz, scan.intensity)),
    name: maldi ? `fraction ${scan.fraction}` : `scan at ${scan.rt_s.toFixed(1)} s`,
    line: { color: style.ink, width: 1 }, yaxis: "y2",
  }];
  if (maldi) {
    const line = { color: style.vermilion, width: 1.5, dash: "dot" };
    raw.push({ name: "baseline", x: scan.mz, y: scan.baseline, mode: "lines", line, yaxis: "y2" });
  }
  const heights = { rangemode: "tozero", nticks: 3, exponentformat: "SI", fixedrange: true };
  const layout = {
    font: { size: 11 }, margin: { l: 56, r: 8, t: 24, b: 36 }, barmode: "overlay",
    xaxis: { title: { text: "m/z" }, range: span, anchor: "y2", hoverformat: ".4f" },
    yaxis: { ...heights, title: { text: "Intensity" }, domain: [0.46, 1] },
    yaxis2: { ...heights, domain: [0, 0.37], rangemode: maldi ? "normal" : "tozero" },
  };
  await plot(place, [...bars, expected, ...raw], layout, style);
  const fits = forms.map(({ name, cosine }) => `${name} ${cosine?.toFixed(3) ?? "none"}`.trim());
  const what = maldi ? "heights over the baseline" : `the mean of ${scans} scan${scans === 1 ? "" : "s"}`;
  return `Above: ${what}, against an average peptide (cosine ${fits.join(", ")}). Below: the spectrum.`;
}

/** Zeros are not kept in a run, so the line is brought down on either side of a gap. */
function outline({ mz, intensity }, unbroken) {
  const steps = mz.slice(1).map((next, n) => next - mz[n]);
  const usual = steps.toSorted((a, b) => a - b)[steps.length >> 2];
  const points = mz.flatMap((at, n) => {
    const gap = !unbroken && steps[n] > GAP_STEPS * usual;
    return [[at, intensity[n]], ...(gap ? [[at + usual, 0], [mz[n + 1] - usual, 0]] : [])];
  });
  return { x: points.map(([x]) => x), y: points.map(([, y]) => y), mode: "lines" };
}
