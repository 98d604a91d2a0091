// The map of the footprints. It is a Hammer projection that turns to face the middle of the view,
// so a region at RA 0 or at a pole is drawn like any other. East is to the left.

const SKY_COLOURS = { hidden: "#5d6f8c", ok: "#6db8f7", suspicious: "#ffb13d", failed: "#ff6b61" };
const MOST_OUTLINES = 3000; // More footprints than this would hide each other, and become dots.
const MOST_ZOOM = 50000;
const GRID_ARCMIN = [0.25, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800];
const GRID_SECONDS = [1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 14400];

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const angleBetween = (a, b) => Math.acos(Math.min(1, Math.max(-1, dot(a, b))));
const toRaDec = ([x, y, z]) => [
  (Math.atan2(y, x) / RAD + 360) % 360,
  Math.atan2(z, Math.hypot(x, y)) / RAD,
];

/** Return the unit vectors towards a position, and towards east and north there. */
const axesAt = (ra, dec) => [toVector(ra, dec), toVector(ra + 90, 0), toVector(ra, dec + 90)];

/** Write an angle in three units, without the last ones if they are zero and `isShort` is set. */
function sexagesimal(value, units, isShort) {
  const seconds = Math.round(Math.abs(value) * 3600);
  const parts = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60, seconds % 60];
  while (isShort && parts.length > 1 && !parts.at(-1)) parts.pop();
  return parts.map((part, k) => String(part).padStart(k ? 2 : 1, "0") + units[k]).join(" ");
}
const raText = (ra, isShort) => sexagesimal(((Math.round(ra * 240) + 172800) % 86400) / 3600, "hms", isShort);
const decText = (dec, isShort) => (dec < 0 ? "−" : dec > 0 ? "+" : "") + sexagesimal(dec, "°′″", isShort);

class SkyMap extends Chart {
  constructor(canvas, onPick) {
    super(canvas, plates.filter((plate) => plate.centre));
    this.radii = Float32Array.from(this.members, (plate) =>
      Math.max(0, ...plate.corners.map((corner) => angleBetween(corner, plate.centre))),
    );
    this.listen(onPick);
    this.fit();
  }

  listen(onPick) {
    const canvas = this.canvas;
    let [last, travel] = [null, 0];
    canvas.addEventListener("pointerdown", (event) => {
      [last, travel] = [event, 0];
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!last || !event.buttons) return;
      const [dx, dy] = [event.clientX - last.clientX, event.clientY - last.clientY];
      [last, travel] = [event, travel + Math.hypot(dx, dy)];
      this.pan(dx, dy, this.zoom);
    });
    canvas.addEventListener("click", (event) => {
      if (travel < 5) onPick(this.platesAt(event.offsetX, event.offsetY));
    });
    // The plain wheel is left to scroll the page. A pinch on a touchpad also sets ctrlKey.
    canvas.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      const factor = Math.exp(-Math.max(-50, Math.min(50, event.deltaY)) / 100);
      const share = 1 - 1 / factor;
      const [dx, dy] = [this.width / 2 - event.offsetX, this.height / 2 - event.offsetY];
      this.pan(dx * share, dy * share, this.zoom * factor);
    });
  }

  /** Pixels per radian, at the middle. The whole sky is 4√2 wide and 2√2 high. */
  get scale() {
    return this.zoom * 0.97 * Math.min(this.width / 2, this.height) / (2 * Math.SQRT2);
  }

  look(ra, dec, zoom) {
    this.zoom = Math.min(Math.max(zoom, 1), MOST_ZOOM);
    const mostDec = Math.min(90, 90 * (this.zoom - 1)); // The whole sky is shown upright.
    [this.ra, this.dec] = [(ra + 360) % 360, Math.min(Math.max(dec, -mostDec), mostDec)];
    this.axes = axesAt(this.ra, this.dec);
    this.redraw();
  }

  pan(dx, dy, zoom) {
    const across = Math.max(Math.cos(this.dec * RAD), Math.min(1, 100 / this.scale));
    this.look(this.ra + dx / this.scale / across / RAD, this.dec + dy / this.scale / RAD, zoom);
  }

  /** Zoom about the chosen plate if it is in view, and otherwise about the middle. */
  magnify(factor) {
    const k = this.members.indexOf(this.chosen);
    const { ra, dec } = factor > 1 && k >= 0 && this.isInView(k) ? this.chosen : this;
    this.look(ra, dec, this.zoom * factor);
  }

  /** Show the region that the plates in the table cover. */
  fit() {
    this.measure();
    const shown = [...this.members.keys()].filter((k) => this.members[k].isShown);
    const sum = [0, 1, 2].map((i) => shown.reduce((all, k) => all + this.members[k].centre[i], 0));
    const [ra, dec] = toRaDec(sum);
    this.look(ra, dec, 2);
    let room = Infinity;
    for (const k of shown) {
      const [x, y] = this.project(this.members[k].centre);
      const margin = Math.max(this.radii[k], 0.01 * RAD) * this.scale;
      const spare = (at, size) => size / 2 / (Math.abs(at - size / 2) + margin);
      room = Math.min(room, spare(x, this.width), spare(y, this.height));
    }
    const zoom = 2 * 0.88 * room;
    if (shown.length && zoom >= 2) this.look(ra, dec, zoom);
    else this.look(180, 0, 1);
  }

  /** Return the pixel of a unit vector. The half angles of Hammer's formulae need only roots. */
  project(vector) {
    const [ahead, east, north] = [0, 1, 2].map((k) => dot(vector, this.axes[k]));
    const cosLatitude = Math.sqrt(ahead * ahead + east * east);
    const half = (sign) => Math.sqrt(Math.max(0, (cosLatitude * (cosLatitude + sign * ahead)) / 2));
    const size = (this.scale * Math.SQRT2) / Math.sqrt(1 + half(1));
    const x = 2 * size * half(-1) * (east < 0 ? -1 : 1);
    return [this.width / 2 - x, this.height / 2 - size * north];
  }

  /** Return the unit vector at a pixel, or null outside the sky. */
  deproject(column, row) {
    const [x, y] = [(this.width / 2 - column) / this.scale, (this.height / 2 - row) / this.scale];
    const squared = 1 - (x / 4) ** 2 - (y / 2) ** 2;
    if (squared < 0.5) return null;
    const z = Math.sqrt(squared);
    const own = toVector((2 * Math.atan2(z * x, 4 * squared - 2)) / RAD, Math.asin(z * y) / RAD);
    return [0, 1, 2].map((i) => dot(own, this.axes.map((axis) => axis[i])));
  }

  /** Trace a line through unit vectors, and return false if the edge of the map cuts it. */
  trace(vectors) {
    let [before, isWhole] = [null, true];
    this.pen.beginPath();
    for (const vector of vectors) {
      const side = dot(vector, this.axes[1]) < 0;
      const isCut = before !== null && side !== before && dot(vector, this.axes[0]) < 0;
      this.pen[before === null || isCut ? "moveTo" : "lineTo"](...this.project(vector));
      [before, isWhole] = [side, isWhole && !isCut];
    }
    return isWhole;
  }

  /** Return the corners of a footprint as a closed line that follows great circles. */
  border(plate) {
    const corners = plate.corners;
    const line = corners.flatMap((from, k) => {
      const to = corners[(k + 1) % corners.length];
      const steps = Math.ceil(angleBetween(from, to) / (3 * RAD)) || 1;
      return Array.from({ length: steps }, (_, step) => {
        const between = from.map((value, i) => value + ((to[i] - value) * step) / steps);
        return between.map((value) => value / Math.hypot(...between));
      });
    });
    return [...line, line[0]];
  }

  /** Return the plates whose footprints hold a pixel, after the plate whose mark is nearest. */
  platesAt(x, y) {
    const [point, nearest] = [this.deproject(x, y), this.nearest(x, y)];
    const covering = this.members.filter(
      (plate, k) => point && angleBetween(point, plate.centre) < this.radii[k] && covers(plate, point),
    );
    // Plates of one field may be too small to click on, and their marks lie on each other.
    const k = this.members.indexOf(nearest);
    const stacked = this.members.filter(
      (_, other) => (this.x[other] - this.x[k]) ** 2 + (this.y[other] - this.y[k]) ** 2 < 1,
    );
    return [...new Set([nearest, ...stacked, ...covering])].filter(Boolean);
  }

  draw() {
    const { pen, scale } = this;
    pen.fillStyle = "#1c3052";
    pen.ellipse(this.width / 2, this.height / 2, 2 * Math.SQRT2 * scale, Math.SQRT2 * scale, 0, 0, 7);
    pen.fill();
    const labels = this.drawGrid();
    this.members.forEach((plate, k) => ([this.x[k], this.y[k]] = this.project(plate.centre)));
    for (const [layer, all] of Object.entries(this.layers())) {
      const indices = all.filter((k) => this.isInView(k, 2 * this.radii[k] * scale));
      const hasRoom = indices.length <= MOST_OUTLINES;
      const isLarge = (k) => hasRoom && this.radii[k] * scale > 3;
      const opacity = { hidden: 0.4, ok: indices.length > 200 ? 0.55 : 0.9 }[layer] ?? 1;
      for (const k of indices.filter(isLarge)) this.drawFootprint(k, SKY_COLOURS[layer], opacity);
      const radius = indices.length > 200 ? 1.5 : 2.5;
      this.dots(indices.filter((k) => !isLarge(k)), SKY_COLOURS[layer], radius, opacity);
    }
    const chosen = this.members.indexOf(this.chosen);
    if (this.radii[chosen] * scale > 7) this.drawFootprint(chosen, "#fff", 1);
    else this.ringChosen("#fff");
    Object.assign(pen, { fillStyle: "#c3cfe2", strokeStyle: "#14233c", lineWidth: 3, lineJoin: "round" });
    for (const label of labels) {
      pen.strokeText(...label);
      pen.fillText(...label);
    }
  }

  drawFootprint(k, colour, opacity) {
    const pen = this.pen;
    Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth: 1 });
    pen.globalAlpha = 0.14 * opacity;
    if (this.trace(this.border(this.members[k]))) pen.fill();
    pen.globalAlpha = opacity;
    pen.stroke();
    pen.globalAlpha = 1;
  }

  /** Draw the meridians and the parallels that are in view, and return their labels. */
  drawGrid() {
    const reach = Math.min(180, (0.6 * Math.hypot(this.width, this.height)) / this.scale / RAD);
    const hasPole = Math.abs(this.dec) + reach >= 90;
    const raReach = hasPole ? 180 : Math.asin(Math.sin(reach * RAD) / Math.cos(this.dec * RAD)) / RAD;
    const [west, east] = [this.ra - raReach, this.ra + raReach];
    const [south, north] = [Math.max(-90, this.dec - reach), Math.min(90, this.dec + reach)];
    const decStep = (GRID_ARCMIN.find((step) => step / 60 > reach / 7) ?? 1800) / 60;
    const raStep = (GRID_SECONDS.find((step) => step / 240 > raReach / 6.5) ?? 14400) / 240;
    const spread = (low, high) => Array.from({ length: 181 }, (_, k) => low + ((high - low) * k) / 180);
    const labels = [];
    const line = (vectors, text, anchor) => {
      this.trace(vectors);
      this.pen.stroke();
      const [x, y] = this.project(anchor);
      const isFree = labels.every(([, a, b]) => Math.abs(a - x) > 8 * text.length || Math.abs(b + 3 - y) > 12);
      if (isFree) labels.push([text, x + 3, y - 3]);
    };
    // The labels of a close view run along its lower and left sides.
    const corner = this.zoom >= 2 && !hasPole && this.deproject(0.12 * this.width, 0.85 * this.height);
    const awayFromPole = this.dec - Math.sign(this.dec) * Math.min(reach / 3, Math.abs(this.dec));
    const [labelRa, labelDec] = corner ? toRaDec(corner) : [this.ra, awayFromPole];
    Object.assign(this.pen, { strokeStyle: "#364c73", lineWidth: 1 });
    for (const dec of multiples(south + 1e-9, north - 1e-9, decStep)) {
      const text = decText(dec, true);
      line(spread(west, east).map((ra) => toVector(ra, dec)), text, toVector(labelRa, dec));
    }
    for (const ra of multiples(west + 1e-9, east - 1e-9, raStep)) {
      const text = raText(ra, true);
      line(spread(south, north).map((dec) => toVector(ra, dec)), text, toVector(ra, labelDec));
    }
    return labels;
  }
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  const length = Math.max(0, Math.floor(high / step) - first + 1);
  return Array.from({ length }, (_, k) => (first + k) * step);
}

/** Return whether a footprint holds a point, by counting crossings in a stereographic plane. */
function covers(plate, point) {
  const [ahead, east, north] = axesAt(plate.ra, plate.dec);
  const flat = (v) => [dot(v, east) / (1 + dot(v, ahead)), dot(v, north) / (1 + dot(v, ahead))];
  const [[x, y], corners] = [flat(point), plate.corners.map(flat)];
  const crossed = corners.filter(([ax, ay], k) => {
    const [bx, by] = corners[(k + 1) % corners.length];
    return ay > y !== by > y && x < ax + ((y - ay) * (bx - ax)) / (by - ay);
  });
  return crossed.length % 2 === 1;
}
