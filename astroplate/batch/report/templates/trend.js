// The chart of RMS against date. The RMS is on a logarithmic axis.

const TREND_COLOURS = { hidden: "#c9d0da", ok: "#1660b0", suspicious: "#e07800" };
const MARGIN = { left: 46, right: 14, top: 8, bottom: 22 };
const LEAST_RMS = 0.001; // A fit with no degrees of freedom has none, and is drawn at this level.
const DAY_MS = 864e5;
const J2000_MS = Date.UTC(2000, 0, 1, 12);

const yearOf = (ms) => 2000 + (ms - J2000_MS) / DAY_MS / 365.25;
const msOf = (year) => J2000_MS + (year - 2000) * 365.25 * DAY_MS;

/** Return the least and the greatest value, moved apart so that no mark lies on the frame. */
function paddedRange(values, leastPadding) {
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  const padding = Math.max(0.04 * (high - low), leastPadding);
  return [low - padding, high + padding];
}

/** Return about `most` round dates, each as its year and its label: years, days or hours. */
function dateTicks(first, last, most) {
  const years = (last - first) / most;
  if (years > 0.4) {
    return multiples(first, last, roundUp(Math.max(years, 1))).map((year) => [year, `${year}`]);
  }
  const days = 1.6 * years * 365.25;
  const step = DAY_MS * ([1 / 96, 1 / 24, 1 / 8, 1 / 2].find((part) => part > days) ?? roundUp(days));
  return multiples(msOf(first), msOf(last), Math.round(step)).map((ms, k) => {
    const text = new Date(ms).toISOString();
    const [day, clock] = [text.slice(0, 10), text.slice(11, 16)];
    return [yearOf(ms), ms % DAY_MS ? (k ? clock : `${day} ${clock}`) : day];
  });
}

class TrendChart extends Chart {
  constructor(canvas, onPick) {
    super(canvas, plates.filter((plate) => plate.year !== null && plate.rms !== null));
    this.levels = this.members.map((plate) => Math.log10(Math.max(plate.rms, LEAST_RMS)));
    canvas.addEventListener("click", (event) => {
      onPick([this.nearest(event.offsetX, event.offsetY)].filter(Boolean));
    });
  }

  draw() {
    const pen = this.pen;
    Object.assign(pen, { fillStyle: "#566274", textAlign: "center", textBaseline: "middle" });
    if (!this.members.length) {
      pen.fillText("No reduced plate has a date.", this.width / 2, this.height / 2);
      return;
    }
    const [left, right] = [MARGIN.left, this.width - MARGIN.right];
    const [top, bottom] = [MARGIN.top, this.height - MARGIN.bottom];
    const [first, last] = paddedRange(this.members.map((plate) => plate.year), 1e-4);
    const [low, high] = paddedRange(this.levels, 0.25);
    const toX = (year) => left + ((right - left) * (year - first)) / (last - first);
    const toY = (level) => bottom - ((bottom - top) * (level - low)) / (high - low);

    for (const [year, label] of dateTicks(first, last, (right - left) / 60)) {
      pen.rect(Math.round(toX(year)), top, 1, bottom - top);
      const half = pen.measureText(label).width / 2;
      pen.fillText(label, Math.min(Math.max(toX(year), half), this.width - half), bottom + 13);
    }
    pen.textAlign = "right";
    for (const power of multiples(low - 1, high, 1)) {
      for (const step of high - low > 3.5 ? [1] : [1, 2, 5]) {
        const level = power + Math.log10(step);
        if (level < low || level > high) continue;
        pen.rect(left, Math.round(toY(level)), right - left, 1);
        pen.fillText(`${Number((10 ** level).toPrecision(1))}″`, left - 6, toY(level));
      }
    }
    Object.assign(pen, { fillStyle: "#e6eaf0", strokeStyle: "#b7c0cd" });
    pen.fill();
    pen.strokeRect(left + 0.5, top + 0.5, right - left, bottom - top);

    this.members.forEach((plate, k) => ([this.x[k], this.y[k]] = [toX(plate.year), toY(this.levels[k])]));
    for (const [layer, indices] of Object.entries(this.layers())) {
      const isMany = indices.length > 200;
      this.dots(indices, TREND_COLOURS[layer], isMany ? 1.8 : 3, isMany && layer === "ok" ? 0.4 : 0.9);
    }
    this.ringChosen("#1b2533");
  }
}
