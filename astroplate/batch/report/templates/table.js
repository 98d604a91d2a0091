// The table of plates, which holds only the rows that are in view, and the chosen plate's details.

const ROW_HEIGHT = 30;
const SPARE_ROWS = 10;
const STATUS_WORDS = { suspicious: "suspicious", failed: "failed", warned: "warning", ok: "ok" };

const figure = (value, digits) => (value === null ? "" : value >= 10 ** digits ? value.toFixed(0) : value.toPrecision(digits));
const angleText = (degrees) => (degrees >= 1 ? `${degrees.toFixed(2)}°` : `${(60 * degrees).toFixed(1)}′`);
const resultLink = (plate, suffix, ...content) => element("a", { href: plate.address(suffix) }, ...content);

/** Return a key by which plate 9 comes before plate 10. Intl.Collator is far slower. */
const naturalKey = (text) => text.toLowerCase().replace(/\d+/g, (digits) => digits.padStart(12, "0"));

// Each column has a heading, what a cell shows, and the key to sort by. A null key comes last.
const COLUMNS = {
  plate: ["Plate", (p) => (p.isOk ? resultLink(p, ".csv", p.label) : p.label), (p) => naturalKey(p.path)],
  status: ["Status", (p) => STATUS_WORDS[p.status], (p) => STATUSES.indexOf(p.status) + p.gravity],
  date: ["Date", (p) => p.date.slice(0, 10), (p) => p.year],
  series: ["Series", (p) => shared.seriesNames[p.series], (p) => p.series],
  stars: ["Stars", (p) => String(p.stars ?? ""), (p) => p.stars],
  rms: ["RMS″", (p) => figure(p.rms, 3), (p) => p.rms],
  scale: ["Scale″", (p) => figure(p.scale, 4), (p) => p.scale],
  remarks: ["Reason", (p) => p.remarks, (p) => p.causes.at(-1) ?? null],
};

class PlateTable {
  constructor(scroller, onChoose) {
    this.scroller = scroller;
    this.body = scroller.querySelector("tbody");
    this.chosen = null;
    for (const [name, [heading]] of Object.entries(COLUMNS)) {
      const button = element("button", { type: "button", onclick: () => this.sortBy(name) }, heading);
      scroller.querySelector("thead tr").append(element("th", { className: name, scope: "col" }, button));
    }
    this.onChoose = onChoose;
    scroller.addEventListener("scroll", () => this.render());
    scroller.addEventListener("keydown", (event) => {
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      const next = step && this.rows[this.rows.indexOf(this.chosen) + step];
      if (!next) return;
      event.preventDefault();
      scroller.focus();
      onChoose(next);
    });
    this.sortBy("status");
  }

  /** Sort by a column, or reverse the order if the table is sorted by it already. */
  sortBy(name) {
    this.sign = name === this.column ? -this.sign : 1;
    this.column = name;
    const [keys, sign] = [plates.map(COLUMNS[name][2]), this.sign];
    const known = [...keys.keys()].filter((k) => keys[k] !== null);
    known.sort((a, b) => (keys[a] < keys[b] ? -sign : keys[a] > keys[b] ? sign : 0));
    this.order = [...known.map((k) => plates[k]), ...plates.filter((_, k) => keys[k] === null)];
    for (const heading of this.scroller.querySelectorAll("th")) {
      heading.ariaSort = heading.className !== name ? null : sign > 0 ? "ascending" : "descending";
    }
    this.refresh();
  }

  /** List the plates that pass the filters, from the top. */
  refresh() {
    this.rows = this.order.filter((plate) => plate.isShown);
    this.scroller.querySelector("table").ariaRowCount = this.rows.length + 1;
    this.scroller.scrollTop = 0;
    this.first = null;
    this.render();
  }

  /** Mark a plate's row, and scroll as little as brings it into view. */
  reveal(plate) {
    this.chosen = plate;
    const top = this.rows.indexOf(plate) * ROW_HEIGHT;
    const least = top + 2 * ROW_HEIGHT - this.scroller.clientHeight;
    this.scroller.scrollTop = Math.min(Math.max(this.scroller.scrollTop, least), top);
    this.render();
  }

  render() {
    const first = Math.max(0, Math.floor(this.scroller.scrollTop / ROW_HEIGHT) - SPARE_ROWS);
    if (first !== this.first) {
      this.first = first;
      this.inView = this.rows.slice(first, first + 20 + 2 * SPARE_ROWS);
      this.lines = this.inView.map((plate, k) => this.line(plate, first + k));
      const below = this.rows.length - first - this.lines.length;
      this.body.replaceChildren(spacer(first), ...this.lines, spacer(below));
    }
    this.lines.forEach((line, k) => (line.ariaCurrent = String(this.inView[k] === this.chosen)));
  }

  line(plate, place) {
    const cells = Object.entries(COLUMNS).map(([name, [, shown]]) => {
      const cell = element("td", { className: name }, shown(plate));
      cell.title = name === "plate" ? plate.path : cell.textContent;
      return cell;
    });
    const onclick = () => this.onChoose(plate);
    return element("tr", { className: plate.status, ariaRowIndex: place + 2, onclick }, ...cells);
  }
}

function spacer(nRows) {
  const cell = element("td", { colSpan: Object.keys(COLUMNS).length });
  cell.style.height = `${nRows * ROW_HEIGHT}px`;
  return element("tr", { className: "spacer", ariaHidden: "true" }, cell);
}

/** Return the elements that describe one plate. Its plot is loaded only now. */
function details(plate) {
  const facts = {
    Date: plate.date.replace("T", " "),
    Series: shared.seriesNames[plate.series],
    [plate.isOk ? "Centre" : "Given centre"]: plate.centre && `${raText(plate.ra)}, ${decText(plate.dec)}`,
    Offset: plate.offset !== null && `${angleText(plate.offset)} from the given centre`,
    Scale: plate.scale && `${figure(plate.scale, 5)}″, ${plate.mirrored ? "" : "not "}mirrored`,
    Model: plate.isOk && `${shared.texts[plate.model]}, ${counted(plate.stars, "reference star")}`,
    RMS: plate.rms !== null && `${figure(plate.rms, 3)}″`,
  };
  const message = (kind) => (text) => element("p", { className: `message ${kind}` }, text);
  const plot = () => element("img", { src: plate.address(".png"), alt: "The plot of the residuals" });
  const terms = Object.entries(facts)
    .filter(([, value]) => value)
    .flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]);
  return [
    element("h3", {}, plate.path),
    ...plate.reasons.map(message("suspicious")),
    ...plate.messages.map(message(plate.isOk ? "warned" : "failed")),
    element("dl", {}, ...terms),
    element("p", { className: "files" }, ...plate.suffixes.map((end) => resultLink(plate, end, end.slice(1)))),
    ...(plate.suffixes.includes(".png") ? [resultLink(plate, ".png", plot())] : []),
  ];
}
