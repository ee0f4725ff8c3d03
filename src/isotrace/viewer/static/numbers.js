// Numbers as text, and the ticks of an axis.

export const count = (value) => Math.round(value).toLocaleString("en-US");

export function amount(value) {
  const plain = value === 0 || (value >= 0.01 && value < 999.5);
  return plain ? value.toPrecision(3) : value.toExponential(2).replace("e+", "e");
}

/** A cell's value, or else its bound. */
export function valueOrBound({ value, below, above }) {
  if (value != null) return amount(value);
  if (below != null) return `< ${below.toPrecision(2)}`;
  return above != null ? `> ${Number(above.toPrecision(2))}` : null;
}

/** About `wanted` round values between the two, each with its label. */
export function ticks(low, high, wanted) {
  if (!(high > low)) return [];
  const rough = (high - low) / Math.max(wanted, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= 0.8 * rough);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) {
    found.push([n * step, (n * step).toFixed(digits)]);
  }
  return found;
}

export const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);
