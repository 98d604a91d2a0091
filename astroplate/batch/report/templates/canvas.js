// What the two charts share: a sharp canvas, a mark for each plate, and finding a mark again.

const REACH = 9; // A click this many pixels from a mark still chooses it.

class Chart {
  constructor(canvas, members) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    // The plates that need attention are drawn last, so that they lie on top.
    const isPlain = (plate) => plate.status === "ok" || plate.status === "warned";
    this.members = [...members.filter(isPlain), ...members.filter((plate) => !isPlain(plate))];
    this.x = new Float32Array(members.length);
    this.y = new Float32Array(members.length);
    this.chosen = null;
    new ResizeObserver(() => this.redraw()).observe(canvas);
    canvas.addEventListener("mousemove", (event) => {
      if (!event.buttons) canvas.title = this.nearest(event.offsetX, event.offsetY)?.path ?? "";
    });
  }

  /** Draw before the next frame, once, however many changes ask for it. */
  redraw() {
    this.pending ||= requestAnimationFrame(() => {
      this.pending = 0;
      this.measure();
      this.canvas.width = Math.round(this.width * devicePixelRatio);
      this.canvas.height = Math.round(this.height * devicePixelRatio);
      this.pen.scale(devicePixelRatio, devicePixelRatio);
      this.pen.font = "11px system-ui, sans-serif";
      this.draw();
    });
  }

  measure() {
    this.width = this.canvas.clientWidth;
    this.height = this.canvas.clientHeight;
  }

  isInView(k, margin = 0) {
    const [x, y] = [this.x[k], this.y[k]];
    return x >= -margin && x <= this.width + margin && y >= -margin && y <= this.height + margin;
  }

  /** Draw a dot for each of these members. Of the dots that share a pixel, few need be drawn. */
  dots(indices, colour, radius, opacity) {
    const pen = this.pen;
    const depth = new Uint8Array((this.width + 1) * (this.height + 1));
    const isCrowded = indices.length > 5000;
    Object.assign(pen, { fillStyle: colour, globalAlpha: opacity });
    for (const k of indices) {
      const [x, y] = [this.x[k], this.y[k]];
      const pixel = Math.floor(y) * (this.width + 1) + Math.floor(x);
      if (!this.isInView(k) || depth[pixel] > 1) continue;
      depth[pixel]++;
      if (isCrowded) {
        pen.fillRect(x - 0.75, y - 0.75, 1.5, 1.5);
      } else {
        pen.beginPath();
        pen.arc(x, y, radius, 0, 2 * Math.PI);
        pen.fill();
      }
    }
    pen.globalAlpha = 1;
  }

  /** Return the members' indices by the layer in which they are drawn. */
  layers() {
    const layers = { hidden: [], ok: [], suspicious: [], failed: [] };
    this.members.forEach((plate, k) => {
      (plate.isShown ? (layers[plate.status] ?? layers.ok) : layers.hidden).push(k);
    });
    return layers;
  }

  ringChosen(colour) {
    const k = this.members.indexOf(this.chosen);
    if (k < 0) return;
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: 1.5 });
    this.pen.beginPath();
    this.pen.arc(this.x[k], this.y[k], 7, 0, 2 * Math.PI);
    this.pen.stroke();
  }

  /** Return the plate whose mark is nearest. A mark that is drawn on top is preferred. */
  nearest(x, y) {
    let [best, least] = [null, Infinity];
    this.members.forEach((plate, k) => {
      const squared = (this.x[k] - x) ** 2 + (this.y[k] - y) ** 2;
      if (squared > REACH ** 2) return;
      const isOnTop = plate.status === "suspicious" || plate.status === "failed";
      const cost = Math.sqrt(squared) + (plate.isShown ? 0 : REACH) - (isOnTop ? 3 : 0);
      if (cost < least) [best, least] = [plate, cost];
    });
    return best;
  }
}

/** Return the least of 1, 2 and 5 times a power of ten that is at least `value`. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((step) => step * power >= value * 0.999);
}
