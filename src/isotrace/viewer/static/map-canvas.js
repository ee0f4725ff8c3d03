// Drawing the map: its pixels, features, axes, and the tallest signal along each axis.

import { element } from "./dom.js";
import { Overlay } from "./map-features.js";
import { amount, largest, ticks } from "./numbers.js";

const MARGIN = { left: 74, right: 150, top: 76, bottom: 44 };
const GAP = 6;
const MOST_PIXELS = 2400;
const FAINTEST_SHADE = 0.1;

export class MapCanvas {
  constructor(canvas, { style, maldi }) {
    Object.assign(this, { canvas, style, pen: canvas.getContext("2d") });
    this.timeTitle = maldi ? "Fraction" : "Time (s)";
    this.colours = colourTable(style.scale);
    this.overlay = new Overlay(this.pen, style);
  }

  get #frame() {
    const width = Math.max(this.canvas.clientWidth - MARGIN.left - MARGIN.right, 50);
    const height = Math.max(this.canvas.clientHeight - MARGIN.top - MARGIN.bottom, 50);
    return { width, height, right: MARGIN.left + width, bottom: MARGIN.top + height };
  }

  size() {
    const { width, height } = this.#frame;
    return { width: Math.min(width, MOST_PIXELS), height: Math.min(height, MOST_PIXELS) };
  }

  holds({ offsetX, offsetY }) {
    const { right, bottom } = this.#frame;
    return offsetX >= MARGIN.left && offsetX <= right && offsetY >= MARGIN.top && offsetY <= bottom;
  }

  placeOf({ offsetX, offsetY }, { start_s, end_s, low_mz, high_mz }) {
    const { width, height, bottom } = this.#frame;
    return {
      s: start_s + ((offsetX - MARGIN.left) / width) * (end_s - start_s),
      mz: low_mz + ((bottom - offsetY) / height) * (high_mz - low_mz),
    };
  }

  featureAt(event, window) {
    if (!this.holds(event)) return undefined;
    return this.overlay.nearest(this.view.features, this.#scales(window), event.offsetX, event.offsetY);
  }

  /** The server's pixels come by time, and then by rising m/z. */
  take(view) {
    const { width, height } = view;
    const levels = atob(view.levels);
    const image = new ImageData(width, height);
    const pixels = new Uint32Array(image.data.buffer);
    for (let x = 0, n = 0; x < width; x++) {
      for (let y = height - 1; y >= 0; y--) pixels[y * width + x] = this.colours.packed[levels.charCodeAt(n++)];
    }
    Object.assign(this, { view, image: element("canvas", { width, height }) });
    this.image.getContext("2d").putImageData(image, 0, 0);
  }

  clear() {
    const { canvas, pen } = this;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.fillStyle = "white";
    pen.fillRect(0, 0, canvas.clientWidth, canvas.clientHeight);
    pen.font = `12px ${this.style.font}`;
  }

  /** Until the server has answered a zoom, the last picture is stretched to the new window. */
  draw(window, withFeatures, selection) {
    const { pen } = this;
    const place = this.#scales(window);
    this.clear();
    pen.save();
    pen.beginPath();
    pen.rect(MARGIN.left, MARGIN.top, this.#frame.width, this.#frame.height);
    pen.clip();
    pen.imageSmoothingEnabled = false;
    pen.drawImage(this.image, ...windowBox(this.view.window, place));
    if (withFeatures) this.overlay.draw(this.view.features, place, MARGIN.left);
    if (selection) {
      pen.strokeStyle = this.style.ink;
      pen.strokeRect(...windowBox(selection, place));
    }
    pen.restore();
    this.#axes(window, place);
    if (JSON.stringify(window) === JSON.stringify(this.view.window)) this.#margins();
    this.#key(withFeatures);
  }

  #scales({ start_s, end_s, low_mz, high_mz }) {
    const { width, height, bottom } = this.#frame;
    return {
      x: (s) => MARGIN.left + (width * (s - start_s)) / (end_s - start_s),
      y: (mz) => bottom - (height * (mz - low_mz)) / (high_mz - low_mz),
    };
  }

  #axes(window, { x, y }) {
    const { pen } = this;
    const { width, height, bottom } = this.#frame;
    pen.strokeStyle = pen.fillStyle = this.style.ink;
    pen.strokeRect(MARGIN.left - 0.5, MARGIN.top - 0.5, width + 1, height + 1);
    Object.assign(pen, { textAlign: "center", textBaseline: "top" });
    for (const [at, label] of ticks(window.start_s, window.end_s, width / 110)) {
      pen.fillRect(Math.round(x(at)), bottom, 1, 5);
      pen.fillText(label, x(at), bottom + 8);
    }
    pen.fillText(this.timeTitle, MARGIN.left + width / 2, bottom + 27);
    Object.assign(pen, { textAlign: "right", textBaseline: "middle" });
    for (const [at, label] of ticks(window.low_mz, window.high_mz, height / 70)) {
      pen.fillRect(MARGIN.left - 5, Math.round(y(at)), 5, 1);
      pen.fillText(label, MARGIN.left - 8, y(at));
    }
    pen.save();
    pen.translate(8, MARGIN.top + height / 2);
    pen.rotate(-Math.PI / 2);
    pen.textAlign = "center";
    pen.fillText("m/z", 0, 0);
    pen.restore();
  }

  #margins() {
    const { pen } = this;
    const { by_time, by_mz } = this.view;
    const { width, height, right, bottom } = this.#frame;
    const top = largest(by_time) || 1;
    pen.fillStyle = this.style.grey;
    by_time.forEach((value, n) => {
      const step = width / by_time.length;
      pen.fillRect(MARGIN.left + n * step, MARGIN.top - GAP, step, (-(MARGIN.top - 30) * value) / top);
    });
    by_mz.forEach((value, n) => {
      const step = height / by_mz.length;
      pen.fillRect(right + GAP, bottom - n * step, ((MARGIN.right - 2 * GAP) * value) / top, -step);
    });
  }

  #key(withFeatures) {
    const { pen } = this;
    const { right } = this.#frame;
    const [left, length] = [right + GAP, MARGIN.right - 2 * GAP];
    for (let n = 0; n < length; n++) {
      pen.fillStyle = this.colours.css[1 + Math.floor((254 * n) / (length - 1))];
      pen.fillRect(left + n, 30, 1, 10);
    }
    Object.assign(pen, { fillStyle: this.style.ink, textBaseline: "middle", textAlign: "right" });
    pen.fillText(amount(this.view.tallest), left + length, 51);
    pen.textAlign = "left";
    pen.fillText(amount(this.view.faintest), left, 51);
    pen.fillText("Intensity (log scale)", left, 20);
    if (withFeatures) this.overlay.key(this.view.features, MARGIN.left, 10);
  }
}

function windowBox({ start_s, end_s, low_mz, high_mz }, { x, y }) {
  return [x(start_s), y(high_mz), x(end_s) - x(start_s), y(low_mz) - y(high_mz)];
}

/** The colour of each of the server's 256 levels. Level 0, no signal, is white. */
function colourTable(scale) {
  const stops = scale.map(([, hex]) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  const colours = Array.from({ length: 256 }, (_, level) => {
    const place = (FAINTEST_SHADE + ((1 - FAINTEST_SHADE) * level) / 255) * (stops.length - 1);
    const below = Math.min(Math.floor(place), stops.length - 2);
    const mix = (low, n) => Math.round(low + (place - below) * (stops[below + 1][n] - low));
    return level ? stops[below].map(mix) : [255, 255, 255];
  });
  const bytes = Uint8Array.from(colours.flatMap((colour) => [...colour, 255]));
  return { packed: new Uint32Array(bytes.buffer), css: colours.map((colour) => `rgb(${colour})`) };
}
