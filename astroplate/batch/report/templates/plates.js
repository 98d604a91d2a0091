// The plates, read from the data that survey.py wrote into the page.

const RAD = Math.PI / 180;
const OUTLINE_STEPS = 10000; // in a degree
const STATUSES = ["suspicious", "failed", "warned", "ok"];

const byId = (id) => document.getElementById(id);
const counted = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

/** Make an element. A string among its children becomes text, and never markup. */
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function takeJson(script) {
  script.remove();
  return JSON.parse(script.textContent);
}

function toVector(ra, dec) {
  const across = Math.cos(dec * RAD);
  return [across * Math.cos(ra * RAD), across * Math.sin(ra * RAD), Math.sin(dec * RAD)];
}

const shared = takeJson(byId("shared"));

class Plate {
  constructor(row, number) {
    [
      this.folder, this.name, this.result, this.isOk, this.files, this.model, this.stars, this.rms,
      this.scale, this.mirrored, this.date, this.year, this.ra, this.dec, this.offset, this.outline,
      this.causes, this.packedMessages,
    ] = row;
    this.number = number;
    this.series = shared.seriesOf[number];
    this.status = !this.isOk ? "failed" : this.causes.length ? "warned" : "ok";
    this.gravity = 0; // It orders the suspicious plates, and is lowest for the gravest.
    this.reasons = [];
    this.centre = this.ra === null ? null : toVector(this.ra, this.dec);
    this.isShown = true;
  }

  get path() {
    return shared.texts[this.folder] + this.name;
  }

  /** The file name, with as many folders as the result needed to be unique. */
  get label() {
    return this.path.split("/").slice(-this.result.split("/").length).join("/");
  }

  get suffixes() {
    return shared.texts[this.files].split(" ").filter(Boolean);
  }

  /** The name of the result is percent-encoded already. */
  address(suffix) {
    return `./${this.result}${suffix}`;
  }

  get messages() {
    return this.packedMessages.map((packed) => {
      let gap = 0;
      const text = shared.texts[packed[0]].replace(/0/g, () => packed[++gap]);
      return text.replace(/^[a-z](?=[a-z]* )/, (initial) => initial.toUpperCase());
    });
  }

  get remarks() {
    return [...this.reasons, ...this.messages].join(" ");
  }

  get corners() {
    const corners = [];
    for (let k = 0; k < this.outline.length; k += 2) {
      const [east, north] = [this.outline[k] / OUTLINE_STEPS, this.outline[k + 1] / OUTLINE_STEPS];
      corners.push(toVector(this.ra + east, this.dec + north));
    }
    return corners;
  }

  /** A plate may be of several kinds: reduced, with a warning, and suspicious too. */
  isOfKind(kind) {
    if (kind === "ok") return Boolean(this.isOk);
    return kind === "warned" ? this.isOk && this.packedMessages.length > 0 : this.status === kind;
  }

  hasWords(words) {
    this.text ??= [
      this.path, this.date, shared.seriesNames[this.series], shared.texts[this.model], this.remarks,
    ].join("\n").toLowerCase();
    return words.every((word) => this.text.includes(word));
  }
}

const plates = [];
for (const script of document.querySelectorAll("script.rows")) {
  for (const row of takeJson(script)) plates.push(new Plate(row, plates.length));
}
shared.suspicions.forEach(([number, found], place) => {
  const plate = plates[number];
  plate.status = "suspicious";
  plate.gravity = place / shared.suspicions.length;
  plate.causes.push(...found.map(([cause]) => cause));
  plate.reasons = found.map(([, reason]) => reason);
});
