// The features on the map: a mark at each apex and, once there is room, isotopes, borders and names.

const RADIUS = 3;
const REACH = 8; // Pixels from a feature within which a click finds it.
const DETAILED_UP_TO = 80;
const LINE_HEIGHT = 13;
// Each source has a shape of its own, so that colour is not needed to tell them apart.
const CORNERS = { identified: 4, transferred: 3, unidentified: 16 };

export class Overlay {
  constructor(pen, style) {
    Object.assign(this, { pen, style });
    this.colours = { identified: style.green, transferred: style.sources.transferred, unidentified: style.purple };
  }

  draw(features, { x, y }, leftEdge) {
    const { pen } = this;
    const detailed = features.length <= DETAILED_UP_TO;
    pen.save();
    for (const feature of features.toReversed()) {
      const [apex, mono] = [x(feature.rt_s), y(feature.mz)];
      if (detailed) {
        const [start, end, last] = [x(feature.rt_start_s), x(feature.rt_end_s), y(feature.last_mz)];
        Object.assign(pen, { strokeStyle: this.colours[feature.source], lineWidth: 1.2 });
        pen.beginPath();
        pen.roundRect(start, mono - 5, end - start, 10, 5);
        pen.moveTo(apex, mono);
        pen.lineTo(apex, last);
        for (let n = 1; n < feature.isotopes; n++) {
          const at = mono + ((last - mono) * n) / (feature.isotopes - 1);
          pen.moveTo(apex + 4, at);
          pen.arc(apex, at, 4, 0, 2 * Math.PI);
        }
        pen.stroke();
      }
      this.#mark(feature, apex, mono, detailed ? 1.5 * RADIUS : RADIUS);
    }
    if (detailed) this.#label(features, { x, y }, leftEdge);
    pen.restore();
  }

  key(features, left, middle) {
    const kinds = Object.keys(CORNERS).filter((kind) => features.some(({ source }) => source === kind));
    const entries = kinds.map((source) => [source, { source }]);
    const extracted = features.find((feature) => feature.extracted);
    if (extracted) entries.push(["open: extracted", extracted]);
    for (const [text, feature] of entries) {
      this.#mark(feature, left + 6, middle, 1.5 * RADIUS);
      this.pen.fillStyle = this.style.ink;
      this.pen.fillText(text, left + 16, middle);
      left += 32 + this.pen.measureText(text).width;
    }
  }

  /** By the distance from its monoisotopic trace, or from the line through its isotopes. */
  nearest(features, { x, y }, left, top) {
    const outside = (at, low, high) => Math.max(low - at, at - high, 0);
    let [best, least] = [undefined, REACH];
    for (const feature of features) {
      const [across, down] = [left - x(feature.rt_s), top - y(feature.mz)];
      const distances = [Math.hypot(across, down)];
      if (features.length <= DETAILED_UP_TO) {
        distances.push(
          RADIUS + Math.hypot(outside(left, x(feature.rt_start_s), x(feature.rt_end_s)), down),
          RADIUS + Math.hypot(across, outside(top, y(feature.last_mz), y(feature.mz))),
        );
      }
      if (Math.min(...distances) < least) [best, least] = [feature, Math.min(...distances)];
    }
    return best;
  }

  #mark({ source, extracted }, left, top, radius) {
    const { pen } = this;
    const [corners, colour] = [CORNERS[source], this.colours[source]];
    const reach = radius * Math.sqrt((2 * Math.PI) / corners / Math.sin((2 * Math.PI) / corners)); // Equal areas.
    pen.beginPath();
    for (let n = 0; n < corners; n++) {
      const angle = (2 * Math.PI * n) / corners;
      pen.lineTo(left + reach * Math.sin(angle), top - reach * Math.cos(angle));
    }
    pen.closePath();
    const [fillStyle, strokeStyle] = extracted ? ["white", colour] : [colour, "white"];
    Object.assign(pen, { fillStyle, strokeStyle, lineWidth: extracted ? 1.5 : 0.7 });
    pen.fill();
    pen.stroke();
  }

  /** Peptides go first, and a name that would cover another is left out. */
  #label(features, { x, y }, leftEdge) {
    const { pen } = this;
    const placed = [];
    Object.assign(pen, { textAlign: "left", textBaseline: "top" });
    for (const feature of features.toSorted((a, b) => !a.peptide - !b.peptide)) {
      const text = `${feature.peptide ?? feature.mz.toFixed(4)}, z ${feature.charge}`;
      const width = pen.measureText(text).width;
      const [left, top] = [Math.max(x(feature.rt_s) - width / 2, leftEdge + 2), y(feature.mz) + 8];
      const apart = (other) =>
        Math.abs(other.top - top) >= LINE_HEIGHT || other.left > left + width || left > other.left + other.width;
      if (!placed.every(apart)) continue;
      placed.push({ left, top, width });
      pen.fillStyle = "rgba(255, 255, 255, 0.85)";
      pen.fillRect(left - 1, top - 1, width + 2, LINE_HEIGHT);
      pen.fillStyle = this.style.ink;
      pen.fillText(text, left, top);
    }
  }
}
